"""A recording beside a run of a model."""

import dataclasses
import math
import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from swarmlab.core import checks, dataset
from swarmlab.core.box import sides
from swarmlab.core.model import Discrete, FirstOrder, Model
from swarmlab.core.state import MissingVariable, State
from swarmlab.measure import (
    elongation,
    nearest_neighbour_bearing,
    nearest_neighbour_distance,
    polarisation,
    speed,
)
from swarmlab.measure.frames import Frames, mean
from swarmlab.recordings.fit.observations import model_interval
from swarmlab.recordings.fit.windows import frame_interval
from swarmlab.recordings.learn.learnt import Learnt
from swarmlab.simulation import output
from swarmlab.simulation.arguments import check_model, outside_transformations
from swarmlab.simulation.integrators import FIXED_STEP
from swarmlab.simulation.options import RunOptions
from swarmlab.simulation.setup import parameters_text, set_up
from swarmlab.system.spelling import suggesting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAR_APART = 5  # the ratio of two medians that suggests other units


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` found.

    Attributes:
        run: the model's run.
        data, model: for each side, spacing, bearing, polarisation, elongation and speed over time.
    """

    run: xr.Dataset
    data: xr.Dataset
    model: xr.Dataset

    @property
    def table(self) -> pd.DataFrame:
        """Each side's median, and the largest gap between the two cumulative distributions.

        A gap of 0 means that they are alike, and 1 that they do not overlap. Bearings count
        without their sign.
        """
        rows = {name: _row(self.data[name].values, self.model[name].values) for name in self.data}
        return pd.DataFrame(rows, ["data", "model", "gap"]).T

    def plot(self) -> "Figure":
        """Draw the distributions, for the recording and for the model.

        Returns:
            The Matplotlib figure.
        """
        from swarmlab.plot.distributions import distributions

        return distributions({"data": self.data, "model": self.model})

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.3g}".format)


@suggesting
@outside_transformations
def compare(
    model: Model,
    tracks: xr.Dataset,
    *,
    duration: float | None = None,
    dt: float | None = None,
    seed: int = 0,
    method: str | None = None,
) -> Comparison:
    """Run a model from the recording's first fullest frame, and measure both alike.

    Bearings and elongation are taken from the group's heading. A model that is written in a frame
    that travels with the group is given the recorded group's mean speed. It warns if the model and
    the recording seem to be in different units.

    Args:
        model: a model in the recording's units.
        tracks: a recording from `read_tracks`, or a run.
        duration: of the run, in the recording's time. By default as long as the recording.
        dt: the step. By default a map takes one step to a frame, and a continuous model up to ten,
            in smaller pieces where accuracy needs them.
        seed, method: as in `simulate`.

    Returns:
        A `Comparison`, which prints as a table of medians and can plot the distributions.

    Example:
        >>> model = sl.models.Vicsek(box=5)
        >>> tracks = sl.simulate(model, size=20, duration=30)
        >>> list(sl.compare(model, tracks).table.index)
        ['spacing', 'bearing', 'polarisation', 'elongation', 'speed']
    """
    check_model(model)
    frames = Frames(tracks, predators=True)
    interval, time = frame_interval(frames, 2), frames.run["time"].values
    ratio = model_interval(model, frames.run, interval) / interval
    duration = (
        time[-1] - time[0] if duration is None else checks.number("duration", duration, above=0)
    )
    ready = frames.present & (isinstance(model, FirstOrder) | ~np.isnan(frames.velocity[..., 0]))
    first = ready.sum(axis=1).argmax()
    if ready[first].sum() < 2:
        raise ValueError("A comparison needs a frame with at least two moving animals")
    position, velocity = (a[first, ready[first]] for a in (frames.position, frames.velocity))
    for span, side in zip(np.ptp(position, axis=0), sides(model.box, 3), strict=False):
        if side is not None and span > side:
            raise ValueError(
                f"The group is {span:.3g} across, but the model's box is {side:g}. Give the model "
                "the recording's units, and box=None for open space."
            )
    options = RunOptions(
        duration=max(round(duration / interval), 1) * interval * ratio,
        dt=dt,
        save_every=interval * ratio,
        seed=seed,
        method=method,
    )
    attrs = frames.run.attrs
    options = _with_step(model, options, attrs, interval)
    repeats_a_run = attrs.get("parameters") == parameters_text(model) and "subdivided" not in attrs
    subdivides = dt is None and not repeats_a_run
    frame = frames.run.isel(time=first, individual=ready[first])
    variables = {name: frame[name].values for name in dataset.recorded(frame)}
    start = State(position, np.nan_to_num(velocity) / ratio, variables=variables)
    try:
        run = _run(model, options.replace(start=start), subdivides)
    except MissingVariable:  # take what the recording has, and draw the rest as the model would
        drawn = model.start(start.size, start.dimension, np.random.default_rng(seed)).variables
        variables |= {name: np.asarray(frame.get(name, values)) for name, values in drawn.items()}
        start = State(start.position, start.velocity, variables=variables)
        run = _run(model, options.replace(start=start), subdivides)
    seen = run
    if model.moving_frame and not frames.run.attrs.get("moving_frame"):
        drift = mean(np.linalg.norm(mean(frames.velocity, 1), axis=-1), 0) / ratio
        seen = run.assign(velocity=run["velocity"] + drift * (run["space"] == "x"))
        seen = seen.assign_attrs(moving_frame=0)
    seen = seen.assign(velocity=seen["velocity"] * ratio)  # a map's time counts its steps
    result = Comparison(run, _measured(frames.run), _measured(seen))
    if doubts := _other_units(model, frames, result.table):
        warnings.warn(
            f"The model and the recording seem to be in different units: {'; '.join(doubts)}. Use "
            "swarmlab.rescale on the recording, or give the model's parameters in its units.",
            stacklevel=4,
        )
    return result


def _run(model: Model, options: RunOptions, subdivides: bool) -> xr.Dataset:
    """A run whose `dt` was chosen to suit the frames, and so may have to be taken in pieces."""
    simulation = set_up(model, options)
    if subdivides and simulation.method.name in FIXED_STEP:
        simulation = simulation._replace(method=simulation.method._replace(subdivides=True))
    return output.record(simulation, simulation.stops(options.save_every))


def _other_units(model: Model, frames: Frames, table: pd.DataFrame) -> list[str]:
    """Units with different names, and medians that differ by more than a poor model's would."""
    doubts, units = [], [(model.length_unit, frames.length_unit)]
    if not isinstance(model, Discrete) or model.any_dt:  # other maps take one step to a frame
        units.append((model.time_unit, frames.time_unit))
    for ours, theirs in units:
        if ours and theirs and ours != theirs:
            doubts.append(f"the model is in {ours}, and the recording in {theirs}")
    for name in ("spacing", "speed"):
        data, modelled, _ = table.loc[name]
        if max(data, modelled) > _FAR_APART * min(data, modelled) > 0:
            doubts.append(f"the median {name} is {modelled:.3g} in the model, against {data:.3g}")
    return doubts


def _with_step(model: Model, options: RunOptions, attrs: dict, interval: float) -> RunOptions:
    """The options, with the step that suits a recording with these attributes, if none is given."""
    if options.dt is not None or (isinstance(model, Discrete) and not model.any_dt):
        return options
    steps = math.ceil(interval / model.usual_dt - 1e-9)
    if isinstance(model, Learnt):  # whose usual step is in the recording's units
        return options.replace(dt=interval / steps)
    if attrs.get("method") == "dopri5" and options.method != "dopri5":
        # That run's `dt` is no step: the solver took as many within it as it needed.
        if options.method is None and attrs.get("parameters") == parameters_text(model):
            tolerance = attrs.get("tolerance", options.tolerance)
            return options.replace(dt=attrs.get("dt"), method="dopri5", tolerance=tolerance)
        return options.replace(dt=interval / steps)
    # The model's usual step knows nothing of the recording's units, so it only sets a range.
    steps = 1 if isinstance(model, Discrete) else min(steps, 10)
    return options.replace(dt=attrs.get("dt", interval / steps))


def _row(data: np.ndarray, model: np.ndarray) -> tuple[float, float, float]:
    """The two medians of the absolute values, and their Kolmogorov–Smirnov distance."""
    sides = [np.sort(abs(values[np.isfinite(values)])) for values in (data, model)]
    medians = [np.median(side) if side.size else np.nan for side in sides]
    if np.isnan(medians).any():
        return medians[0], medians[1], np.nan
    shares = [side.searchsorted(np.concatenate(sides), "right") / len(side) for side in sides]
    return medians[0], medians[1], np.abs(shares[0] - shares[1]).max()


def _measured(run: xr.Dataset) -> xr.Dataset:
    return xr.Dataset(
        {
            "spacing": nearest_neighbour_distance(run),
            "bearing": nearest_neighbour_bearing(run),
            "polarisation": polarisation(run),
            "elongation": elongation(run),
            "speed": speed(run),
        }
    )
