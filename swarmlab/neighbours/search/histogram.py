"""Sums over the pairs at each distance, with the grid of `cells.py`, and without listing them."""

import numpy as np

from swarmlab.core.box import Box
from swarmlab.neighbours.search import kernels
from swarmlab.neighbours.search.cells import _grid, _runs
from swarmlab.neighbours.search.kernels import Array, Axes, Sides, inner, outer, u32

_SLOTS = 1024  # in the table that gives a first guess at a squared distance's bin


@inner
def _squares(placed: Array, i: int, first: int, out: Array, periods: Sides, axes: Axes) -> None:
    """The squared distances from animal i to those from `first` on."""
    # Plain numbers let the loop vectorise. An axis that the space lacks repeats one, unused.
    x, y, z = placed[0, i], placed[len(axes) // 2, i], placed[len(axes) - 1, i]
    for j in range(len(out)):
        square = 0.0
        for k in range(len(axes)):
            gap = abs(placed[k, u32(first + j)] - (x, y, z)[k])
            square += min(gap, periods[k] - gap) ** 2
        out[j] = square


@inner
def _tally(squares: Array, limits: Array, guesses: Array, counts: Array) -> None:
    """Add to `counts[b]` those above `limits[b - 1]` and at most `limits[b]`."""
    within = u32(0)
    for square in squares:  # always written, but kept only if it counts, which spares a branch
        squares[within] = square
        within = u32(within + (square <= limits[-1]))
    scale = (_SLOTS - 1) / limits[-1]
    for square in squares[:within]:
        place = guesses[u32(square * scale)]
        while square > limits[place]:
            place += 1
        counts[place] += 1


@inner
def _add_products(
    squares: Array, own: Array, theirs: Array, limits: Array, guesses: Array, sums: Array
) -> None:
    """Add to each pair's bin the scalar product of `own` and that pair's row of `theirs`."""
    scale = (_SLOTS - 1) / limits[-1]
    for j in range(len(squares)):
        if squares[j] <= limits[-1]:
            place = guesses[u32(squares[j] * scale)]
            while squares[j] > limits[place]:
                place += 1
            product = 0.0
            for k in range(len(own)):
                product += own[k] * theirs[j, k]
            sums[place] += product


@outer
def _count(
    frames: Array, vectors: Array, limits: Array, guesses: Array, sides: Sides, axes: Axes
) -> tuple[Array, Array]:
    counts, sums = np.zeros(len(limits), np.int64), np.zeros(len(limits))
    periods = sides[0] or np.inf, sides[1] or np.inf, sides[2] or np.inf
    runs, squares = np.empty((18, 2), u32), np.empty(frames.shape[1])
    for frame in frames:
        seen = ~np.isnan(frame[:, 0])
        x = frame[seen]
        if len(x) < 2:
            continue
        shape, starts, order, placed = _grid(x, np.sqrt(limits[-1]), sides, axes)
        ordered = vectors[seen][order[: len(x)]]
        for a, b, c in np.ndindex(shape[0], shape[1], shape[2]):
            cell = (a * shape[1] + b) * shape[2] + c
            stretches = _runs(shape, starts, a, b, c, runs)
            for i in range(starts[cell], starts[cell + 1]):
                found = 0
                for r in range(stretches):
                    first = max(int(runs[r, 0]), i + 1)  # so that each pair comes once
                    more = max(int(runs[r, 1]) - first, 0)
                    new = squares[found : found + more]
                    _squares(placed, u32(i), first, new, periods, axes)
                    if vectors.shape[1]:
                        _add_products(new, ordered[i], ordered[first:], limits, guesses, sums)
                    found += more
                _tally(squares[:found], limits, guesses, counts)
    return counts, sums


def pair_counts(position: Array, edges: Array, box: Box) -> Array:
    """The pairs in each bin, over all the frames of positions that are inside any box, or NaN.

    A bin holds its upper edge. One that starts at zero holds that too.
    """
    return pair_sums(position, np.empty((position.shape[1], 0)), edges, box)[0]


def pair_sums(position: Array, vectors: Array, edges: Array, box: Box) -> tuple[Array, Array]:
    """The `pair_counts`, and for each bin the sum of the scalar products of its pairs' vectors."""
    limits, dimension = np.asarray(edges, float) ** 2, position.shape[2]
    # A slot earlier than need be, so that rounding can never put the guess beyond the bin.
    guesses = np.searchsorted(limits, np.arange(-1, _SLOTS - 1) * limits[-1] / (_SLOTS - 1))
    sides, axes = kernels.three_sides(box, dimension), tuple(range(dimension))
    position, vectors = (np.array(values, float, order="C") for values in (position, vectors))
    counts, sums = _count(position, vectors, limits, guesses, sides, axes)
    if edges[0] == 0:
        counts[1] += counts[0]
        sums[1] += sums[0]
    return counts[1:], sums[1:]
