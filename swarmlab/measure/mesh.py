"""Measures on the Delaunay triangulation."""

import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr

from swarmlab.core.box import Box, shortest, sides
from swarmlab.core.links import Links, flat
from swarmlab.measure.frames import Frames, direction, mean
from swarmlab.measure.streaming import per_frame
from swarmlab.neighbours.delaunay import triangulate

_KEPT_POINTS = 2**17  # about 15 MB of links
_latest: dict[tuple, Links] = {}


def _triangulation(points: np.ndarray, box: Box) -> Links:
    """Those of the latest frames are kept, since several measures often need the same ones."""
    key = points.shape, points.tobytes(), box
    if (links := _latest.get(key)) is None:
        if len(_latest) * len(points) > _KEPT_POINTS:
            _latest.clear()
        links = _latest[key] = triangulate(points, box)
    return links


def _each_frame(
    frames: Frames, measure: Callable[[np.ndarray, Links, Box], np.ndarray]
) -> np.ndarray:
    values = np.full(frames.present.shape, np.nan)
    peopled, refusals = np.flatnonzero(frames.present.sum(axis=1) > 1), []
    for frame in peopled:
        points = frames.position[frame, frames.present[frame]]
        try:
            links = _triangulation(points, frames.box)
        except ValueError as error:  # in a recording, two animals may well share a spot
            refusals.append(error)
            continue
        with np.errstate(invalid="ignore"):
            values[frame, frames.present[frame]] = measure(points, links, frames.box)
    if refusals and len(refusals) == len(peopled):
        raise refusals[0]
    if refusals:
        warnings.warn(f"{len(refusals)} frames are NaN. In the first: {refusals[0]}", stacklevel=3)
    return values


def _count(points: np.ndarray, links: Links, box: Box) -> np.ndarray:
    return np.bincount(flat(links)[0], minlength=len(points))


def _distance(points: np.ndarray, links: Links, box: Box) -> np.ndarray:
    own, mate = flat(links)
    axes = zip(points.T, sides(box, points.shape[1]), strict=True)
    squares = sum(shortest(axis.take(mate) - axis.take(own), side) ** 2 for axis, side in axes)
    return np.bincount(own, np.sqrt(squares), len(points)) / np.bincount(own, None, len(points))


def _inward(points: np.ndarray, links: Links, box: Box) -> np.ndarray:
    own, mate = flat(links)
    surface = links.on_hull.take(own) & links.on_hull.take(mate)
    own, mate = own[surface], mate[surface]
    towards = direction(shortest(points[mate] - points[own], box))
    total = [np.bincount(own, axis, len(points)) for axis in towards.T]
    return np.linalg.norm(total, axis=0) / np.bincount(own, minlength=len(points))


@per_frame
def delaunay_degree(run: xr.Dataset, *, predators: bool = False) -> xr.DataArray:
    """Count each animal's neighbours in the Delaunay triangulation.

    Args:
        run: a run or a recording.
        predators: True includes predators, which are otherwise left out.

    Returns:
        The count over (time, individual). It is NaN for an absent animal, and in a frame that has
        no triangulation.
    """
    frames = Frames(run, predators)
    return frames.result("delaunay_degree", _each_frame(frames, _count))


@per_frame
def delaunay_distance(run: xr.Dataset, *, predators: bool = False) -> xr.DataArray:
    """Measure each animal's mean distance to its Delaunay neighbours.

    Args:
        run: a run or a recording.
        predators: True includes predators, which are otherwise left out.

    Returns:
        The distance over (time, individual). It is NaN for an absent animal, and in a frame that
        has no triangulation.
    """
    frames = Frames(run, predators)
    return frames.result("delaunay_distance", _each_frame(frames, _distance), frames.length_unit)


@per_frame
def extent(run: xr.Dataset, *, predators: bool = False) -> xr.DataArray:
    """Measure how far across the group is, in a way that one stray hardly changes.

    Args:
        run: a run or a recording.
        predators: True includes predators, which are otherwise left out.

    Returns:
        The mean `delaunay_distance` times N^(1/dimension) over time, for N animals present.
    """
    frames = Frames(run, predators)
    scale = frames.present.sum(axis=1) ** (1 / frames.position.shape[2])
    distance = mean(_each_frame(frames, _distance), 1)
    return frames.result("extent", scale * distance, frames.length_unit)


@per_frame
def on_hull(run: xr.Dataset, *, predators: bool = False) -> xr.DataArray:
    """Find the animals that are on the group's convex hull.

    Args:
        run: a run or a recording.
        predators: True includes predators, which are otherwise left out.

    Returns:
        1 on the hull and 0 inside it, over (time, individual). It is NaN for an absent animal, and
        in a frame that has no triangulation.
    """
    frames = Frames(run, predators)
    return frames.result("on_hull", _each_frame(frames, lambda _, links, box: links.on_hull))


@per_frame
def inward_bias(run: xr.Dataset, *, predators: bool = False) -> xr.DataArray:
    """Measure how sharp the group's convex hull is at each animal on it.

    Args:
        run: a run or a recording.
        predators: True includes predators, which are otherwise left out.

    Returns:
        The length of the mean unit vector from a hull animal to its Delaunay neighbours on the
        hull, over (time, individual). It is NaN inside the hull.
    """
    frames = Frames(run, predators)
    return frames.result("inward_bias", _each_frame(frames, _inward))
