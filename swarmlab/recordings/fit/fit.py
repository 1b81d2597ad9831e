"""Fitting a model's parameters to a recording, from predictions one frame or one horizon ahead."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from swarmlab.core import checks
from swarmlab.core.model import Model
from swarmlab.core.parameters import flattened
from swarmlab.measure.estimates import Estimate
from swarmlab.recordings.fit import scanning
from swarmlab.recordings.fit.family import Family
from swarmlab.recordings.fit.intervals import Regression, intervals
from swarmlab.recordings.fit.minimising import minimise
from swarmlab.recordings.fit.observations import Observations, Source
from swarmlab.recordings.fit.windows import BLOCKS
from swarmlab.simulation import rules
from swarmlab.simulation.arguments import check_model
from swarmlab.system.spelling import suggesting


@dataclasses.dataclass(frozen=True, repr=False)
class Fit:
    """What `fit` found.

    Attributes:
        model: the model with the fitted values.
        estimates: each free parameter's value and 95% interval, by name.
        undetermined: the names of those that the data cannot determine. They keep their starting
            values in the `model`, and their estimates are NaN.
        error: the root mean square error on the held-out frames. It is that of the next velocity
            or, with a horizon, that of the position then.
        straight_error: the same for the guess that each animal keeps going straight.
    """

    model: Model
    estimates: dict[str, Estimate]
    undetermined: tuple[str, ...]
    error: float
    straight_error: float

    def __repr__(self) -> str:
        errors = f"{self.error:.4g}, against {self.straight_error:.4g} going straight"
        text = f"{type(self.model).__name__}: held-out error {errors}"
        for name, value in self.estimates.items():
            if name in self.undetermined:
                text += f"\n  {name} was left as it was, since the data cannot determine it"
            else:
                text += f"\n  {name} = {value:.4g}"
        return text


@suggesting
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
    horizon: float | None = None,
) -> Fit:
    """Fit the parameters `free`, starting from the model's values, in the recording's units.

    Smooth parameters are fitted by gradient. Counts and zone edges, which have none, are scanned.
    The intervals hold if the residuals are correlated for much less than a sixteenth of the
    frames. Time grows as the frames times the square of the group. It raises `ValueError` if the
    data determine none of the parameters.

    Args:
        model: the model to start from.
        tracks: a recording from `read_tracks`, or a run.
        free: the names of the parameters to fit.
        dt, method: as in `simulate`. By default a simulated run's own, or else one step to a
            frame, which a continuous model takes in pieces where accuracy needs them.
        seed: for a random model, whose predictions average a few draws.
        heading: "group" turns each frame so that the group heads along +x, for a model that is
            written in a frame that travels with the group.
        scan: for some of the free parameters, the values to try.
        held_out: the share of frames, at the end, that is kept for testing.
        horizon: how far ahead to predict positions, by runs of the model, in the recording's time.
            By default only the next velocity is predicted, which tracking noise can swamp.

    Returns:
        A `Fit`, with the fitted model, an interval for each value, and the held-out errors.

    Example:
        >>> tracks = sl.simulate(sl.models.CuckerSmale(coupling=0.1), size=5, duration=0.5)
        >>> found = sl.fit(sl.models.CuckerSmale(), tracks, free=["coupling"])
        >>> round(found.model.coupling, 3)
        0.1
    """
    check_model(model)
    seed = checks.count("seed", seed, at_least=0, at_most=2**62)
    share = checks.number("held_out", held_out, above=0, at_most=0.9)
    grids = {
        name: checks.array(f"scan[{name!r}]", v).ravel().tolist()
        for name, v in (scan or {}).items()
    }
    free, start = _checked_names(model, free, grids), model
    source = Source(model, tracks, dt, method, heading)
    smooth = [n for n in free if n not in grids and flattened(model)[n][0].kind != "count"]
    if horizon is None:
        whole = _without_harmful_gaps(Family.of(model, smooth), source.frame_by_frame(), seed)
        training, testing, blocks = _divided(whole, share)
    else:
        training, testing, blocks = source.by_windows(horizon, share)
        training = _without_harmful_gaps(Family.of(model, smooth), training, seed)
        testing = _without_harmful_gaps(Family.of(model, smooth), testing, seed, fewest=1)
    here = Regression.of(Family.of(model, smooth), training, seed)
    if not np.isfinite(here.residuals).all() or not np.isfinite(here.jacobian).all():
        raise ValueError(
            f"{type(model).__name__}'s predictions are not finite. Pass a smaller dt, or start "
            "from parameters in the recording's units."
        )
    smooth = [name for k, name in enumerate(smooth) if here.jacobian[..., k].any()]

    def profiled(candidate: Model) -> np.ndarray:
        """The candidate's residuals, with the smooth values adjusted to it to first order."""
        for rule in rules.named(candidate).values():
            rule._check(training.cases.part(0).state(), candidate.box)
        near = Family.of(candidate, smooth)
        linear = Regression.of(near, training, seed)
        if not np.isfinite(linear.jacobian).all():
            return np.nan * linear.residuals
        step = np.clip(
            linear.step(linear.jacobian), near.low - near.values, near.high - near.values
        )
        return min(linear.residuals, linear.residuals + linear.jacobian @ step, key=np.linalg.norm)

    scanned, converged, size = {}, True, training.cases.known.shape[1]
    for _ in range(3):
        before = flattened(model)
        for name in [name for name in free if name not in smooth]:
            scanned[name] = scanning.scan(model, name, profiled, blocks, grids.get(name), size)
            model = model.replace(**{name: scanned[name][0].value})
        if smooth:
            model, converged = minimise(model, smooth, training, seed)
        if len(free) == 1 or all(e.low <= before[n][1] <= e.high for n, (e, _) in scanned.items()):
            break
    model, fitted = (
        intervals(model, start, smooth, training, blocks, seed) if smooth else (model, {})
    )
    fitted |= scanned
    undetermined = tuple(name for name in free if not fitted[name][1])
    if undetermined:
        doubt = f"The data cannot determine {', '.join(undetermined)}."
        if not (rest := [name for name in free if name not in undetermined]):
            raise ValueError(f"{doubt} Fit fewer parameters, give more frames, or try a horizon.")
        warnings.warn(f"{doubt} The others were fitted without them.", stacklevel=3)
        options: dict[str, Any] = {"dt": dt, "seed": seed, "method": method, "heading": heading}
        options["scan"] = {name: grids[name] for name in rest if name in grids}
        found = fit(start, tracks, rest, held_out=held_out, horizon=horizon, **options)
        unknown = dict.fromkeys(free, Estimate(np.nan, np.nan, np.nan))
        undetermined += found.undetermined
        return dataclasses.replace(
            found, estimates=unknown | found.estimates, undetermined=undetermined
        )
    if not converged:
        reached = ", ".join(f"{name} = {fitted[name][0].value:.4g}" for name in free)
        raise ValueError(f"The fit did not settle. Start it from where it stopped: {reached}.")
    cases = testing.cases
    of_model = Regression.of(Family.of(model, smooth), testing, seed).residuals
    errors = (
        testing.scale * float(np.sqrt((residuals**2).sum() / cases.known.sum()))
        for residuals in (of_model, (cases.velocity - cases.outcome)[cases.known])
    )
    return Fit(model, {name: fitted[name][0] for name in free}, (), *errors)


