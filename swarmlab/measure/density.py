"""How evenly the animals are spread."""

import itertools
import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from swarmlab.core.box import Box, smallest_side, wrapped
from swarmlab.measure.bins import shared_bins, spans
from swarmlab.measure.frames import Frames, direction
from swarmlab.measure.region import Region, obstacles, regions

_BALL = {1: 2, 2: np.pi, 3: 4 * np.pi / 3}  # the volume of a ball of radius 1, by dimension
_PROBES = 2**15  # over all frames, to find how much of each shell is inside the group


def pair_correlation(
    run: xr.Dataset, bins: int | ArrayLike = 20, *, predators: bool = False, box: Box = None
) -> xr.DataArray:
    """Measure g(r): the number of pairs at each distance, over the number in an ideal gas.

    A gas of N animals in the volume V has N (N − 1) / 2 × (the bin's shell) / V such pairs (Hansen
    and McDonald, Theory of Simple Liquids). Both counts are summed over the frames.

    In open space or a tank, the gas fills the group's convex hull, less any obstacles, and only the
    part of a shell that lies inside counts. The animals at the hull's corners mark that edge, and
    are in neither count.

    Args:
        run: a run or a recording.
        bins: as in `velocity_correlation`, but a count reaches half the group's span. In a box they
            may reach half its smallest side. A bin holds its lower edge. The time taken grows with
            the number of pairs within the last edge.
        predators: True includes predators, which are otherwise left out.
        box: a periodic box to use in place of the run's own.

    Returns:
        g over "distance", which is the middle of each bin. It is NaN where the gas has no pairs,
        as in a group that has fewer than two animals inside its hull.
    """
    from swarmlab.neighbours.search.histogram import pair_counts  # numba is slow to import

    frames = Frames(run, predators, box)
    dimension = frames.position.shape[2]
    chosen = shared_bins(frames, 0 if frames.box else spans(frames).max(initial=0) / 2, bins)
    edges, half = chosen.edges, smallest_side(frames.box) / 2
    if edges[-1] > half * (1 + 1e-9):
        raise ValueError(f"bins reach {edges[-1]:g}, but in this box they must end by {half:g}")
    if _has_no_edge(frames):
        position = np.where(frames.present[..., None], wrapped(frames.position, frames.box), np.nan)
        counts, sizes = pair_counts(position, chosen.limits, frames.box), frames.present.sum(axis=1)
        density = np.full(len(counts), sizes @ (sizes - 1) / 2 / frames.sides.prod())
    else:
        counts, density = np.zeros((2, len(edges) - 1))
        rng, probes = np.random.default_rng(0), 64 + _PROBES // max(len(frames.position), 1)
        for region in regions(frames):
            counts += pair_counts(region.animals[None], chosen.limits, frames.box)
            pairs = math.comb(len(region.animals), 2)
            density += pairs / region.volume(rng) * _share_inside(region, edges, probes, rng)
    expected = density * np.diff(_BALL[dimension] * edges**dimension)
    values = counts / np.where(expected > 0, expected, np.nan)
    distance = "distance", chosen.middles, frames.length_attrs
    return xr.DataArray(values, {"distance": distance}, "distance", "pair_correlation")


def _has_no_edge(frames: Frames) -> bool:
    return bool(frames.sides.all()) and not obstacles(frames)


def _share_inside(
    region: Region, edges: np.ndarray, probes: int, rng: np.random.Generator
) -> np.ndarray:
    """For each bin, the mean share of its shell about a point of the region that is inside too."""
    centres = region.gas(probes, rng)
    centres = centres[region.holds(centres)]
    count, dimension = centres.shape
    outward = direction(rng.normal(size=centres.shape)) @ region.axes
    powers = edges[:, None] ** dimension  # in which a shell's points are spread evenly
    radii = (powers[:-1] + np.diff(powers, axis=0) * rng.random(count)) ** (1 / dimension)
    return region.holds(centres + radii[..., None] * outward).sum(axis=1) / max(count, 1)


