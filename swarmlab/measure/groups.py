"""The groups into which animals fall."""

import numpy as np
import xarray as xr
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from swarmlab.core import checks
from swarmlab.core.box import Box
from swarmlab.core.geometry import EDGE
from swarmlab.measure.frames import Frames
from swarmlab.measure.streaming import per_frame
from swarmlab.system import machine


def _labels(frames: Frames, distance: float) -> np.ndarray:
    reach = checks.number("distance", distance, above=0) * (1 + EDGE)
    labels = np.full(frames.present.shape, np.nan)
    for frame, who, tree in frames.trees():
        if len(who) > 5000:
            sample = tree.query_ball_point(tree.data[:: len(who) // 500], reach, return_length=True)
            pairs = sample.mean() * len(who)
            machine.must_fit(24 * pairs, "The linked pairs", "Use a smaller distance.")
        a, b = tree.query_pairs(reach, output_type="ndarray").T
        linked = coo_array((np.ones(len(a), bool), (a, b)), shape=(len(who), len(who)))
        found = connected_components(linked, directed=False)[1]
        largest_first = np.argsort(-np.bincount(found), kind="stable")
        labels[frame, who] = np.argsort(largest_first)[found]
    return labels


@per_frame
def group_label(
    run: xr.Dataset, distance: float, *, predators: bool = False, box: Box = None
) -> xr.DataArray:
    """Find the group to which each animal belongs.

    Args:
        run: a run or a recording.
        distance: two animals are in one group if a chain of gaps, none above this, links them.
        predators: True includes predators, which are otherwise left out.
        box: a periodic box to use in place of the run's own.

    Returns:
        Labels over (time, individual), numbered in each frame from 0 for the largest group. An
        absent animal is NaN.
    """
    frames = Frames(run, predators, box)
    return frames.result("group_label", _labels(frames, distance))


@per_frame
def group_count(
    run: xr.Dataset, distance: float, *, predators: bool = False, box: Box = None
) -> xr.DataArray:
    """Count the groups into which the animals fall. A lone animal is a group.

    Args:
        run: a run or a recording.
        distance: two animals are in one group if a chain of gaps, none above this, links them.
        predators: True includes predators, which are otherwise left out.
        box: a periodic box to use in place of the run's own.

    Returns:
        The number of groups, over time. It is NaN if no animal is present.
    """
    frames = Frames(run, predators, box)
    return frames.result("group_count", np.fmax.reduce(_labels(frames, distance), axis=1) + 1)


@per_frame
def group_size(
    run: xr.Dataset, distance: float, *, predators: bool = False, box: Box = None
) -> xr.DataArray:
    """Count the animals in each animal's group, itself included.

    Args:
        run: a run or a recording.
        distance: two animals are in one group if a chain of gaps, none above this, links them.
        predators: True includes predators, which are otherwise left out.
        box: a periodic box to use in place of the run's own.

    Returns:
        The count over (time, individual). An absent animal is NaN.
    """
    frames = Frames(run, predators, box)
    sizes = _labels(frames, distance)
    for row, present in zip(sizes, frames.present, strict=True):
        labels = row[present].astype(int)
        row[present] = np.bincount(labels)[labels]
    return frames.result("group_size", sizes)
