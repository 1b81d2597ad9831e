"""What a drag or a key on a sweep's picture means, in the values of the swept names."""

import numpy as np

from swarmlab.explorers.live_sweep.progressive_sweep import Grid
from swarmlab.sweeps.points import Point

HINT = "Click a point to see its flock, or drag a range to zoom in. Keys: the arrows, + and -."
ARROWS = {"ArrowLeft": (-1, 0), "ArrowRight": (1, 0), "ArrowDown": (0, -1), "ArrowUp": (0, 1)}
Ranges = dict[str, tuple[float, float]]


def nearest(grid: Grid, point: Point, moves: tuple[int, int] = (0, 0)) -> Point:
    """The grid's nearest point or, with `moves`, the one that many places along each axis."""
    result = {}
    for (name, values), move in zip(grid.items(), moves, strict=False):
        place = np.abs(np.subtract(values, point[name])).argmin() + move
        result[name] = values[np.clip(place, 0, len(values) - 1)]
    return result


def middle(grid: Grid) -> Point:
    """Where the keys begin, if no point has been chosen."""
    return {name: values[len(values) // 2] for name, values in grid.items()}


def around(grid: Grid, point: Point) -> Ranges:
    """About half of each of the grid's ranges, with a point in the middle."""
    reach = max(max(map(len, grid.values())) // 4, 1)
    low, high = nearest(grid, point, (-reach, -reach)), nearest(grid, point, (reach, reach))
    return {name: (low[name], high[name]) for name in grid}


def dragged(grid: Grid, corners: np.ndarray) -> Ranges:
    """The narrowest ranges that end on the grid's values and hold two corners, each a row."""
    result = {}
    for (name, values), ends in zip(grid.items(), corners.T, strict=False):
        before = np.searchsorted(values, ends.min(), "right") - 1
        first = np.clip(before, 0, max(len(values) - 2, 0))
        last = np.clip(np.searchsorted(values, ends.max()), first + 1, len(values) - 1)
        result[name] = values[first], values[last]
    return result
