"""Turning a run's frames into a dataset: keeping them, or measuring them as they pass."""

import functools
import threading
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from swarmlab.core.dataset import dataset
from swarmlab.simulation import stepping
from swarmlab.simulation.setup import Setup
from swarmlab.simulation.stepping import Stretch

Measure = Callable[[xr.Dataset], Any]
Measures = Iterable[Measure] | Mapping[str, Measure]
_TAKEN = {"position", "velocity", "time", "sample", "individual", "space", "run", "point"}


def named(measures: Measures) -> dict[str, Measure]:
    """Measures by name: their keys in a dict, or else their functions' names."""
    if callable(measures) or isinstance(measures, str) or not np.iterable(measures):
        raise TypeError(f"measures must be a list or a dict of functions, but got {measures!r}")
    pairs = measures.items() if isinstance(measures, Mapping) else [(_name(m), m) for m in measures]
    result: dict[str, Measure] = {}
    for name, measure in pairs:
        if not callable(measure):
            raise TypeError(f"measures must be functions of a run, but got {measure!r}")
        if name in result or name in _TAKEN:
            raise ValueError(f"The name {name!r} is taken: pass measures={{'a name': function}}")
        result[name] = measure
    if not result:
        raise ValueError("measures must hold at least one function")
    return result


def _name(measure: Any) -> str:
    if isinstance(measure, functools.partial):
        return _name(measure.func)
    return getattr(measure, "__name__", type(measure).__name__)


def keep(run: Setup, stops: np.ndarray, cancel: threading.Event | None = None) -> xr.Dataset:
    """The dataset of the frames at `stops`."""
    position = np.empty((len(stops), *run.state.position.shape))
    velocity, step, done = np.empty_like(position), stops.copy(), 0
    for batch in stepping.frames(run, stops, cancel):
        part = slice(done, done := done + len(batch.step))
        step[part], position[part], velocity[part] = batch[:3]
    return _dataset(run, Stretch(step[:done], position[:done], velocity[:done], [], batch.ended))


def measure(
    run: Setup,
    samples: np.ndarray,
    measures: dict[str, Measure],
    cancel: threading.Event | None = None,
) -> tuple[xr.Dataset, dict[str, xr.DataArray]]:
    """The first and last frame, and each measure's mean over individuals at the steps `samples`.

    A measure that has no time dimension describes how the run ended, and is taken then.
    """
    series: dict[str, list[xr.DataArray]] = {name: [] for name in measures}
    first, unchecked = None, True
    for batch in stepping.frames(run, np.union1d(samples, [0, run.steps]), cancel):
        first = first or batch.part(0, 1)
        wanted = np.flatnonzero((batch.step >= samples[0]) & (batch.step <= samples[-1]))
        if not len(wanted) and all(series.values()):
            continue
        part = batch.part(wanted[0], wanted[-1] + 1) if len(wanted) else batch.part(0, 1)
        passing = _dataset(run, part)
        for name in list(series):
            value = reduced(measures[name](passing))
            if unchecked and len(wanted) > 1:
                _check_framewise(name, value, measures[name](_dataset(run, part.part(-1, None))))
            if "time" in value.dims:
                series[name].append(value if len(wanted) else value.isel(time=slice(0)))
            else:
                del series[name]
        unchecked &= len(wanted) < 2
    assert first is not None
    last = batch.part(-1, None)._replace(ended=batch.ended)
    both = [np.concatenate(pair) for pair in zip(first[:3], last[:3], strict=True)]
    result = _dataset(
        run, Stretch(both[0], both[1], both[2], [], last.ended) if run.steps else last
    )
    result.encoding.clear()
    values = {name: _joined(parts) for name, parts in series.items()}
    for name in measures.keys() - series.keys():
        values[name] = reduced(measures[name](result))
        _check_framewise(name, values[name], measures[name](_dataset(run, last)))
    return result, {name: values[name] for name in measures}


def _check_framewise(name: str, among_others: xr.DataArray, alone: Any) -> None:
    """Frames pass in batches of any length, so a frame's value must not depend on the others."""
    a, b = (
        v.isel(time=slice(-1, None), missing_dims="ignore") for v in (among_others, reduced(alone))
    )
    if a.shape != b.shape or not np.allclose(a, b, equal_nan=True):
        raise ValueError(
            f"The measure {name} combines several frames, but one that is taken while running must "
            "treat each on its own. "
            "Return a value for each time or, to see the whole run, sweep with save_every and no "
            "window."
        )


def reduced(value: Any) -> xr.DataArray:
    """A measure's result as its mean over the individuals that are present."""
    if not isinstance(value, xr.DataArray):
        if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
            raise TypeError(
                f"A measure must return a number or a DataArray, but gave {value!r:.60}"
            )
        return xr.DataArray(float(value))
    return value.mean("individual", keep_attrs=True) if "individual" in value.dims else value


def _joined(parts: list[xr.DataArray]) -> xr.DataArray:
    return parts[0] if len(parts) == 1 else xr.concat(parts, "time", join="outer")


def _dataset(run: Setup, frames: Stretch) -> xr.Dataset:
    time = run.time(frames.step)
    attrs = run.attrs() | {"ended": frames.ended or "duration", "ended_at": float(time[-1])}
    roles = {name: np.asarray(mask, bool) for name, mask in run.model.roles(run.state.size).items()}
    result = dataset(time, frames.position, frames.velocity, attrs, roles)
    if any(frames.meshes):
        result.encoding["meshes"] = frames.position, frames.meshes
    return result
