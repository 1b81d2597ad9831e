"""Turning a run's frames into a dataset: keeping them, or measuring them as they pass."""

import functools
import threading
from collections.abc import Callable, Container, Iterable, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from swarmlab.core.dataset import dataset
from swarmlab.simulation import stepping
from swarmlab.simulation.setup import Setup
from swarmlab.simulation.stepping import Batch

Measure = Callable[[xr.Dataset], Any]
Measures = Iterable[Measure] | Mapping[str, Measure]
_TAKEN = {"position", "velocity", "time", "sample", "individual", "space", "run", "point"}


def named(measures: Measures, taken: Container[str] = ()) -> dict[str, Measure]:
    """Measures by name: their keys in a dict, or else their functions' names."""
    if callable(measures) or isinstance(measures, str) or not np.iterable(measures):
        raise TypeError(f"measures must be a list or a dict of functions, but got {measures!r}")
    pairs = measures.items() if isinstance(measures, Mapping) else [(_name(m), m) for m in measures]
    result: dict[str, Measure] = {}
    for name, measure in pairs:
        if not callable(measure):
            raise TypeError(f"measures must be functions of a run, but got {measure!r}")
        if name in result or name in _TAKEN or name in taken:
            raise ValueError(f"The name {name!r} is taken: pass measures={{'a name': function}}")
        result[name] = measure
    if not result:
        raise ValueError("measures must hold at least one function")
    return result


def _name(measure: Measure) -> str:
    if isinstance(measure, functools.partial):
        return _name(measure.func)
    return getattr(measure, "__name__", type(measure).__name__)


def keep(run: Setup, stops: np.ndarray, cancel: threading.Event | None = None) -> xr.Dataset:
    """The dataset of the frames at `stops`."""
    arrays: dict[str, np.ndarray] = {}
    step, done = stops.copy(), 0
    for batch in stepping.frames(run, stops, cancel):
        part = slice(done, done := done + len(batch.step))
        step[part] = batch.step
        for name, values in batch.arrays.items():
            if name not in arrays:
                arrays[name] = np.empty((len(stops), *values.shape[1:]), values.dtype)
            arrays[name][part] = values
    return _dataset(run, Batch(step, arrays, []).part(0, done)._replace(ended=batch.ended))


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
    both = jax.tree.map(lambda *ends: np.concatenate(ends), first[:2], last[:2])
    result = _dataset(run, Batch(both[0], both[1], [], last.ended) if run.steps else last)
    result.encoding.clear()
    values = {name: _joined(parts) for name, parts in series.items()}
    for name in measures.keys() - series.keys():
        values[name] = reduced(measures[name](result))
        _check_framewise(name, values[name], measures[name](_dataset(run, last)))
    return result, {name: values[name] for name in measures}


def _check_framewise(name: str, among_others: xr.DataArray, alone: object) -> None:
    """Frames pass in batches of any length, so a frame's value must not depend on the others."""
    a, b = (
        v.isel(time=slice(-1, None), missing_dims="ignore") for v in (among_others, reduced(alone))
    )
    if not agree(a, b):
        raise ValueError(
            f"The measure {name} combines several frames, but one that is taken while running must "
            "treat each on its own. "
            "Return a value for each time or, to see the whole run, sweep with save_every and no "
            "window."
        )


def agree(a: xr.DataArray, b: xr.DataArray, rtol: float = 1e-5, atol: float = 1e-8) -> bool:
    """Whether two results have the same numbers under the same labels, in whatever order."""
    try:
        a, b = xr.align(a, b.transpose(*a.dims), join="outer")
    except ValueError:  # they have other dimensions, or other lengths and no labels
        return False
    return np.allclose(a, b, rtol, atol, equal_nan=True)


def reduced(value: Any) -> xr.DataArray:
    """A measure's result as its mean over the individuals that are present."""
    if isinstance(value, pd.Series):
        value = value.rename_axis([name or "label" for name in value.index.names]).to_xarray()
    if not isinstance(value, xr.DataArray):
        if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
            raise TypeError(
                f"A measure must return a number, a DataArray or a Series, but gave {value!r:.60}"
            )
        return xr.DataArray(float(value))
    return value.mean("individual", keep_attrs=True) if "individual" in value.dims else value


def _joined(parts: list[xr.DataArray]) -> xr.DataArray:
    return parts[0] if len(parts) == 1 else xr.concat(parts, "time", join="outer")


def _dataset(run: Setup, frames: Batch) -> xr.Dataset:
    time = run.time(frames.step)
    attrs = run.attrs() | {"ended": frames.ended or "duration", "ended_at": float(time[-1])}
    roles = {name: np.asarray(mask, bool) for name, mask in run.model.roles(run.state.size).items()}
    result = dataset(time, frames.arrays, attrs, roles)
    if frames.meshes and frames.arrays.get("present", np.True_).all():
        result.encoding["meshes"] = frames.arrays["position"], frames.meshes
    return result
