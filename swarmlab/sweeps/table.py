"""The points of a sweep, and the dataset that their outcomes fill."""

import collections
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from swarmlab.core.parameters import Parameters, describe
from swarmlab.sweeps.jobs import Outcome, Point
from swarmlab.system import machine

Points = Mapping[str, Any] | Sequence[Mapping[str, Any]]


def expand(over: Points, runs: int = 1) -> tuple[list[Point], dict[str, int], dict[str, Any]]:
    """The points of a grid or a list, with the dimensions and coordinates that lay them out."""
    if isinstance(over, Mapping):
        lists = {name: _axis(name, values) for name, values in over.items()}
        _check_size(math.prod(map(len, lists.values())), runs)
        axes = {name: list(values) for name, values in lists.items()}
        coords = {name: (name, _distinct_labels(name, values)) for name, values in axes.items()}
        points = [dict(zip(axes, v, strict=True)) for v in itertools.product(*axes.values())]
        return points, {name: len(values) for name, values in axes.items()}, coords
    if not isinstance(over, Sequence) or not over or not all(isinstance(p, Mapping) for p in over):
        raise TypeError(
            "over must be a grid, {'name': [values]}, or a list of points, [{'name': value}], "
            f"but got {over!r:.80}"
        )
    _check_size(len(over), runs)
    points = [dict(point) for point in over]
    if odd := [point for point in points if point.keys() != points[0].keys()]:
        raise ValueError(f"Every point must name {list(points[0])}, but one is {odd[0]}")
    coords = {name: ("point", labels([point[name] for point in points])) for name in points[0]}
    return points, {"point": len(points)}, coords | {"point": ("point", np.arange(len(points)))}


def _check_size(points: int, runs: int) -> None:
    what = f"The results of {points * runs:,} runs"
    machine.must_fit(points * (600.0 + 200 * runs), what, "Use fewer runs or points.")


def _axis(name: str, values: Any) -> Collection[Any]:
    """The values as something with a length, without yet spelling out a long `range`."""
    if isinstance(values, str) or not np.iterable(values):
        raise TypeError(f"The values of {name} must be a list, but got {values!r}")
    values = values.values if isinstance(values, xr.DataArray) else values
    return values if isinstance(values, Collection) else list(values)


def _distinct_labels(name: str, values: list[Any]) -> np.ndarray:
    shown = labels(values)
    if not values or len(set(shown.tolist())) < len(values):
        raise ValueError(
            f"The values of {name} must be distinct, and at least one, but are {shown.tolist()}"
        )
    return shown


def labels(values: list[Any]) -> np.ndarray:
    """Values as a coordinate: numbers stay numbers, and anything else becomes text.

    Different functions of one name, as all lambdas have, are numbered from the second on.
    """
    if all(np.ndim(v) == 0 and np.asarray(v).dtype.kind in "biuf" for v in values):
        return np.array(values)
    texts = []
    namesakes: dict[str, list[int]] = collections.defaultdict(list)
    for value in values:
        text = value if isinstance(value, str) else describe(value)
        if callable(value) and not isinstance(value, Parameters):
            same = namesakes[text]
            same += [id(value)] * (id(value) not in same)
            text += f" {number + 1}" if (number := same.index(id(value))) else ""
        texts.append(text)
    return np.array(texts)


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
        self.ended[index], self.ended_at[index] = outcome.ended, outcome.ended_at
        self.failure[index] = outcome.failure
        for name, value in outcome.values.items():
            if name not in self.forms:
                self.forms[name] = value
                self.values[name] = np.full((*self.seeds.shape, *value.shape), np.nan)
            if value.dims:
                value = self._aligned(name, value)
            self.values[name][index] = value.values

    def _aligned(self, name: str, value: xr.DataArray) -> xr.DataArray:
        """`value` on the measure's own labels, which grow if runs differ in them.

        If runs differ in their labels or in their order, the labels are sorted, so that the result
        does not depend on which run finished first.
        """
        old = self.forms[name]
        value = value.transpose(*old.dims)
        if all(index.equals(value.indexes.get(dim)) for dim, index in old.indexes.items()):
            return xr.align(old, value, join="exact")[1]
        form = xr.align(old, value, join="outer")[0].sortby(list(old.indexes))
        held = xr.DataArray(self.values[name], old.coords, ("_point", "_run", *old.dims))
        if not form.coords.equals(old.coords):
            self.values[name], self.forms[name] = held.reindex_like(form).values, form
        return value.reindex_like(form)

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
