"""All pairs in a band of distance, by a grid of cells at least as wide as the band's radius.

Open space is folded onto the grid as if it were periodic, so a stray animal costs no cells. Every
candidate's true distance is tested, and a cell holds any number of animals.
"""

import numpy as np

from swarmlab.core.box import Box
from swarmlab.core.geometry import EDGE
from swarmlab.core.links import Links, padded_length
from swarmlab.neighbours.search import kernels
from swarmlab.neighbours.search.kernels import (
    ROW,
    Array,
    Axes,
    Sides,
    borrowed,
    extent,
    helper,
    i64,
    inner,
    outer,
    u32,
)
from swarmlab.system import machine

_SAMPLE = 64
_BLOCK = (
    16  # loops go by whole blocks, which vectorise with no remainder, so arrays have one to spare
)
_SMALL = 512  # so few animals that any number of pairs fits, and a guess at it will do
Grid = tuple[Array, Array, Array, Array]
Band = tuple[float, float]  # squared distances: above the first, and at most the second


@outer
def _grid(x: Array, radius: float, sides: Sides, axes: Axes) -> Grid:
    """The grid's shape, where each cell starts, and the animals in order of cell."""
    shape, cell = np.ones(3, np.int64), np.zeros(len(x), u32)
    # Each cell has its price, so there are not many more than a few animals can share.
    width, most = radius * (1 + 1e-6) + 1e-300, (len(x) / 2) ** (1 / len(axes)) + 1
    for k in range(len(axes)):
        box = sides[k]
        low, high = (0.0, box) if box else extent(x, k)
        count = int(min(most, box / width if box else (high - low) / width + 2))
        count = count if count >= 3 else 1  # with two cells, each would be the other's twice over
        shape[3 - len(axes) + k] = count
        middle = 0.0 if box else np.median(x[:: len(x) // _SAMPLE + 1, k])
        scale = count / box if box else 1 / width
        for i in range(len(x)):  # beyond 1e9 cells rounding could skip one, so those share a cell
            place = int(np.floor(min(max((x[i, k] - middle) * scale, -1e9), 1e9)))
            cell[i] = cell[i] * count + (place if 0 <= place < count else place % count)
    # A counting sort. Counts go two places on, so that filling the cells leaves their starts.
    starts, order = (
        np.zeros(shape[0] * shape[1] * shape[2] + 2, u32),
        np.zeros(len(x) + _BLOCK, np.int32),
    )
    for i in range(len(x)):
        starts[cell[i] + 2] += 1
    for c in range(1, len(starts)):
        starts[c] += starts[c - 1]
    placed = np.zeros((len(axes), len(x) + _BLOCK))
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
            runs[count, 0] = starts[row + max(c - 1, 0)]
            runs[count, 1] = starts[row + min(c + 2, shape[2])]
            count += 1
            if shape[2] > 1 and (c == 0 or c == shape[2] - 1):
                far = row + shape[2] - 1 - c
                runs[count, 0], runs[count, 1] = starts[far], starts[far + 1]
                count += 1
    return count


@inner
def _around(index: int, count: int) -> int:
    """An index at most one off either end, brought round without the cost of a division."""
    return index + count * (int(index < 0) - int(index >= count))


@inner
def _gather(grid: Grid, runs: Array, near: Array, who: Array, axes: Axes) -> int:
    """Copy the animals of some stretches side by side, so that one long loop can test them."""
    _, _, order, placed = grid
    count = 0
    for r in range(len(runs)):
        first, length = i64(runs[r, 0]), i64(runs[r, 1]) - i64(runs[r, 0])
        for block in range(0, length, _BLOCK):
            for j in range(block, block + _BLOCK):  # what is copied too many is overwritten
                who[u32(count + j)] = order[u32(first + j)]
                for k in range(len(axes)):
                    near[k, u32(count + j)] = placed[k, u32(first + j)]
        count += length
    return count


@inner
def _test(
    grid: Grid, i: int, near: Array, who: Array, hit: Array, band: Band, periods: Sides, axes: Axes
) -> None:
    """Mark which of those `near` are others in the band about the animal in place i."""
    _, _, order, placed = grid
    # Plain numbers let the loop vectorise. An axis that the space lacks repeats one, unused.
    animal, x, y, z = order[i], placed[0, i], placed[len(axes) // 2, i], placed[len(axes) - 1, i]
    for j in range(len(hit)):
        square = 0.0
        for k in range(len(axes)):
            gap = abs(near[k, j] - (x, y, z)[k])
            square += min(gap, periods[k] - gap) ** 2
        hit[j] = (band[0] < square) & (square <= band[1]) & (who[j] != animal)


@outer
def _scan(
    grid: Grid, band: Band, sides: Sides, stride: int, own: Array, mate: Array, axes: Axes
) -> int:
    """Count the rows of links of every `stride`th animal, and write as many as have room."""
    buffers = np.zeros_like(grid[3]), np.zeros((3, len(grid[2]) + ROW), np.int32)
    return _scan_with(buffers, grid, band, sides, stride, own, mate, axes)


@helper
def _scan_with(
    buffers: tuple[Array, Array],
    grid: Grid,
    band: Band,
    sides: Sides,
    stride: int,
    own: Array,
    mate: Array,
    axes: Axes,
) -> int:
    grid = borrowed(grid[0]), borrowed(grid[1]), borrowed(grid[2]), borrowed(grid[3])
    near, lists, own, mate = (
        borrowed(buffers[0]),
        borrowed(buffers[1]),
        borrowed(own),
        borrowed(mate),
    )
    who, hit, spill = lists[0], lists[1], lists[2]  # the last takes links that may have no room
    shape, starts, order, _ = grid
    runs = np.empty((18, 2), u32)
    periods = sides[0] or np.inf, sides[1] or np.inf, sides[2] or np.inf
    i, rows, cell = 0, 0, -1
    for a, b, c in np.ndindex(shape[0], shape[1], shape[2]):
        cell += 1
        if i >= starts[cell + 1]:
            continue
        many = _gather(grid, runs[: _runs(shape, starts, a, b, c, runs)], near, who, axes)
        in_blocks = (many + _BLOCK - 1) // _BLOCK * _BLOCK
        while i < starts[cell + 1]:
            animal = order[u32(i)]
            _test(grid, u32(i), near, who, hit[:in_blocks], band, periods, axes)
            roomy = (rows + 1) * ROW + many <= len(mate)
            count = _write(who, hit[:many], animal, mate[rows * ROW :] if roomy else spill)
            if rows + count <= len(own):
                for k in range(count):
                    own[u32(rows + k)] = animal
                for k in range(0 if roomy else count * ROW):
                    mate[rows * ROW + k] = spill[k]
            rows, i = rows + count, i + stride
    return rows


@inner
def _write(who: Array, hit: Array, animal: int, out: Array) -> int:
    """List the hits, pad the last row with the animal itself, and count the rows."""
    count = u32(0)
    for j in range(len(hit)):
        out[count] = who[j]  # always written, but kept only if it counts, which spares a branch
        count = u32(count + hit[j])
    for k in range(ROW):
        out[count + k] = animal
    return (count + ROW - 1) // ROW


@helper
def fill(
    own: Array, mate: Array, x: Array, radius: float, band: Band, sides: Sides, axes: Axes
) -> int:
    """Count the rows of links, and write as many as have room. Who is not finite is left out."""
    who, seen, count = np.empty(len(x), np.int32), np.empty_like(x), 0
    for i in range(len(x)):
        who[count], finite = i, True
        for k in range(len(axes)):
            seen[count, k] = x[i, k]
            finite &= abs(x[i, k]) < np.inf
        count += finite
    if count == 0:
        return 0
    grid = _grid(seen[:count], radius, sides, axes)
    order = grid[2]
    for slot in range(count):
        order[slot] = who[order[slot]]
    return _scan(grid, band, sides, 1, own, mate, axes)


def squared_band(radius: float, beyond: float | None) -> Band:
    """A band of distance as the kernels take it."""
    return -1.0 if beyond is None else beyond**2 * (1 + EDGE), radius**2 * (1 + EDGE)


def _prepared(position: Array, radius: float, beyond: float | None, box: Box) -> tuple:
    axes, side = tuple(range(position.shape[1])), kernels.three_sides(box, position.shape[1])
    band = squared_band(radius, beyond)
    grid = _grid(np.array(position, float, order="C"), float(radius), side, axes)
    size = len(position)
    if size <= _SMALL:
        return grid, band, side, axes, 3 * size
    stride, nowhere = size // _SAMPLE + 1, np.empty(0, np.int32)
    rows = stride * _scan(grid, band, side, stride, nowhere, nowhere, axes)
    machine.must_fit(
        40.0 * ROW * rows if ROW * rows < 2**31 else np.inf,  # XLA indexes in 32 bits
        f"The flock is so dense that its {ROW * rows:.2g} pairs within {radius:g}",
        "Use a smaller radius, a larger box or fewer animals.",
    )
    return grid, band, side, axes, rows


def within(position: Array, radius: float, beyond: float | None, box: Box) -> Links:
    """The pairs with `beyond` < distance ≤ `radius`, padded. Positions are inside any box."""
    grid, band, side, axes, rows = _prepared(position, radius, beyond, box)
    rows = int(1.3 * rows)  # since it was counted on a sample
    while True:
        length = padded_length(rows, coarse=True)
        own, mate = _aligned(length), _aligned(length * ROW).reshape(length, ROW)
        if (rows := _scan(grid, band, side, 1, own, mate.ravel(), axes)) <= length:
            break
    length = padded_length(rows, coarse=True)
    own[rows:length] = mate[rows:length] = 0
    return Links(own[:length], mate[:length])


def _aligned(length: int) -> Array:
    """A long array starts on a multiple of 64 bytes, which JAX can read without a copy."""
    raw = np.empty(length + 16, np.int32)
    offset = -raw.ctypes.data % 64 // raw.itemsize if length > 2**16 else 0
    return raw[offset : offset + length]
