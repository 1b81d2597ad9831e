"""Bins of distance that do not depend on where the animals of one run happen to be."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from swarmlab.core import checks
from swarmlab.core.box import smallest_side
from swarmlab.measure.frames import Frames, length
from swarmlab.system import machine

_OCTAVES = 5  # that a count of bins covers in open space
_ROUNDING = 1e-9


class Bins(NamedTuple):
    """The edges of some bins, and the distance that labels each."""

    edges: np.ndarray
    middles: np.ndarray

    @property
    def limits(self) -> np.ndarray:
        """Edges for a count that includes upper limits, so that a bin holds its lower edge."""
        return self.edges * (1 - _ROUNDING)


def spans(frames: Frames) -> np.ndarray:
    """In each frame, the diameter of the ball about the centre that just holds the group."""
    return 2 * np.fmax.reduce(length(frames.centred()), axis=1, initial=0) * (1 + 2 * _ROUNDING)


def equal_bins(frames: Frames, reach: float, bins: int | ArrayLike) -> Bins:
    """The bins with these edges. A count divides half the box or, in open space, the `reach`."""
    if np.ndim(bins) == 0:
        reach = smallest_side(frames.box) / 2 if frames.box else reach or 1.0
        edges = np.linspace(0, reach, _count(frames, bins) + 1)
    else:
        edges = checks.array("bins", bins)
    if edges.ndim != 1 or len(edges) < 2 or edges[0] < 0 or (np.diff(edges) <= 0).any():
        raise ValueError(f"bins must be a count, or rising distances of 0 or more, not {edges}")
    return Bins(edges, (edges[1:] + edges[:-1]) / 2)


def shared_bins(frames: Frames, reach: float, bins: int | ArrayLike) -> Bins:
    """As `equal_bins`, but in open space a count takes bins from one endless geometric series.

    The series depends on the count alone, so groups of any size have the same bins where they
    overlap. The last bin is the one that holds the `reach`.
    """
    if np.ndim(bins) or frames.box:
        return equal_bins(frames, reach, bins)
    count = _count(frames, bins)
    last = round(math.log2(reach or 1.0) * count / _OCTAVES)
    places = np.arange(last - count + 0.5, last + 1, 0.5)
    series = np.array([2.0 ** (place * _OCTAVES / count) for place in places.tolist()])
    return Bins(series[::2], series[1::2])


def _count(frames: Frames, bins: int | ArrayLike) -> int:
    count = checks.count("bins", bins, at_least=1)
    needed = 8.0 * count * (len(frames.position) + 16)  # the result, and one frame's sums
    machine.must_fit(needed, f"{count:,} bins", "Use fewer.")
    return count
