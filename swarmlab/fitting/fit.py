"""Fitting a model's parameters to a recording, from predictions one frame ahead."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from swarmlab.core import checks
from swarmlab.core.model import Model
from swarmlab.core.parameters import flattened
from swarmlab.core.state import State
from swarmlab.fitting import least_squares, predictions, scanning
from swarmlab.fitting.least_squares import Linear, family
from swarmlab.fitting.predictions import Recording
from swarmlab.measure.estimate import Estimate
from swarmlab.simulation import rules
from swarmlab.simulation.setup import check_model


@dataclasses.dataclass(frozen=True, repr=False)
class Fit:
    """What `fit` found.

    Attributes:
        model: the model with the fitted values.
        estimates: each free parameter's value and 95% interval, by name.
        undetermined: the names of those that the data cannot determine.
        error: the root mean square by which it misses the next velocity, on the held-out frames.
        straight_error: the same for the guess that each animal keeps going straight.
    """

    model: Model
    estimates: dict[str, Estimate]
    undetermined: tuple[str, ...]
    error: float
    straight_error: float

    def __repr__(self) -> str:
        lines = [
            f"{name} = {value:.4g}"
            + ", which the data cannot determine" * (name in self.undetermined)
            for name, value in self.estimates.items()
        ]
        errors = (
            f"held-out error {self.error:.4g}, against {self.straight_error:.4g} going straight"
        )
        return "\n  ".join([f"{type(self.model).__name__}: {errors}", *lines])


def fit(
    model: Model,
    tracks: xr.Dataset,
    free: Sequence[str],
    *,
    dt: float | None = None,
    seed: int = 0,
    method: str | None = None,
    heading: str = "x",
    scan: Mapping[str, Sequence[float]] | None = None,
    held_out: float = 0.2,
) -> Fit:
    """Fit the parameters `free`, starting from the model's values, in the recording's units.

    Smooth parameters are fitted by gradient. Counts and zone edges, which have none, are scanned.
    The intervals hold if the misses are correlated for much less than a sixteenth of the frames.
    Time grows as the frames times the square of the group.

    Args:
        dt, method: as in `simulate`. By default a simulated run's own, or one step to a frame.
        seed: for a random model, whose predictions average a few draws.
        heading: "group" turns each frame so that the group heads along +x, for a model that is
            written in a frame that travels with the group.
        scan: for some of the free parameters, the values to try.
        held_out: the share of frames, at the end, that is kept for testing.
    """
    check_model(model)
    seed = checks.count("seed", seed, at_least=0, at_most=2**62)
    share = checks.number("held_out", held_out, above=0, at_most=0.9)
    grids = {
        name: checks.array(f"scan[{name!r}]", v).ravel().tolist()
        for name, v in (scan or {}).items()
    }
    free, start = _checked_names(model, free, grids), model
    whole = predictions.prepare(model, tracks, dt, method, heading)
    training, testing, blocks = _divided(whole, share)
    smooth = [n for n in free if n not in grids and flattened(model)[n][0].kind != "count"]
    here = Linear.of(family(model, smooth), training, seed)
    if not np.isfinite(here.miss).all() or not np.isfinite(here.slopes).all():
        raise ValueError(
            f"{type(model).__name__}'s predictions are not finite. Pass a smaller dt, or start "
            "from parameters in the recording's units."
        )
    smooth = [name for k, name in enumerate(smooth) if here.slopes[..., k].any()]

    def misses(candidate: Model) -> np.ndarray:
        """With the smooth values adjusted to the candidate, to first order."""
        rules.searching(candidate, State(whole.cases.position[0]), {})  # may refuse a radius
        near = family(candidate, smooth)
        linear = Linear.of(near, training, seed)
        if not np.isfinite(linear.slopes).all():
            return np.nan * linear.miss
        step = np.clip(linear.step(linear.slopes), near.low - near.values, near.high - near.values)
        return min(linear.miss, linear.miss + linear.slopes @ step, key=np.linalg.norm)

    scanned, settled = {}, True
    for _ in range(3):
        before = model
        for name in [name for name in free if name not in smooth]:
            scanned[name] = scanning.scan(
                model, name, misses, blocks, grids.get(name), whole.cases.known.shape[1]
            )
            model = model.replace(**{name: scanned[name][0].value})
        if smooth:
            values, settled = least_squares.descend(family(model, smooth), training, seed)
            model = _with(model, smooth, values)
        moved = [
            n for n, (e, _) in scanned.items() if not e.low <= flattened(before)[n][1] <= e.high
        ]
        if not moved or len(free) == 1:
            break
    model, found = (
        _intervals(model, start, smooth, training, blocks, seed) if smooth else (model, {})
    )
    found |= scanned
    undetermined = tuple(name for name in free if not found[name][1])
    if undetermined:
        warnings.warn(f"The data cannot determine {', '.join(undetermined)}.", stacklevel=2)
    elif not settled:
        warnings.warn("The fit did not settle. Fit again, starting from its model.", stacklevel=2)
    cases = testing.cases
    miss = Linear.of(family(model, smooth), testing, seed).miss
    errors = (
        whole.scale * float(np.sqrt((wrong**2).sum() / cases.known.sum()))
        for wrong in (miss, (cases.velocity - cases.outcome)[cases.known])
    )
    return Fit(model, {name: found[name][0] for name in free}, undetermined, *errors)


def _checked_names(model: Model, free: Any, grids: Mapping[str, Any]) -> list[str]:
    if isinstance(free, str) or not np.iterable(free) or not len(free := list(dict.fromkeys(free))):
        raise TypeError(f"free must be a list of parameters' names, but got {free!r}")
    known = flattened(model)
    for name in free:
        value = known[checks.choice("parameter", name, known)][1]
        if type(value) not in (int, float) or name == "box":
            raise ValueError(
                f"Only a number can be fitted, and not the box, but {name} is {value!r:.60}. Give "
                "it a number to start from, or fit once for each choice."
            )
    for name in grids:
        checks.choice("free parameter in scan", name, free)
    weights = [name for name, (declared, _) in known.items() if declared.simplex]
    if weights and set(weights) <= set(free):
        raise ValueError(f"{' + '.join(weights)} sum to 1, so leave one of them out of free")
    return list(free)


def _divided(whole: Recording, share: float) -> tuple[Recording, Recording, np.ndarray]:
    """The frames to fit, those to test on, and the first frame of each block."""
    useful = np.flatnonzero(whole.cases.known.any(axis=1))
    count = min(round(len(useful) * (1 - share)), len(useful) - 1)
    if count < 12:
        raise ValueError(
            f"A fit needs 12 frames in which an animal is seen three frames running, besides those "
            f"held out, but there are {max(count, 0)}"
        )
    # Both keep every frame, so that they share one compilation.
    early = (np.arange(len(whole.cases.known)) < useful[count])[:, None]
    training, testing = (
        whole._replace(cases=whole.cases._replace(known=whole.cases.known & side))
        for side in (early, ~early)
    )
    blocks = np.array_split(useful[:count], min(least_squares.BLOCKS, count // 3))
    return training, testing, np.array([block[0] for block in blocks])


def _with(model: Model, names: list[str], values: np.ndarray) -> Model:
    return model.replace(**dict(zip(names, values.tolist(), strict=True)))


def _intervals(
    model: Model, start: Model, names: list[str], training: Recording, blocks: np.ndarray, seed: int
) -> tuple[Model, dict[str, tuple[Estimate, bool]]]:
    """The model freed of the bias of noise; each value's interval, and whether it says anything."""
    near = family(model, names)
    here = Linear.of(near, training, seed)
    guide = least_squares.guide(near, training, seed, here)
    for _ in range(0 if guide is None else 3):
        assert guide is not None
        values = near.values + here.step(guide)
        try:
            model = _with(model, names, values)
        except ValueError:  # beyond a bound, so keep what is valid
            break
        here = Linear.of(near := family(model, names), training, seed)
    variance = here.variance(here.slopes if guide is None else guide, blocks)
    half = np.where(here.idle(), np.inf, stdtrit(len(blocks) - 1, 0.975) * np.sqrt(variance))
    found = {}
    for k, name in enumerate(names):
        (declared, first), value = flattened(start)[name], float(near.values[k])
        low, high = np.clip([value - half[k], value + half[k]], near.low[k], near.high[k]).tolist()
        scale = max(abs(value), abs(first)) or np.ptp(declared.slider or (0, 1))
        found[name] = Estimate(value, low, high), bool(half[k] < scale)
    return model, found
