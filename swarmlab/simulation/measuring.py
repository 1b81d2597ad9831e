"""What the engines ask of a measure: a name, and a mean over the animals that are present."""

import functools
import warnings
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


def _is_marked(measure: Measure, mark: str) -> bool:
    if isinstance(measure, functools.partial):
        return _is_marked(measure.func, mark)
    return getattr(measure, mark, False) is True


def needs_all_frames(measure: Measure) -> bool:
    """Whether it is one of the package's measures that combine frames."""
    return _is_marked(measure, "combines_frames")


def doubt_spacing(measures: Mapping[str, Measure], stops: np.ndarray) -> None:
    """Warn that a rate of change is taken across several steps, which the user did not choose."""
    rates = [name for name, measure in measures.items() if _is_marked(measure, "is_a_rate")]
    if rates and (steps := np.diff(stops).max(initial=1)) > 1:
        warnings.warn(
            f"{rates[0]} is taken from frames {steps} steps apart, which hides quicker changes. "
            "Choose their spacing with save_every.",
            stacklevel=1,  # so that it shows once, and not for each run
        )


def is_text(value: xr.DataArray) -> bool:
    """Whether a measure gives names, such as a collective state, in place of numbers."""
    if value.dtype == object:
        return any(isinstance(item, str) for item in value.values.flat)
    return value.dtype.kind == "U"


def averaged(value: xr.DataArray, dim: str) -> xr.DataArray:
    """The mean along a dimension or, for text, the commonest value that is not empty."""
    if "period" in value.coords:  # a place in a periodic box, whose open axes have a period of 0
        period = value["period"].where(value["period"] > 0)
        turns = xr.apply_ufunc(np.exp, 2j * np.pi * value / period).mean(dim)
        circular = xr.apply_ufunc(np.angle, turns) / (2 * np.pi) % 1 * period
        return value.mean(dim, keep_attrs=True).where(period.isnull(), circular)
    if not is_text(value):
        return value.mean(dim, keep_attrs=True)

    def commonest(texts: np.ndarray) -> str:
        names, counts = np.unique(
            [t for t in texts if isinstance(t, str) and t], return_counts=True
        )
        return str(names[counts.argmax()]) if len(names) else ""

    options: dict[str, Any] = {"vectorize": True, "output_dtypes": [object], "keep_attrs": True}
    return xr.apply_ufunc(commonest, value, input_core_dims=[[dim]], **options).astype(str)


def taken(measure: Measure, run: xr.Dataset) -> xr.DataArray:
    """A measure of a run, as its mean over the animals that are present."""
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
    if _reads_the_absent(measure, run):
        value = value.where(_counted(run["present"], value))
    return averaged(value, "individual")


def _reads_the_absent(measure: Measure, run: xr.Dataset) -> bool:
    """Whether a measure reads variables, which an absent animal keeps, without asking who is there.

    One that reads only positions and velocities gets NaN for the absent, and so needs no help.
    """

    def needs(names: Iterable[str]) -> bool:
        try:
            measure(run.drop_vars(names))
        except (KeyError, AttributeError, ValueError):
            return True
        return False

    variables = set(dataset.recorded(run))
    if "present" not in variables or run["present"].all():
        return False
    return needs(variables - {"present"}) and not needs(["present"])


def _counted(present: xr.DataArray, value: xr.DataArray) -> xr.DataArray:
    """Who counts in a value: those present at its time or, if it has none, at any time."""
    labels = value.indexes.get("individual")
    if labels is None or not labels.isin(present["individual"].values).all():
        if value.sizes["individual"] != present.sizes["individual"]:
            return xr.DataArray(True)  # the measure has chosen some animals, and does not say which
        present = present.drop_vars("individual")  # so they are matched by place
    if "time" in value.coords:
        return present.sel(time=value["time"], method="nearest").drop_vars("time")
    return present if value.sizes.get("time") == present.sizes["time"] else present.any("time")


def agree(a: xr.DataArray, b: xr.DataArray, rtol: float = 1e-5, atol: float = 1e-8) -> bool:
    """Whether two results have the same numbers under the same labels, in whatever order."""
    try:
        a, b = xr.align(a, b.transpose(*a.dims), join="outer")
    except ValueError:  # they have other dimensions, or other lengths and no labels
        return False
    if is_text(a) or is_text(b):
        return np.array_equal(a, b)
    return np.allclose(a, b, rtol, atol, equal_nan=True)
