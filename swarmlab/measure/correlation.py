"""How far fluctuations of velocity reach."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from swarmlab.core.box import Box
from swarmlab.measure.bins import equal_bins, shared_bins, spans
from swarmlab.measure.frames import Frames
from swarmlab.measure.streaming import per_frame


def _correlation(
    tree: cKDTree, velocity: np.ndarray, edges: np.ndarray, rounding: float
) -> np.ndarray:
    known = ~np.isnan(velocity[:, 0])
    if known.sum() < 2:
        return np.full(len(edges) - 1, np.nan)
    fluctuation = np.where(known[:, None], velocity - velocity[known].mean(axis=0), 0)
    mean_square = (fluctuation[known] ** 2).sum(1).mean()
    if mean_square <= (rounding + 1e-13 * abs(velocity[known]).max()) ** 2:
        return np.full(len(edges) - 1, np.nan)
    # The tree counts two animals on one spot together with each animal and itself.
    spot_is_shared = edges[0] == 0 and tree.count_neighbors(tree, 0) > tree.n

    def over_pairs(weights: np.ndarray) -> np.ndarray:
        """For each bin, the sum over its pairs of the product of the two animals' weights."""
        weights = np.ascontiguousarray(weights, float)
        sums = tree.count_neighbors(tree, edges, weights=weights, cumulative=False)
        if spot_is_shared:
            sums[1] += sums[0] - weights @ weights
        return sums[1:]

    with np.errstate(divide="ignore", invalid="ignore"):
        return sum(map(over_pairs, fluctuation.T)) / over_pairs(known) / mean_square


def _rounding(frames: Frames) -> float:
    """The error that rounded positions leave in velocities which are their differences."""
    if frames.has_true_velocity or not frames.present.any():
        return 0.0
    gaps = abs(np.diff(frames.run["time"].values.astype(float)))
    step = gaps[gaps > 0].min() if gaps.any() else 1 / frames.run.attrs.get("fps", 1)
    return 1e-15 * np.nanmax(abs(frames.position)) / step


@per_frame
def velocity_correlation(
    run: xr.Dataset, bins: int | ArrayLike = 20, *, predators: bool = False, box: Box = None
) -> xr.DataArray:
    """Measure how alike two animals' fluctuations of velocity are, by their distance apart.

    A fluctuation is an animal's velocity minus the group's mean. The time taken grows nearly as the
    square of the group.

    Args:
        run: a run or a recording.
        bins: a list of edges, or a count. In a box, that many equal bins reach half its smallest
            side. In open space they grow by equal factors, from 1/32 of the frame's span to all of
            it, and come from one series, so that all frames and runs share them.
        predators: True includes predators, which are otherwise left out.
        box: a periodic box to use in place of the run's own.

    Returns:
        The mean scalar product of two fluctuations, over (time, distance). It is divided by the
        mean square, so it is 1 for an animal with itself. `distance` is the middle of each bin, and
        a bin with no pairs is NaN. So is a frame in which all velocities are the same.
    """
    frames = Frames(run, predators, box)
    velocity, rounding = frames.velocity, _rounding(frames)
    # A frame's own span sets its bins, so that its values do not depend on the other frames.
    reach = spans(frames)
    own = {
        frame: shared_bins(frames, reach[frame], bins) for frame in np.flatnonzero(reach).tolist()
    }
    anywhere = shared_bins(frames, reach.max(initial=0), bins)
    distance = np.unique([one.middles for one in (anywhere, *own.values())])
    values = np.full((len(velocity), len(distance)), np.nan)
    for frame, who, tree in frames.trees():
        mine = own.get(frame, anywhere)
        places = np.searchsorted(distance, mine.middles)
        values[frame, places] = _correlation(tree, velocity[frame, who], mine.limits, rounding)
    result = frames.result("velocity_correlation", values, distance=distance)
    result["distance"].attrs = frames.length_attrs
    return result


@per_frame
def correlation_length(
    run: xr.Dataset, bins: int | ArrayLike = 20, *, predators: bool = False, box: Box = None
) -> xr.DataArray:
    """Find the distance at which `velocity_correlation` first falls through zero.

    Args:
        run: a run or a recording.
        bins: as in `velocity_correlation`, but in open space a count divides each span equally.
        predators: True includes predators, which are otherwise left out.
        box: a periodic box to use in place of the run's own.

    Returns:
        The distance over time, interpolated between bins. It is NaN if there is no such fall.
    """
    frames = Frames(run, predators, box)
    lengths, velocity = np.full(len(frames.position), np.nan), frames.velocity
    rounding, reach = _rounding(frames), spans(frames)
    for frame, who, tree in frames.trees():
        mine = equal_bins(frames, reach[frame], bins)
        values = np.append(1, _correlation(tree, velocity[frame, who], mine.limits, rounding))
        distance = np.append(0, mine.middles)[np.isfinite(values)]
        values = values[np.isfinite(values)]
        if k := np.argmax(values <= 0):  # which is 0 if there is no fall, as values[0] is 1
            lengths[frame] = np.interp(0, values[[k, k - 1]], distance[[k, k - 1]])
    return frames.result("correlation_length", lengths, frames.length_unit)
