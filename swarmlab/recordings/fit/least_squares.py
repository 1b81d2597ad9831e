"""Least squares over a model's smooth parameters."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jaxtyping import Array, PyTree

from swarmlab.core.model import Model
from swarmlab.core.parameters import flattened
from swarmlab.recordings.fit.observations import Observations
from swarmlab.recordings.fit.predictions import residuals
from swarmlab.simulation.compiling import compiled


class Family(NamedTuple):
    """A model as a function of its free values, to first order.

    That is exact for the values themselves, and for weights that are rescaled to sum to 1. It runs
    none of the model's own checks, which could not read traced numbers.

    Attributes:
        tangents: for each free value, the rate of change of each of the model's numbers.
        low, high: the bounds of each value.
        on_simplex: whether each value is one of the weights that sum to 1.
    """

    model: Model
    tangents: list[PyTree]
    values: np.ndarray
    low: np.ndarray
    high: np.ndarray
    on_simplex: np.ndarray

    @classmethod
    def of(cls, model: Model, names: list[str]) -> "Family":
        """`model`, with the parameters `names` free."""
        declared = [flattened(model)[name][0] for name in names]
        held = {name: float(flattened(model)[name][1]) for name in names}
        lows = [d.above if d.at_least is None else d.at_least for d in declared]
        highs = [1 if d.simplex else d.at_most for d in declared]
        return cls(
            _as_arrays(model),
            [_tangent(model, held, name) for name in names],
            np.array(list(held.values())),
            np.array([-np.inf if low is None else low for low in lows], float),
            np.array([np.inf if high is None else high for high in highs], float),
            np.array([d.simplex for d in declared], bool),
        )

    def at(self, values: Array | np.ndarray) -> Model:
        """The model with these free values, unchecked."""

        def moved(leaf: Array, *tangents: Array) -> Array:
            if not eqx.is_inexact_array(leaf):
                return leaf
            return leaf + sum(t * (values[k] - self.values[k]) for k, t in enumerate(tangents))

        return jax.tree.map(moved, self.model, *self.tangents)

    def bounded(self, free: Array) -> Array:
        """Valid values from any real numbers."""
        below, above = jnp.isfinite(self.low), jnp.isfinite(self.high)
        low, high = jnp.where(below, self.low, 0), jnp.where(above, self.high, 0)
        grown = jnp.exp(jnp.clip(free, -60, 60))
        shares = grown / (1 + (grown * self.on_simplex).sum())
        forms = [shares, low + (high - low) * grown / (1 + grown), low + grown, high - grown]
        return jnp.select([self.on_simplex, below & above, below, above], forms, free)

    def unbounded(self) -> np.ndarray:
        """The inverse of `bounded` at the present values, moved a little off any bound."""
        gaps = self.values - self.low, self.high - self.values
        up, down = (np.where(gap > 0, gap, 1e-2) for gap in gaps)
        left = max(1 - self.values[self.on_simplex].sum(), 1e-2)
        below, above = np.isfinite(self.low), np.isfinite(self.high)
        with np.errstate(invalid="ignore", divide="ignore"):
            forms = np.log([up / left, up / down, up, down])
        return np.select([self.on_simplex, below & above, below, above], list(forms), self.values)


def _tangent(model: Model, held: dict[str, float], name: str) -> PyTree:
    """The rate of change of the model's numbers with one value, by a finite difference."""
    nudge = 1e-4 * (abs(held[name]) or 1)
    try:
        other = model.replace(**held | {name: held[name] + nudge})
    except ValueError:
        other = model.replace(**held | {name: held[name] + (nudge := -nudge)})
    return jax.tree.map(
        lambda a, b: np.asarray((b - a) / nudge) if eqx.is_inexact_array(a) else a,
        _as_arrays(model),
        _as_arrays(other),
    )


def _as_arrays(model: Model) -> Model:
    return jax.tree.map(lambda x: np.asarray(x) if type(x) in (int, float) else x, model)


def with_values(model: Model, names: list[str], values: np.ndarray) -> Model:
    """A checked copy of `model` with these free values."""
    return model.replace(**dict(zip(names, values.tolist(), strict=True)))


