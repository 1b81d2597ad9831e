"""Turning a run's frames into a dataset, and into measures."""

import threading

import numpy as np
import xarray as xr

from swarmlab.core.dataset import dataset
from swarmlab.core.model import Model
from swarmlab.measure.streaming import is_per_frame
from swarmlab.simulation.compiling.program import Signatures
from swarmlab.simulation.frames import Batch, batches, joined
from swarmlab.simulation.measuring import Measure, evaluate, masked
from swarmlab.simulation.options import RunOptions
from swarmlab.simulation.setup import Simulation, set_up

Window = tuple[float, float]
_FIRST, _LAST = slice(1), slice(-1, None)


def whole(model: Model, options: RunOptions, signatures: Signatures | None = None) -> xr.Dataset:
    """A run with all its frames: what `simulate` gives, for these options."""
    simulation = set_up(model, options, signatures)
    return record(simulation, simulation.stops(options.save_every))


def record(
    simulation: Simulation, stops: np.ndarray, cancel: threading.Event | None = None
) -> xr.Dataset:
    """The dataset of the frames at `stops`."""
    frames = collected(simulation, stops, cancel)
    return as_dataset(simulation, frames, frames)


def collected(
    simulation: Simulation, stops: np.ndarray, cancel: threading.Event | None = None
) -> Batch:
    """The frames at `stops`, as one batch."""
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
    return batch._replace(step=step[:done], arrays={k: v[:done] for k, v in arrays.items()})


def as_dataset(simulation: Simulation, frames: Batch, last: Batch) -> xr.Dataset:
    """Some of a run's frames as a dataset. It says how the run ended, which `last` shows."""
    ended_at = float(simulation.time(last.step[-1]))
    attrs = simulation.attrs() | {"ended": last.ended or "duration", "ended_at": ended_at}
    if last.further_tries:
        attrs["subdivided"] = 1
    roles = {
        k: np.asarray(v, bool) for k, v in simulation.model.roles(simulation.start.size).items()
    }
    return dataset(simulation.time(frames.step), frames.arrays, attrs, roles)


def samples(
    simulation: Simulation, measures: dict[str, Measure], every: float | None, window: Window | None
) -> np.ndarray:
    """The steps at which to measure, unless the frames that this needs would not fit in memory."""
    needy = [name for name, measure in measures.items() if not is_per_frame(measure)]
    if not needy:
        return simulation.stops(every, window, measure_count=len(measures))
    advice = f"or mark {needy[0]} with swarmlab.measure.per_frame if it treats each frame alone"
    return simulation.stops(every, window, advice=advice)


def measured(
    simulation: Simulation,
    measures: dict[str, Measure],
    stops: np.ndarray,
    cancel: threading.Event | None = None,
    last_alone: bool = False,
) -> tuple[Batch, dict[str, xr.DataArray]]:
    """A run's first and last frame, and its measures over the frames at `stops`.

    Args:
        last_alone: True if only the last value of each measure is wanted.
    """
    every_stop = np.union1d(stops, [0, simulation.steps])
    if all(map(is_per_frame, measures.values())):
        parts = batches(simulation, every_stop, cancel)
    else:
        parts = iter([collected(simulation, every_stop, cancel)])
    series: dict[str, list[xr.DataArray]] = {name: [] for name in measures}

    def take(frames: Batch, last: Batch) -> None:
        run = masked(as_dataset(simulation, frames, last))
        for name, measure in measures.items():
            seen = run.isel(time=_LAST) if last_alone and is_per_frame(measure) else run
            series[name].append(value := evaluate(measure, seen))
            if is_per_frame(measure) and value.sizes.get("time") != seen.sizes["time"]:
                raise ValueError(
                    f"{name} is marked per_frame, so it must give a value at each time"
                )

    first = None
    for batch in parts:
        first = first or batch.part(_FIRST)
        inside = batch.between(0 if last_alone else stops[0], stops[-1])
        is_over = batch.ended or batch.step[-1] == simulation.steps
        if len(inside.step) and (is_over or not last_alone):
            take(inside, batch)
    assert first is not None
    ends = joined(first, batch.part(_LAST)) if simulation.steps else first
    if any(series.values()):
        values = {name: _along_time(parts) for name, parts in series.items()}
    else:  # the run ended before the first stop, so the measures see a frame with nobody in it
        take(first._replace(arrays={k: _blank(v) for k, v in first.arrays.items()}), batch)
        values = {k: v.isel(time=slice(0), missing_dims="ignore") for k, (v,) in series.items()}
    return ends._replace(ended=batch.ended), values


def _blank(values: np.ndarray) -> np.ndarray:
    return np.full_like(values, np.nan if values.dtype == float else 0)


def _along_time(parts: list[xr.DataArray]) -> xr.DataArray:
    return parts[0] if len(parts) == 1 else xr.concat(parts, "time", join="outer")
