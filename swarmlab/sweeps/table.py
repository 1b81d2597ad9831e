"""The points of a sweep, and the dataset that their outcomes fill."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from swarmlab.core.parameters import describe
from swarmlab.sweeps.jobs import Outcome, Point

Points = Mapping[str, Any] | Sequence[Mapping[str, Any]]


def expand(over: Points) -> tuple[list[Point], dict[str, int], dict[str, Any]]:
    """The points of a grid or a list, with the dimensions and coordinates that lay them out."""
    if isinstance(over, Mapping):
        axes = {name: _axis(name, values) for name, values in over.items()}
        points = [dict(zip(axes, v, strict=True)) for v in itertools.product(*axes.values())]
        coords = {name: (name, labels(values)) for name, values in axes.items()}
        return points, {name: len(values) for name, values in axes.items()}, coords
    if not isinstance(over, Sequence) or not over or not all(isinstance(p, Mapping) for p in over):
        raise TypeError(
            "over must be a grid, {'name': [values]}, or a list of points, [{'name': value}], "
            f"but got {over!r:.80}"
        )
    points = [dict(point) for point in over]
    if odd := [point for point in points if point.keys() != points[0].keys()]:
        raise ValueError(f"Every point must name {list(points[0])}, but one is {odd[0]}")
    coords = {name: ("point", labels([point[name] for point in points])) for name in points[0]}
    return points, {"point": len(points)}, coords | {"point": ("point", np.arange(len(points)))}


def _axis(name: str, values: Any) -> list[Any]:
    if isinstance(values, str) or not np.iterable(values):
        raise TypeError(f"The values of {name} must be a list, but got {values!r}")
    values = list(values.values if isinstance(values, xr.DataArray) else values)
    shown = labels(values).tolist()
    if not values or len(set(shown)) < len(values):
        raise ValueError(
            f"The values of {name} must be distinct, and at least one, but are {shown}"
        )
    return values


def labels(values: list[Any]) -> np.ndarray:
    """Values as a coordinate: numbers stay numbers, and anything else becomes text."""
    if all(np.ndim(v) == 0 and np.asarray(v).dtype.kind in "biuf" for v in values):
        return np.array(values)
    return np.array([v if isinstance(v, str) else describe(v) for v in values])


class Table:
    """A sweep's results so far. Its memory is that of the finished dataset."""

    def __init__(self, sizes: dict[str, int], coords: dict[str, Any], seeds: np.ndarray) -> None:
        self.sizes = sizes | {"run": seeds.shape[1]}
        self.coords, self.seeds = coords, seeds
        self.ended = np.full(seeds.shape, "", object)
        self.failure = np.full(seeds.shape, "", object)
        self.ended_at = np.full(seeds.shape, np.nan)
        self.values: dict[str, np.ndarray] = {}
        self.forms: dict[str, xr.DataArray] = {}

    def add(self, index: tuple[int, int], outcome: Outcome) -> None:
        """Enter the outcome of one (point, run)."""
        _, self.ended[index], self.ended_at[index], self.failure[index] = outcome
        for name, value in outcome.values.items():
            if name not in self.forms:
                self.forms[name] = value
                self.values[name] = np.full((*self.seeds.shape, *value.shape), np.nan)
            if value.dims:
                value = self._aligned(name, value)
            self.values[name][index] = value.values

    def _aligned(self, name: str, value: xr.DataArray) -> xr.DataArray:
        """`value` on the measure's own coordinates, which grow if runs differ in them."""
        old = self.forms[name]
        form, value = xr.align(old, value, join="outer")
        if form.shape != old.shape:
            held = xr.DataArray(self.values[name], old.coords, ("_point", "_run", *old.dims))
            self.values[name], self.forms[name] = held.reindex_like(form).values, form
        return value

    def failures(self) -> str:
        """A sentence on the runs that failed, or nothing."""
        reasons = self.failure[self.ended == "failed"]
        counted = f"{len(reasons)} of {self.seeds.size} runs failed, and are NaN"
        return f"{counted}. The first: {reasons[0]}" if len(reasons) else ""

    def dataset(self, attrs: dict[str, Any]) -> xr.Dataset:
        """The results, NaN where a run has failed or is yet to come."""
        dims, shape = tuple(self.sizes), tuple(self.sizes.values())
        variables = {
            name: xr.DataArray(
                self.values[name].reshape(*shape, *form.shape),
                form.coords,
                (*dims, *form.dims),
                attrs=form.attrs,
            )
            for name, form in self.forms.items()
        }
        per_run = {
            "seed": self.seeds,
            "ended": self.ended.astype(str),
            "ended_at": self.ended_at,
            "failure": self.failure.astype(str),
        }
        coords = {name: (dims, values.reshape(shape)) for name, values in per_run.items()}
        return xr.Dataset(variables, self.coords | {"run": np.arange(shape[-1])} | coords, attrs)