def _checked_names(
    model: Model, free: Sequence[str], grids: Mapping[str, list[float]]
) -> list[str]:
    if isinstance(free, str) or not np.iterable(free) or not len(free := list(dict.fromkeys(free))):
        raise TypeError(f"free must be a list of parameters' names, but got {free!r}")
    known = flattened(model)
    for name in free:
        value = known[checks.choice("parameter", name, known)][1]
        if type(value) not in (int, float) or name.split(".")[0] == "box":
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


def _without_harmful_gaps(
    family: Family, whole: Observations, seed: int, fewest: int = 20
) -> Observations:
    """Only the complete frames, if the model would read the zeros that fill the gaps.

    An absent animal is nobody's mate, but an equation can still reach it through `state`. That
    shows as predictions which change when the zeros do.
    """
    cases = whole.cases
    if not cases.missing.any():
        return whole
    noise = np.random.default_rng(0).normal(size=cases.position.shape)
    moved = cases._replace(
        position=cases.position + noise * cases.position.std() * ~cases.present[..., None],
        velocity=cases.velocity + noise * cases.velocity.std() * cases.missing[..., None],
    )
    probe = whole
    if whole.scheme.window:  # one step shows it, and `advance` would put the zeros back
        probe = whole._replace(scheme=dataclasses.replace(whole.scheme, window=False, steps=1))
    a, b = (Regression.of(family, probe._replace(cases=one), seed) for one in (cases, moved))
    pairs = (a.residuals, b.residuals), (a.jacobian, b.jacobian)
    if all(np.allclose(*pair, rtol=1e-9, atol=0, equal_nan=True) for pair in pairs):
        return whole
    complete = cases.missing.sum(axis=1) == 0
    cause = (
        f"{type(family.model).__name__} reads absent animals, as state.position.mean(0) does, so "
        f"it can be fitted only to the frames with no gaps: {complete.sum()} of {len(complete)}. "
        "Use sums over mates, which leave out the absent, or fill the gaps."
    )
    if complete.sum() < fewest:
        raise ValueError(cause)
    warnings.warn(cause, stacklevel=4)
    return whole.only(complete)


def _divided(whole: Observations, share: float) -> tuple[Observations, Observations, np.ndarray]:
    """The frames to fit, those to test on, and the first frame of each block."""
    useful = np.flatnonzero(whole.cases.known.any(axis=1))
    count = min(round(len(useful) * (1 - share)), len(useful) - 1)
    if count < 12:
        raise ValueError(
            f"A fit needs 12 frames in which an animal is seen three frames running, besides those "
            f"held out, but there are {max(count, 0)}"
        )
    early = np.arange(len(whole.cases.known)) < useful[count]
    blocks = np.array_split(useful[:count], min(BLOCKS, count // 3))
    return whole.only(early), whole.only(~early), np.array([block[0] for block in blocks])
