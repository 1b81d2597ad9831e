"""How evenly the animals are spread."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull, QhullError

from swarmlab.core.box import Box, smallest_side, wrapped
from swarmlab.measure.correlation import bin_edges
from swarmlab.measure.frames import Frames, mean

_BALL = {1: 2, 2: np.pi, 3: 4 * np.pi / 3}  # the volume of a ball of radius 1, by dimension
# Along an open axis, windows reach this many standard deviations from the centre. The corners
# of their square then just lie within a group that is an even disc.
_MIDDLE = 1.25


def pair_correlation(
    run: xr.Dataset, bins: int | ArrayLike = 20, *, predators: bool = False, box: Box = None
) -> xr.DataArray:
    """Measure g(r): the number of pairs at each distance, over the number in an ideal gas.

    A gas of N animals in the volume V has N (N − 1) / 2 × (the bin's shell) / V such pairs (Hansen
    and McDonald, Theory of Simple Liquids). Both counts are summed over the frames.

    In open space V is that of the group's convex hull, and there is **no correction for the edge**.
    An animal there lacks neighbours outside, so g falls below 1 as r nears the group's size. Trust
    only distances well under that. The attribute `edge` says which case holds.

    Args:
        run: a run or a recording.
        bins: as in `velocity_correlation`. In a box they may reach half its smallest side. The time
            taken grows with the number of pairs within the last edge.
        predators: True includes predators, which are otherwise left out.
        box: a periodic box to use in place of the run's own.

    Returns:
        g over "distance", which is the middle of each bin.
    """
    from swarmlab.neighbours.search.histogram import pair_counts  # numba is slow to import

    frames = Frames(run, predators, box)
    position, dimension = wrapped(frames.position, frames.box), frames.position.shape[2]
    position = np.where(frames.present[..., None], position, np.nan) if frames.box else position
    spread = np.nanmax(np.linalg.norm(_spans(frames), axis=1), initial=0) if not frames.box else 0
    edges = bin_edges(frames, spread, bins)
    if edges[-1] > smallest_side(frames.box) / 2 * (1 + 1e-9):
        half = smallest_side(frames.box) / 2
        raise ValueError(f"bins reach {edges[-1]:g}, but in this box they must end by {half:g}")
    volumes, sizes = _volumes(frames), frames.present.sum(axis=1)
    usable = volumes > 0
    counts = pair_counts(position if usable.all() else position[usable], edges, frames.box)
    density = (sizes * (sizes - 1) / 2)[usable] @ (1 / volumes[usable])
    values = counts / np.diff(_BALL[dimension] * edges**dimension) / (density or np.nan)
    distance = "distance", (edges[1:] + edges[:-1]) / 2, frames.length_attrs
    edge = "none: the box is periodic" if frames.sides.all() else "not corrected for"
    return xr.DataArray(
        values, {"distance": distance}, "distance", "pair_correlation", {"edge": edge}
    )


def _spans(frames: Frames) -> np.ndarray:
    """The group's size along each axis, over (time, space)."""
    by_axis = frames.position.swapaxes(1, 2)
    return np.fmax.reduce(by_axis, axis=2) - np.fmin.reduce(by_axis, axis=2)


def _volumes(frames: Frames) -> np.ndarray:
    """In each frame, the box's volume. Where it is open, the group's own. A flat group has none."""
    if frames.sides.all():
        return np.full(len(frames.position), frames.sides.prod())
    if frames.box is not None or len(frames.sides) == 1:
        return np.where(frames.sides, frames.sides, _spans(frames)).prod(axis=1)

    def hull(points: np.ndarray) -> float:
        try:
            return ConvexHull(points - points[0]).volume if len(points) else 0.0
        except QhullError:
            return 0.0

    return np.array(
        [hull(x[seen]) for x, seen in zip(frames.position, frames.present, strict=True)]
    )


def number_fluctuations(
    run: xr.Dataset, *, predators: bool = False, box: Box = None
) -> xr.DataArray:
    """Measure how much the number of animals in a window varies, for windows of several sizes.

    The space is cut into equal windows, ever finer. ΔN is the standard deviation of their counts
    about each frame's mean count ⟨N⟩. It grows as ⟨N⟩^½ in a gas, and faster in a flock: these are
    the giant fluctuations of Chaté and others (2008, Phys. Rev. E 77, 046113). With only k windows,
    the fixed total lowers ΔN by the factor √(1 − 1/k).

    Along an open axis, the windows cover the middle of the group. A group that is denser at its
    centre then shows that as a fluctuation too.

    Args:
        run: a run or a recording.
        predators: True includes predators, which are otherwise left out.
        box: a periodic box to use in place of the run's own.

    Returns:
        ΔN over "count", which is ⟨N⟩, from about 1 upwards. The coordinate `windows` is k.
    """
    frames = Frames(run, predators, box)
    shares = wrapped(frames.position, frames.box) / np.where(frames.sides, frames.sides, 1)
    if not frames.sides.all():
        centred = frames.centred()
        width = 2 * _MIDDLE * np.sqrt(mean(centred**2, axis=1))[:, None]
        shares = np.where(frames.sides, shares, 0.5 + centred / np.where(width > 0, width, np.nan))
    inside = frames.present.copy()
    for axis in shares.transpose(2, 0, 1):
        inside &= (axis >= 0) & (axis < 1)
    filled = inside.any(axis=1)
    frame, axes = np.nonzero(inside[filled])[0], np.ascontiguousarray(shares[inside].T)
    totals = inside[filled].sum(axis=1)
    typical = totals.mean() if len(totals) else np.nan
    finest = max(math.floor(np.nan_to_num(typical) ** (1 / len(axes)) + 1e-9), 2)
    cuts = np.unique(np.geomspace(2, finest, round(2 * np.log2(finest))).round().astype(int))[::-1]
    windows, deviations = cuts ** len(axes), []
    for cut, count in zip(cuts, windows, strict=True):
        window = frame
        for axis in axes:
            window = window * cut + (axis * cut).astype(int)
        counts = np.bincount(window)
        variance = (counts @ counts - totals @ totals / count) / (len(totals) * count or np.nan)
        deviations.append(np.sqrt(abs(variance)))
    coords = {"count": typical / windows, "windows": ("count", windows)}
    return xr.DataArray(deviations, coords, "count", "number_fluctuations")
