"""All pairs in a band of distance, by a grid of cells at least as wide as the band's radius.

Open space is folded onto the grid as if it were periodic, so a stray animal costs no cells. Every
candidate's true distance is tested, and a cell holds any number of animals.
"""

import numpy as np

from swarmlab.core import machine
from swarmlab.core.geometry import EDGE
from swarmlab.core.mates import Links, padded_length
from swarmlab.neighbours.kernels import Array, Axes, inner, outer, u32

_SAMPLE = 64


@outer
def _grid(x: Array, radius: float, box: float, axes: Axes) -> tuple[Array, Array, Array, Array]:
    """The grid's shape, where each cell starts, and the animals in order of cell."""
    shape, cell = np.ones(3, np.int64), np.zeros(len(x), u32)
    width, most = radius * (1 + 1e-6) + 1e-300, (2.0 * len(x)) ** (1 / len(axes))
    for k in range(len(axes)):
        count = int(min(most, box / width if box else np.ptp(x[:, k]) / width + 2))
        shape[3 - len(axes) + k] = count = count if count >= 3 else 1
        middle = 0.0 if box else np.median(x[:: len(x) // _SAMPLE + 1, k])
        scale = count / box if box else 1 / width
        for i in range(len(x)):  # beyond 1e9 cells rounding could skip one, so those share a cell
            place = int(np.floor(min(max((x[i, k] - middle) * scale, -1e9), 1e9)))
            cell[i] = cell[i] * count + (place if 0 <= place < count else place % count)
    starts, order = np.zeros(shape.prod() + 2, u32), np.empty(len(x), np.int32)
    for i in range(len(x)):
        starts[cell[i] + 2] += 1
    for c in range(1, len(starts)):
        starts[c] += starts[c - 1]
    placed = np.empty((len(axes), len(x)))
    for i in range(len(x)):
        slot = starts[cell[i] + 1]
        order[slot], starts[cell[i] + 1] = i, slot + 1
        for k in range(len(axes)):
            placed[k, slot] = x[i, k]
    return shape, starts, order, placed


@inner
def _runs(shape: Array, starts: Array, a: int, b: int, c: int, runs: Array) -> int:
    """List the stretches of animals in and around cell (a, b, c). A row's cells are adjacent."""
    count = 0
    for da in range(-1, 2) if shape[0] > 1 else range(0, 1):
        for db in range(-1, 2) if shape[1] > 1 else range(0, 1):
            row = (_around(a + da, shape[0]) * shape[1] + _around(b + db, shape[1])) * shape[2]
            runs[count, 0], runs[count, 1] = (
                starts[row + max(c - 1, 0)],
                starts[row + min(c + 2, shape[2])],
            )
            count += 1
            if shape[2] > 1 and (c == 0 or c == shape[2] - 1):
                far = row + shape[2] - 1 - c
                runs[count, 0], runs[count, 1] = starts[far], starts[far + 1]
                count += 1
    return count


@inner
def _around(index: int, count: int) -> int:
    return index + count * (int(index < 0) - int(index >= count))


@inner
def _square(placed: Array, i: int, j: int, box: float, axes: Axes) -> float:
    total = 0.0
    for k in range(len(axes)):
        gap = abs(placed[k, j] - placed[k, i])
        total += min(gap, box - gap) ** 2
    return total


@outer
def _scan(
    grid: tuple[Array, Array, Array, Array],
    band: tuple[float, float],
    box: float,
    stride: int,
    out: Array,
    axes: Axes,
) -> int:
    """Count the pairs of every `stride`th animal, and write as many as `out` has room for."""
    shape, starts, order, placed = grid
    runs, count, room, cell, i = np.empty((18, 2), u32), u32(0), u32(out.shape[1] - 1), -1, 0
    side, total = box or np.inf, 0
    for a, b, c in np.ndindex(shape[0], shape[1], shape[2]):
        cell += 1
        listed = _runs(shape, starts, a, b, c, runs) if i < starts[cell + 1] else 0
        while i < starts[cell + 1]:
            first = count
            for r in range(listed):
                for j in range(runs[r, 0], runs[r, 1]):
                    square = _square(placed, u32(i), u32(j), side, axes)
                    out[1, min(count, room)] = order[u32(j)]
                    count = u32(count + ((band[0] < square) & (square <= band[1]) & (j != i)))
            for e in range(first, min(count, room)):
                out[0, e] = order[i]
            total, i = total + count - first, i + stride
    return total


def _prepared(position: Array, radius: float, beyond: float | None, box: float | None) -> tuple:
    axes, side = tuple(range(position.shape[1])), float(box or 0)
    band = -1.0 if beyond is None else beyond**2 * (1 + EDGE), radius**2 * (1 + EDGE)
    grid = _grid(np.array(position, float, order="C"), float(radius), side, axes)
    stride = len(position) // _SAMPLE + 1
    expected = stride * _scan(grid, band, side, stride, np.empty((2, 1), np.int32), axes)
    machine.must_fit(
        48.0 * expected if expected < 2**31 else np.inf,  # pairs are counted in 32 bits
        f"The flock is so dense that its {expected:.2g} pairs within {radius:g}",
        "Use a smaller radius, a larger box or fewer animals.",
    )
    return grid, band, side, axes, expected


def expected_pairs(position: Array, radius: float, beyond: float | None, box: float | None) -> int:
    """The number of pairs, estimated from a sample. Raises if they cannot fit in memory."""
    return _prepared(position, radius, beyond, box)[-1]


def within(position: Array, radius: float, beyond: float | None, box: float | None) -> Links:
    """The pairs with `beyond` < distance ≤ `radius`, padded. Positions are inside any box."""
    grid, band, side, axes, count = _prepared(position, radius, beyond, box)
    count = int(1.3 * count)
    while True:
        out = _aligned(padded_length(count, coarse=True) + 16)
        count = _scan(grid, band, side, 1, out, axes)
        if (length := padded_length(count, coarse=True)) < out.shape[1]:
            out[:, count:length] = 0
            return Links(out[0, :length], out[1, :length])


def _aligned(length: int) -> Array:
    """Two rows that start on multiples of 64 bytes, which JAX can read without a copy."""
    raw = np.empty(2 * length + 16, np.int32)
    skip = -raw.ctypes.data % 64 // 4
    return raw[skip : skip + 2 * length].reshape(2, length)
