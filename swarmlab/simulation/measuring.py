"""What the engines ask of a measure: a name, and a mean over the animals that are present."""

import functools
from collections.abc import Callable, Container, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from swarmlab.core import dataset

Measure = Callable[[xr.Dataset], Any]
Measures = Iterable[Measure] | Mapping[str, Measure]
_TAKEN = {"position", "velocity", "time", "sample", "individual", "space", "run", "point"}


def by_name(measures: Measures, in_use: Container[str] = ()) -> dict[str, Measure]:
    """Measures by name: their keys in a dict, or else their functions' names."""
    if callable(measures) or isinstance(measures, str) or not np.iterable(measures):
        raise TypeError(f"measures must be a list or a dict of functions, but got {measures!r}")
    pairs = measures.items() if isinstance(measures, Mapping) else [(_name(m), m) for m in measures]
    result: dict[str, Measure] = {}
    for name, measure in pairs:
        if not callable(measure):
            raise TypeError(f"measures must be functions of a run, but got {measure!r}")
        if name in result or name in _TAKEN or name in in_use:
            raise ValueError(f"The name {name!r} is taken: pass measures={{'a name': function}}")
        result[name] = measure
    if not result:
        raise ValueError("measures must hold at least one function")
    return result


def _name(measure: Measure) -> str:
    if isinstance(measure, functools.partial):
        return _name(measure.func)
    return getattr(measure, "__name__", type(measure).__name__)


def is_text(value: xr.DataArray | xr.Variable) -> bool:
    """Whether a measure gives names, such as a collective state, in place of numbers."""
    if value.dtype == object:
        return any(isinstance(item, str) for item in value.values.flat)
    return value.dtype.kind == "U"


def averaged(value: xr.DataArray, dim: str) -> xr.DataArray:
    """The mean along a dimension or, for text, the commonest value that is not empty.

    Values that are equally common are all named, as in "mill or swarm".
    """
    if "period" in value.coords:  # a place in a periodic box, whose open axes have a period of 0
        period = value["period"].where(value["period"] > 0)
        turns = xr.apply_ufunc(np.exp, 2j * np.pi * value / period).mean(dim)
        circular = xr.apply_ufunc(np.angle, turns) / (2 * np.pi) % 1 * period
        return value.mean(dim, keep_attrs=True).where(period.isnull(), circular)
    if not is_text(value):
        return value.mean(dim, keep_attrs=True)

    def commonest(texts: np.ndarray) -> str:
        given = pd.Series([text for text in texts if isinstance(text, str) and text])
        return " or ".join(given.mode())

    options: dict[str, Any] = {"vectorize": True, "output_dtypes": [object], "keep_attrs": True}
    return xr.apply_ufunc(commonest, value, input_core_dims=[[dim]], **options).astype(str)


def evaluate(measure: Measure, run: xr.Dataset) -> xr.DataArray:
    """A measure of a run that is `masked`, as its mean over the animals that are present."""
    value = measure(run)
    if isinstance(value, pd.Series):
        value = value.rename_axis([name or "label" for name in value.index.names]).to_xarray()
    if not isinstance(value, xr.DataArray):
        if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
            allowed = "a number, a DataArray or a Series"
            raise TypeError(f"A measure must return {allowed}, but gave {value!r:.60}")
        return xr.DataArray(float(value))
    if "individual" not in value.dims:
        return value
    # A variable's comparison with NaN is False, which would count an absent animal after all.
    is_comparison = value.dtype == bool and value.name in set(dataset.recorded(run)) - {"present"}
    if is_comparison and "present" in run and {"time", "individual"} <= value.coords.keys():
        value = value.where(run["present"].sel(time=value["time"], individual=value["individual"]))
    return averaged(value, "individual")


def masked(run: xr.Dataset) -> xr.Dataset:
    """A run in which an absent animal's variables are NaN, as its position and velocity are."""
    names = dataset.recorded(run)
    if "present" not in names:
        return run
    return run.assign({k: run[k].where(run["present"]) for k in names if k != "present"})
