"""Least squares over a model's smooth parameters, with errors that allow for correlated frames."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx

from swarmlab.core.model import Model
from swarmlab.core.parameters import flattened
from swarmlab.fitting.predictions import Recording, misses

BLOCKS = 16  # of consecutive frames, taken to be independent of each other


class Family(NamedTuple):
    """A model as a function of its free values, in which its numbers are linear."""

    model: Any
    slopes: list[Any]  # for each free value, the rate of change of each of the model's numbers
    values: Any
    low: Any
    high: Any
    share: Any  # whether a value is one of the weights that sum to 1

    def at(self, values: Any) -> Model:
        """The model with these free values, unchecked."""

        def moved(leaf: Any, *slopes: Any) -> Any:
            if not eqx.is_inexact_array(leaf):
                return leaf
            return leaf + sum(s * (values[k] - self.values[k]) for k, s in enumerate(slopes))

        return jax.tree.map(moved, self.model, *self.slopes)

    def bounded(self, free: Any) -> Any:
        """Valid values from any real numbers."""
        below, above = jnp.isfinite(self.low), jnp.isfinite(self.high)
        low, high = jnp.where(below, self.low, 0), jnp.where(above, self.high, 0)
        grown = jnp.exp(jnp.clip(free, -60, 60))
        shares = grown / (1 + (grown * self.share).sum())
        forms = [shares, low + (high - low) * grown / (1 + grown), low + grown, high - grown]
        return jnp.select([self.share, below & above, below, above], forms, free)

    def unbounded(self) -> np.ndarray:
        """The inverse of `bounded` at the present values, moved a little off any bound."""
        up, down = (
            np.where(gap > 0, gap, 1e-2)
            for gap in (self.values - self.low, self.high - self.values)
        )
        left = max(1 - self.values[self.share].sum(), 1e-2)
        below, above = np.isfinite(self.low), np.isfinite(self.high)
        with np.errstate(invalid="ignore", divide="ignore"):
            forms = np.log([up / left, up / down, up, down])
        return np.select([self.share, below & above, below, above], list(forms), self.values)


def family(model: Model, names: list[str]) -> Family:
    """`model`, with the parameters `names` free."""
    declared = [flattened(model)[name][0] for name in names]
    values = np.array([flattened(model)[name][1] for name in names], float)
    limits = [
        [d.above if d.at_least is None else d.at_least, 1 if d.simplex else d.at_most]
        for d in declared
    ]
    low, high = np.nan_to_num(np.array(limits, float).reshape(-1, 2).T, nan=np.inf)
    share = np.array([d.simplex for d in declared], bool)
    held = dict(zip(names, values, strict=True))
    base, slopes = _as_arrays(model), []
    for name, value in held.items():
        nudge = 1e-4 * (abs(value) or 1)
        try:
            other = model.replace(**held | {name: value + nudge})
        except ValueError:
            other = model.replace(**held | {name: value + (nudge := -nudge)})
        change = jax.tree.map(
            lambda a, b, nudge=nudge: np.asarray((b - a) / nudge) if eqx.is_inexact_array(a) else a,
            base,
            _as_arrays(other),
        )
        slopes.append(change)
    return Family(base, slopes, values, np.where(np.isinf(low), -np.inf, low), high, share)


def _as_arrays(model: Model) -> Model:
    return jax.tree.map(lambda x: np.asarray(x) if type(x) in (int, float) else x, model)


@eqx.filter_jit
def _linearised(values: Any, family: Family, recording: Recording, seed: Any) -> tuple[Any, Any]:
    def twice(values: Any) -> Any:
        return (misses(family.at(values), recording, seed),) * 2

    if not len(values):
        return (miss := twice(values)[0]), jnp.zeros((*miss.shape, 0))
    slopes, miss = jax.jacfwd(twice, has_aux=True)(values)
    # A value with no effect can get slopes of pure rounding, which the solver would follow.
    effect = abs(slopes).max(axis=(0, 1, 2)) * jnp.maximum(abs(values), 1)
    return miss, slopes * (effect > 1e-12 * abs(recording.cases.outcome).max())[None, None, None]


@eqx.filter_custom_jvp
def _residuals(values: Any, rest: Any) -> Any:
    return _linearised(values, *rest)[0]


@_residuals.def_jvp
def _residuals_jvp(primals: Any, tangents: Any) -> Any:
    # Only the Jacobian is kept between the solver's products, and not every pair of every frame.
    miss, slopes = _linearised(primals[0], *primals[1])
    return miss, slopes @ tangents[0]


def _objective(free: Any, given: Any) -> Any:
    scale, rest = given
    return _residuals(rest[0].bounded(free), rest).ravel() / scale


_SOLVER: Any = optx.LevenbergMarquardt(rtol=1e-5, atol=1e-5, norm=optx.rms_norm)


def descend(family: Family, recording: Recording, seed: int) -> tuple[np.ndarray, bool]:
    """The values that predict best, and whether the search for them settled."""
    cases = recording.cases
    scale = np.asarray(np.sqrt((cases.outcome[cases.known] ** 2).mean()) or 1.0)
    solution: Any = optx.least_squares(
        _objective,
        _SOLVER,
        jnp.asarray(family.unbounded()),
        (scale, (family, recording, np.asarray(seed))),
        max_steps=60,
        throw=False,
    )
    return np.asarray(family.bounded(solution.value)), bool(
        solution.result == optx.RESULTS.successful
    )


@dataclasses.dataclass
class Linear:
    """Near some values: the misses over (frame, component), and their slopes in each value."""

    miss: np.ndarray
    slopes: np.ndarray

    @classmethod
    def of(cls, family: Family, recording: Recording, seed: int) -> "Linear":
        """At the family's present values."""
        miss, slopes = map(
            np.asarray, _linearised(family.values, family, recording, np.asarray(seed))
        )
        return cls(
            miss.reshape(len(miss), -1),
            slopes.reshape(len(miss), miss[0].size, -1 if slopes.size else 0),
        )

    def step(self, guide: np.ndarray) -> np.ndarray:
        """The change of values after which the misses do not correlate with `guide`."""
        return _solve(*(part.sum(axis=0) for part in self._moments(guide)))

    def variance(self, guide: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """Of each value, by the jackknife: from the steps with each block left out in turn."""
        normal, pull = (np.add.reduceat(part, blocks) for part in self._moments(guide))
        steps = [
            _solve(normal.sum(0) - a, pull.sum(0) - b) for a, b in zip(normal, pull, strict=True)
        ]
        return (len(blocks) - 1) * np.var(steps, axis=0)

    def idle(self) -> np.ndarray:
        """Whether each value has no effect, or none that the others cannot undo."""
        normal = self._moments(self.slopes)[0].sum(axis=0)
        size = np.sqrt(np.diag(normal)) + 1e-300
        strengths, directions = np.linalg.eigh(normal / size / size[:, None])
        return (directions[:, strengths < 1e-10] ** 2).sum(axis=1) > 1e-4

    def _moments(self, guide: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return guide.mT @ self.slopes, (guide.mT @ self.miss[..., None])[..., 0]


def _solve(normal: np.ndarray, pull: np.ndarray) -> np.ndarray:
    size = np.sqrt(np.abs(np.diag(normal)))
    size[size == 0] = 1
    return -np.linalg.pinv(normal / size / size[:, None], rtol=1e-10) @ (pull / size) / size


def guide(family: Family, recording: Recording, seed: int, here: Linear) -> np.ndarray | None:
    """Slopes that share no noise with the misses, if the ordinary ones do.

    Noise that is in both biases least squares. A random model's draws are such noise, and other
    draws cure it. So is a tracker's error, which shows as misses that alternate in sign, and the
    slopes of an earlier frame cure that, provided that they resemble the present ones.
    """
    random = recording.scheme.draws > 1
    slopes = Linear.of(family, recording, seed + 1).slopes if random else here.slopes
    if (here.miss[1:] * here.miss[:-1]).sum() < -0.1 * (here.miss**2).sum():
        earlier = np.zeros_like(slopes)
        earlier[3:] = slopes[:-3]  # a case spans three frames
        sizes = np.sqrt((earlier**2).sum((0, 1)) * (here.slopes**2).sum((0, 1)))
        if ((earlier * here.slopes).sum((0, 1)) >= 0.3 * sizes).all():
            return earlier
    return slopes if random else None