def minimise(model: Model, names: list[str], data: Observations, seed: int) -> tuple[Model, bool]:
    """The model whose values `names` predict best, and whether the search for them converged."""
    scale = np.sqrt((data.cases.outcome[data.cases.known] ** 2).mean()) or 1.0
    rescale = False
    for _ in range(20):
        problem = Problem(family := Family.of(model, names), data, seed)
        units = np.ones(len(names))
        if rescale:  # the residuals by what is left of them, and each value by its effect
            scale = float(np.linalg.norm(_flat(problem, family.values)[0])) or 1.0
            units = _units(problem, scale)
        solve = compiled(_levenberg_marquardt, problem, data.code)
        values, converged = map(np.asarray, solve(family.unbounded(), scale, units))
        model = with_values(model, names, values)
        # A field that the model derives from a free value need not be linear in it, so the family
        # may have strayed from the model.
        strayed = not eqx.tree_equal(
            _as_arrays(model), _as_arrays(family.at(values)), rtol=1e-7, atol=1e-10
        )
        # The solver's damping hides a value whose effect is weak, until it has units of its own.
        stuck = rescale and np.allclose(values, family.values, rtol=1e-4, atol=0)
        stalled = not stuck and _short_of_the_minimum(problem, values)
        if not strayed and not stalled:
            return model, bool(converged)
        rescale |= stalled
    return model, False


def _flat(problem: "Problem", values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    residuals, jacobian = map(np.asarray, problem.linearised(values))
    return residuals.ravel(), jacobian.reshape(-1, len(values))


def _short_of_the_minimum(problem: "Problem", values: np.ndarray) -> bool:
    """Whether an undamped Gauss–Newton step would move the values by over half a standard error."""
    residuals, jacobian = _flat(problem, values)
    if not np.isfinite(jacobian).all():
        return False
    lengths = np.linalg.norm(jacobian, axis=0) + 1e-300
    step = -np.linalg.lstsq(jacobian / lengths, residuals, rcond=1e-5)[0] / lengths
    step = np.clip(values + step, problem.family.low, problem.family.high) - values
    gain = (residuals**2).sum() - ((residuals + jacobian @ step) ** 2).sum()
    variance = (residuals**2).sum() / max(np.count_nonzero(residuals), 1)
    return bool(gain > variance / 4 and (abs(step) > 1e-4 * abs(values) + 1e-12).any())


def _units(problem: "Problem", scale: float) -> np.ndarray:
    """For each unbounded value, the change in it that moves the scaled residuals by about 1."""
    family = problem.family
    stretch = abs(np.diag(jax.jacfwd(family.bounded)(jnp.asarray(family.unbounded()))))
    lengths = np.linalg.norm(_flat(problem, family.values)[1], axis=0) * stretch / scale
    return 1 / np.where(lengths > 0, lengths, 1)


class Problem(NamedTuple):
    """A family of models, and the observations that they are to predict."""

    family: Family
    data: Observations
    seed: int

    def linearised(self, values: Array | np.ndarray) -> tuple[Array, Array]:
        """The residuals at `values`, and their Jacobian, with the values on its last axis."""
        return compiled(_linearised, self, self.data.code)(values)


def _linearised(problem: Problem, values: Array) -> tuple[Array, Array]:
    def twice(values: Array) -> tuple[Array, Array]:
        result = residuals(problem.family.at(values), problem.data, problem.seed)
        return result, result

    if not len(values):
        return (result := twice(values)[0]), jnp.zeros((*result.shape, 0))
    jacobian, result = jax.jacfwd(twice, has_aux=True)(values)
    # A value with no effect can get derivatives of pure rounding, which the solver would follow.
    effect = abs(jacobian).max(axis=(0, 1, 2)) * jnp.maximum(abs(values), 1)
    real = effect > 1e-12 * abs(problem.data.cases.outcome).max()
    return result, jacobian * real[None, None, None]


@eqx.filter_custom_jvp
def _residuals(values: Array, problem: Problem) -> Array:
    return problem.linearised(values)[0]


@_residuals.def_jvp
def _residuals_jvp(primals: tuple[Array, Problem], tangents: PyTree) -> tuple[Array, Array]:
    # Only the Jacobian is kept between the solver's products, and not every pair of every frame.
    values, problem = primals
    result, jacobian = problem.linearised(values)
    return result, jacobian @ tangents[0]


def _levenberg_marquardt(
    problem: Problem, start: Array, scale: Array, units: Array
) -> tuple[Array, Array]:
    def objective(free: Array, problem: Problem) -> Array:
        return _residuals(problem.family.bounded(free * units), problem).ravel() / scale

    solver: optx.AbstractLeastSquaresSolver = optx.LevenbergMarquardt(
        rtol=1e-5, atol=1e-5, norm=optx.rms_norm
    )
    solution: optx.Solution = optx.least_squares(
        objective, solver, start / units, problem, max_steps=60, throw=False
    )
    converged = jnp.asarray(solution.result == optx.RESULTS.successful)
    return problem.family.bounded(solution.value * units), converged
