"""The points of a sweep: a grid or a list of parameter values, and their labels."""

import collections
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import xarray as xr

from swarmlab.core.parameters import describe
from swarmlab.system import machine

Point = dict[str, Any]
Points = Mapping[str, Any] | Sequence[Mapping[str, Any]]


def expand(over: Points, runs: int = 1) -> tuple[list[Point], dict[str, int], dict[str, Any]]:
    """The points of a grid or a list, with the dimensions and coordinates that lay them out."""
    if isinstance(over, Mapping):
        lists = {name: axis(name, values) for name, values in over.items()}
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


def axis(name: str, values: Any) -> Collection[Any]:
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
    single = all(isinstance(v, int | float) or getattr(v, "shape", None) == () for v in values)
    if single and np.array(values).dtype.kind in "biuf":
        return np.array(values)
    texts = []
    namesakes: dict[str, dict[object, int]] = collections.defaultdict(dict)
    for value in values:
        text = value if isinstance(value, str) else describe(value)
        same = namesakes[text]
        number = same.setdefault(tuple(map(id, functions_in(value))), len(same) + 1)
        texts.append(text if number == 1 else f"{text} {number}")
    return np.array(texts)


def without_rounding(point: Point) -> Point:
    """A point with 0.3 in place of 0.30000000000000004, so that a store takes the two for one."""

    def plain(value: object) -> object:
        if not isinstance(value, float):
            return value
        short = float(f"{value:.12g}")
        return short if math.isclose(short, value, rel_tol=1e-14) else value

    return {name: plain(value) for name, value in point.items()}


def seeds(seed: int, runs: int) -> np.ndarray:
    """The seed of each run at a point: the sweep's own for the first, and others drawn from it."""
    drawn = np.random.SeedSequence(seed, spawn_key=[1]).generate_state(runs - 1, np.uint64)
    return np.append(np.int64(seed), (drawn >> np.uint64(1)).astype(np.int64))


def functions_in(value: object) -> list[object]:
    """The plain functions that a value is or holds. Its text shows only their names."""
    return [leaf for leaf in jax.tree.leaves(value) if callable(leaf)]