def number_fluctuations(
    run: xr.Dataset, *, predators: bool = False, box: Box = None
) -> xr.DataArray:
    """Measure how much the number of animals in a window varies, for windows of several sizes.

    The space is cut into equal windows, ever finer. ΔN is the standard deviation of their counts
    about each frame's mean count ⟨N⟩. It grows as ⟨N⟩^½ in a gas, and faster in a flock: these are
    the giant fluctuations of Chaté and others (2008, Phys. Rev. E 77, 046113). With only k windows,
    the fixed total lowers ΔN by the factor √(1 − 1/k).

    In open space or a tank, the windows are cubes that turn with the group and hold 1, 2, 4, …
    animals on average. Only those count that lie inside its convex hull and clear of obstacles. A
    group that is denser at its centre shows that as a fluctuation too.

    Args:
        run: a run or a recording.
        predators: True includes predators, which are otherwise left out.
        box: a periodic box to use in place of the run's own.

    Returns:
        ΔN over "count", which is ⟨N⟩, from about 1 upwards. The coordinate `windows` is k.
    """
    frames = Frames(run, predators, box)
    # Where animals come and go, windows that divide the box would have other counts in each run.
    size_is_fixed = frames.present.all() and "present" not in frames.run
    if _has_no_edge(frames) and size_is_fixed and frames.present.size:
        counts, windows, variances = _in_the_box(frames)
    else:
        counts, windows, variances = _in_the_regions(frames)
    coords = {"count": counts, "windows": ("count", windows)}
    return xr.DataArray(np.sqrt(abs(variances)), coords, "count", "number_fluctuations")


def _in_the_box(frames: Frames) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For windows that divide the box: their mean counts, their numbers, and the variances."""
    times, size, dimension = frames.position.shape
    axes = np.moveaxis(wrapped(frames.position, frames.box) / frames.sides, 2, 0).copy()
    finest = max(math.floor(size ** (1 / dimension) + 1e-9), 2)
    cuts = np.unique(np.geomspace(2, finest, round(2 * np.log2(finest))).round().astype(int))[::-1]
    windows, squares = cuts**dimension, []
    for cut in cuts:
        window = np.arange(times)[:, None]
        for axis in axes:
            window = window * cut + (axis * cut).astype(int)
        counts = np.bincount(window.ravel())
        squares.append(counts @ counts)
    return size / windows, windows, np.array(squares) / (times * windows) - (size / windows) ** 2


def _in_the_regions(frames: Frames) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same for windows of each mean count, wherever they fit in a frame's region."""
    means = 2.0 ** np.arange(frames.position.shape[1].bit_length())
    fitted, squares, shares = np.zeros((3, len(means)))
    rng = np.random.default_rng(0)
    for region in regions(frames):
        size, dimension = region.animals.shape
        room_for_one = region.volume(rng) / size
        for k, mean in enumerate(means[means <= size / 4]):
            counts = _window_counts(region, (mean * room_for_one) ** (1 / dimension))
            fitted[k] += len(counts)
            squares[k] += ((counts - mean) ** 2).sum()
            shares[k] += len(counts) * mean / size
    some = fitted > 0
    return means[some], fitted[some] / shares[some], squares[some] / fitted[some]


def _window_counts(region: Region, side: float) -> np.ndarray:
    """The number of animals in each cube of a grid that lies in the region."""
    cuts = ((region.high - region.low) // side).astype(int)
    if not cuts.all():
        return np.zeros(0)
    first = (region.low + region.high - side * cuts) / 2
    lines = [start + side * np.arange(cut + 1) for start, cut in zip(first, cuts, strict=True)]
    counts = np.histogramdd((region.animals - region.origin) @ region.axes.T, lines)[0]
    nodes = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    inside = region.holds(region.origin + nodes @ region.axes)
    middles, reach = nodes[(slice(-1),) * len(cuts)] + side / 2, side * len(cuts) ** 0.5 / 2
    corners = itertools.product([slice(-1), slice(1, None)], repeat=len(cuts))
    fits = np.all([inside[corner] for corner in corners], axis=0)
    return counts[fits & region.is_clear(region.origin + middles @ region.axes, reach)]
