"""All pairs in a band of distance, by a grid of cells at least as wide as the band's radius.

Open space is folded onto the grid as if it were periodic, so a stray animal costs no cells. Every
candidate's true distance is tested, and a cell holds any number of animals.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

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
    extent,
    helper,
    inner,
    outer,
    u32,
)
from swarmlab.system import machine

_SAMPLE = 64
_SMALL = 512  # so few animals that any number of pairs fits, and a guess at it will do
Grid = tuple[Array, Array, Array, Array]
Share = tuple[int, int, int]  # the start, stop and step of a range of animals, in order of cell
Band = tuple[float, float]  # squared distances: above the first, and at most the second


@outer
def _grid(x: Array, radius: float, sides: Sides, axes: Axes) -> Grid:
    """The grid's shape, where each cell starts, and the animals in order of cell."""
    shape, cell = np.ones(3, np.int64), np.zeros(len(x), u32)
    width, most = radius * (1 + 1e-6) + 1e-300, (2.0 * len(x)) ** (1 / len(axes))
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
    starts, order = np.zeros(shape[0] * shape[1] * shape[2] + 2, u32), np.empty(len(x), np.int32)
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
        for j in range(runs[r, 0], runs[r, 1]):
            who[u32(count)] = order[u32(j)]
            for k in range(len(axes)):
                near[k, u32(count)] = placed[k, u32(j)]
            count += 1
    return count


@inner
def _test(
    placed: Array, i: int, near: Array, hit: Array, band: Band, periods: Sides, axes: Axes
) -> None:
    """Mark which of those `near` are in the band about animal i."""
    # Plain numbers let the loop vectorise. An axis that the space lacks repeats one, unused.
    x, y, z = placed[0, i], placed[len(axes) // 2, i], placed[len(axes) - 1, i]
    for j in range(len(hit)):
        square = 0.0
        for k in range(len(axes)):
            gap = abs(near[k, j] - (x, y, z)[k])
            square += min(gap, periods[k] - gap) ** 2
        hit[j] = (band[0] < square) & (square <= band[1])


@outer
def _scan(
    grid: Grid, band: Band, sides: Sides, share: Share, own: Array, mate: Array, axes: Axes
) -> int:
    """Count the rows of links of a share of the animals, and write as many as have room."""
    shape, starts, order, placed = grid
    runs, near = np.empty((18, 2), u32), np.empty_like(placed)
    who, hit = np.empty_like(order), np.empty_like(order)
    spill = np.empty(len(order) + ROW, np.int32)  # takes the links for which there may be no room
    periods = sides[0] or np.inf, sides[1] or np.inf, sides[2] or np.inf
    (i, stop, stride), rows, cell = share, 0, -1
    for a, b, c in np.ndindex(shape[0], shape[1], shape[2]):
        cell += 1
        end = min(starts[cell + 1], stop)
        if i >= end:
            continue
        many = _gather(grid, runs[: _runs(shape, starts, a, b, c, runs)], near, who, axes)
        while i < end:
            _test(placed, u32(i), near, hit[:many], band, periods, axes)
            roomy = (rows + 1) * ROW + many <= len(mate)
            count = _write(who, hit[:many], order[i], mate[rows * ROW :] if roomy else spill)
            if rows + count <= len(own):
                own[rows : rows + count] = order[i]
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
        count = u32(count + (hit[j] & (who[j] != animal)))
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
    return _scan(grid, band, sides, (0, count, 1), own, mate, axes)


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
    rows = stride * _scan(grid, band, side, (0, size, stride), nowhere, nowhere, axes)
    machine.must_fit(
        40.0 * ROW * rows if ROW * rows < 2**31 else np.inf,  # XLA indexes in 32 bits
        f"The flock is so dense that its {ROW * rows:.2g} pairs within {radius:g}",
        "Use a smaller radius, a larger box or fewer animals.",
    )
    return grid, band, side, axes, rows


def expected_pairs(position: Array, radius: float, beyond: float | None, box: Box) -> int:
    """The number of pairs with their padding. Raises if they cannot fit in memory."""
    if len(position) <= _SMALL:
        return within(position, radius, beyond, box).mate.size
    return ROW * _prepared(position, radius, beyond, box)[-1]


def within(position: Array, radius: float, beyond: float | None, box: Box) -> Links:
    """The pairs with `beyond` < distance ≤ `radius`, padded. Positions are inside any box."""
    grid, band, side, axes, rows = _prepared(position, radius, beyond, box)
    threads = machine.cores_for(len(position))
    cuts = [len(position) * k // threads for k in range(threads + 1)]

    def listed(thread: int) -> int:
        """An animal's links are the same whichever thread lists them, and so are its sums."""
        share, part = (cuts[thread], cuts[thread + 1], 1), slice(thread * room, (thread + 1) * room)
        return _scan(grid, band, side, share, own[part], mate[part].ravel(), axes)

    # Each thread has its own part of the list, with room to spare, since the flock may be uneven.
    room = int(rows * min(1.3, 2 / threads))
    while True:
        length = padded_length(threads * room, coarse=True)
        own, mate = _aligned(length), _aligned(length * ROW).reshape(length, ROW)
        counts = _on_threads(listed, threads)
        if max(counts) <= room:
            break
        room = max(counts)
    for values in (own, mate):
        _close_gaps(values, room, counts)
    length = padded_length(sum(counts), coarse=True)
    own[sum(counts) : length] = mate[sum(counts) : length] = 0
    return Links(own[:length], mate[:length])


def _on_threads(function: Callable[[int], int], threads: int) -> list[int]:
    """`function` of each thread's number. This thread is the first of them."""
    if threads == 1:
        return [function(0)]
    with ThreadPoolExecutor(threads - 1) as pool:
        others = pool.map(function, range(1, threads))
        return [function(0), *others]


def _close_gaps(values: Array, room: int, counts: list[int]) -> None:
    """Bring together the first `counts[k]` entries of each part k, of length `room`."""
    for k in range(1, len(counts)):
        filled = sum(counts[:k])
        values[filled : filled + counts[k]] = values[k * room : k * room + counts[k]]


def _aligned(length: int) -> Array:
    """A long array starts on a multiple of 64 bytes, which JAX can read without a copy."""
    raw = np.empty(length + 16, np.int32)
    offset = -raw.ctypes.data % 64 // raw.itemsize if length > 2**16 else 0
    return raw[offset : offset + length]
