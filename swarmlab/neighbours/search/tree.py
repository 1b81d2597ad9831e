"""The nearest few in a cone, by a k-d tree that prunes by distance and by bearing."""

import numpy as np
from scipy.spatial import cKDTree

from swarmlab.core.box import Box
from swarmlab.core.links import Links
from swarmlab.neighbours.search.kernels import Array, Sides, helper, i64, inner, outer, three_sides

_LEAF = 12
Zone = tuple[float, float, bool]  # the cone's cosine, the square of the all-round radius, strict


@helper
def _bounds(x: Array) -> tuple[Array, Array]:
    """Halve the animals again and again. Node k's children are 2k and 2k + 1."""
    leaves = 1
    while leaves * _LEAF < len(x):
        leaves *= 2
    span, bounds = np.zeros((2 * leaves, 2), i64), np.empty((2 * leaves, 2, 3))
    span[1, 1] = len(x)
    for k in range(1, leaves):
        middle = (span[k, 0] + span[k, 1]) // 2
        span[2 * k, 0], span[2 * k, 1] = span[k, 0], middle
        span[2 * k + 1, 0], span[2 * k + 1, 1] = middle, span[k, 1]
    for k in range(2 * leaves - 1, 0, -1):
        for axis in range(3):
            if k >= leaves:
                values = x[span[k, 0] : span[k, 1], axis]
                bounds[k, 0, axis], bounds[k, 1, axis] = values.min(), values.max()
            else:
                bounds[k, 0, axis] = min(bounds[2 * k, 0, axis], bounds[2 * k + 1, 0, axis])
                bounds[k, 1, axis] = max(bounds[2 * k, 1, axis], bounds[2 * k + 1, 1, axis])
    return span, bounds


@inner
def _image(offset: float, box: float) -> float:
    return offset - box * np.rint(offset * (1 / box)) if box else offset


@inner
def _gap(x: Array, facing: Array, i: int, bounds: Array, k: int, zone: Zone, sides: Sides) -> float:
    """A lower bound on the squared distance to anyone in node k who is in animal i's zone."""
    gap = square = reach = along = 0.0
    wraps = False
    for axis in range(3):
        box = sides[axis]
        low, high = bounds[k, 0, axis] - x[i, axis], bounds[k, 1, axis] - x[i, axis]
        centre, half = _image((low + high) / 2, box), (high - low) / 2 * (1 + 1e-9)
        gap += max(abs(centre) * (1 - 1e-9) - half - 1e-12 * box, 0.0) ** 2
        square, reach, along = square + centre**2, reach + half**2, along + centre * facing[i, axis]
        wraps |= box > 0 and abs(centre) + half >= box / 2
    if wraps or gap <= zone[1] or square <= reach:
        return gap
    # Is the ball around the node wholly outside the cone? Widen the cone by the ball's half angle.
    sine = np.sqrt(reach / square)
    cosine = np.sqrt(1 - sine**2)
    widened = zone[0] * cosine - np.sqrt(max(1 - zone[0] ** 2, 0.0)) * sine
    return np.inf if cosine > -zone[0] and along < (widened - 1e-5) * np.sqrt(square) else gap


@inner
def _square_in_zone(x: Array, facing: Array, i: int, j: int, zone: Zone, sides: Sides) -> float:
    square = along = 0.0
    for axis in range(3):
        offset = _image(x[j, axis] - x[i, axis], sides[axis])
        square, along = square + offset**2, along + offset * facing[i, axis]
    margin = along * abs(along) - square * (zone[0] * abs(zone[0]))
    return square if margin > 0 or (margin == 0 and not zone[2]) or square <= zone[1] else np.inf


@inner
def _insert(keys: Array, squares: Array, mates: Array, key: int, square: float, mate: int) -> None:
    """Keep the lists sorted by (key, mate), dropping the last."""
    k = len(keys)
    while k > 0 and (key, mate) < (keys[k - 1], i64(mates[k - 1])):
        k -= 1
        if k + 1 < len(keys):
            keys[k + 1], squares[k + 1], mates[k + 1] = keys[k], squares[k], mates[k]
    if k < len(keys):
        keys[k], squares[k], mates[k] = key, square, mate


@outer
def _search(
    x: Array,
    facing: Array,
    order: Array,
    held: int,
    count: int,
    zone: Zone,
    sides: Sides,
    tie_bits: int,
) -> Array:
    """Every animal's nearest among the first `held`, which are in the order of the tree."""
    span, bounds = _bounds(x[:held])
    found = np.empty((len(x), count), np.int32)
    keys, squares = np.empty(count, i64), np.empty(count)  # of one animal's nearest so far
    nodes, gaps = np.empty(64, i64), np.empty(64)  # a stack, with the nearer child on top
    for i in range(len(x)):
        mates = found[order[i]]
        mates[:], keys[:], squares[:] = order[i], np.iinfo(i64).max, 1e300  # padding is a self-link
        nodes[0], gaps[0], depth = 1, 0.0, 1
        while depth:
            depth -= 1
            k, worst = nodes[depth], squares[-1] * (1 + 1e-9)
            if gaps[depth] > worst:
                continue
            if 2 * k < len(span):
                left = _gap(x, facing, i, bounds, 2 * k, zone, sides)
                right = _gap(x, facing, i, bounds, 2 * k + 1, zone, sides)
                nodes[depth], gaps[depth] = 2 * k + (right > left), max(left, right)
                nodes[depth + 1], gaps[depth + 1] = 2 * k + (right <= left), min(left, right)
                depth += 2
                continue
            for j in range(span[k, 0], span[k, 1]):
                square = _square_in_zone(x, facing, i, j, zone, sides)
                if square <= worst and j != i:
                    key = (np.float64(square).view(i64) + (1 << (tie_bits - 1))) >> tie_bits
                    _insert(keys, squares, mates, key, square, order[j])
    return found


def nearest(
    position: Array, eligible: Array, facing: Array, count: int, zone: Zone, box: Box, tie_bits: int
) -> Links:
    """Each animal's `count` nearest of the `eligible`, in the cone about its row of `facing`."""
    (size, dimension), count = position.shape, max(min(count, len(position) - 1), 1)
    tree = cKDTree(position[eligible], _LEAF // 2, compact_nodes=False)  # only its order is used
    order = np.concatenate([eligible[tree.indices], np.delete(np.arange(size), eligible)])
    x, ahead = np.zeros((2, size, 3))
    x[:, :dimension], ahead[:, :dimension] = position[order], facing[order]
    sides = three_sides(box, dimension)
    mates = _search(x, ahead, order, len(eligible), count, zone, sides, tie_bits)
    return Links(np.arange(size, dtype=np.int32), mates)
