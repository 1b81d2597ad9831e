"""Turning a run's frames into a dataset: keeping them, or measuring them as they pass."""

import threading

import numpy as np
import xarray as xr

from swarmlab.core.dataset import dataset
from swarmlab.core.model import Model
from swarmlab.simulation.compiling.program import Signatures
from swarmlab.simulation.loop import Batch, batches, joined
from swarmlab.simulation.measuring import Measure, agree, doubt_spacing, needs_all_frames, taken
from swarmlab.simulation.options import RunOptions
from swarmlab.simulation.setup import Simulation, set_up

_LAST = slice(-1, None)


def whole(model: Model, options: RunOptions, signatures: Signatures | None = None) -> xr.Dataset:
    """A run with all its frames: what `simulate` gives, for these options."""
    simulation = set_up(model, options, signatures)
    return record(simulation, simulation.stops(options.save_every))


def record(
    simulation: Simulation, stops: np.ndarray, cancel: threading.Event | None = None
) -> xr.Dataset:
    """The dataset of the frames at `stops`."""
    # Filling arrays of the full length needs half the memory that joining the batches would.
    arrays: dict[str, np.ndarray] = {}
    step, done = stops.copy(), 0
    for batch in batches(simulation, stops, cancel):
        part = slice(done, done + len(batch.step))
        step[part] = batch.step
        for name, values in batch.arrays.items():
            if name not in arrays:
                arrays[name] = np.empty((len(stops), *values.shape[1:]), values.dtype)
            arrays[name][part] = values
        done = part.stop
    frames = batch._replace(step=step, arrays=arrays).part(slice(done))
    return _dataset(simulation, frames, batch.ended)


def sampled(
    simulation: Simulation,
    every: float | None,
    measures: dict[str, Measure],
    window: tuple[float, float] | None = None,
    keeps_frames: bool = False,
) -> np.ndarray:
    """The steps at which to take the measures. Whole frames must fit in memory if they are kept."""
    keeps_frames = keeps_frames or any(map(needs_all_frames, measures.values()))
    stops = simulation.stops(every, window, 0 if keeps_frames else len(measures))
    if every is None:
        doubt_spacing(measures, stops)
    return stops


def measured(
    simulation: Simulation,
    samples: np.ndarray,
    measures: dict[str, Measure],
    cancel: threading.Event | None = None,
) -> tuple[xr.Dataset, dict[str, xr.DataArray]]:
    """The first and last frame, and each measure's mean over individuals at the steps `samples`.

    A measure that has no time dimension describes how the run ended, and is taken then. For the
    package's measures that combine frames, all the samples are kept until the end.
    """
    together = [name for name, measure in measures.items() if needs_all_frames(measure)]
    series: dict[str, list[xr.DataArray]] = {name: [] for name in measures if name not in together}
    held: list[Batch] = []
    first, checked = None, False
    for batch in batches(simulation, np.union1d(samples, [0, simulation.steps]), cancel):
        wanted = np.flatnonzero((batch.step >= samples[0]) & (batch.step <= samples[-1]))
        if first is not None and not len(wanted):
            continue
        if first is None:
            first = batch.part(slice(1))
        # Before the window, one frame shows which measures have a time dimension.
        part = batch.part(slice(wanted[0], wanted[-1] + 1)) if len(wanted) else first
        passing = _dataset(simulation, part)
        if together and len(wanted):
            held.append(part)
        for name in list(series):
            value = taken(measures[name], passing)
            if len(wanted) > 1 and not checked:
                _check_framewise(
                    name, value, taken(measures[name], _dataset(simulation, part.part(_LAST)))
                )
            if "time" in value.dims:
                series[name].append(value if len(wanted) else value.isel(time=slice(0)))
            else:  # it is taken at the end instead
                del series[name]
        checked |= len(wanted) > 1
    assert first is not None
    ends = _dataset(
        simulation, joined(first, batch.part(_LAST)) if simulation.steps else first, batch.ended
    )
    values = {name: _in_time(parts) for name, parts in series.items()}
    if together:  # a run that ended before its window has no samples
        window = _dataset(simulation, joined(*held) if held else _blank(first))
        for name in together:
            value = taken(measures[name], window)
            values[name] = value if held else value.isel(time=slice(0), missing_dims="ignore")
    for name in measures.keys() - values.keys():
        values[name] = taken(measures[name], ends)
        alone = taken(measures[name], _dataset(simulation, batch.part(_LAST), batch.ended))
        _check_framewise(name, values[name], alone)
    return ends, {name: values[name] for name in measures}


def _blank(frame: Batch) -> Batch:
    """A frame in which nobody is seen."""
    return frame._replace(arrays=frame.arrays | {"position": np.nan * frame.arrays["position"]})


def _check_framewise(name: str, among_others: xr.DataArray, alone: xr.DataArray) -> None:
    """Frames pass in batches of any length, so a frame's value must not depend on the others."""
    if not agree(among_others.isel(time=slice(-1, None), missing_dims="ignore"), alone):
        raise ValueError(
            f"The measure {name} combines several frames, but one that is taken while running must "
            "treat each on its own. Return a value for each time or, to see the whole run, sweep "
            "with save_every and no window."
        )


def _in_time(parts: list[xr.DataArray]) -> xr.DataArray:
    return parts[0] if len(parts) == 1 else xr.concat(parts, "time", join="outer")


def _dataset(simulation: Simulation, frames: Batch, ended: str = "") -> xr.Dataset:
    time = simulation.time(frames.step)
    attrs = simulation.attrs() | {"ended": ended or "duration", "ended_at": float(time[-1])}
    if frames.subdivided:
        attrs["subdivided"] = 1
    roles = simulation.model.roles(simulation.start.size)
    return dataset(time, frames.arrays, attrs, {k: np.asarray(v, bool) for k, v in roles.items()})
