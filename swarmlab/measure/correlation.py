"""How far fluctuations of velocity reach."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from swarmlab.core.box import Box, wrapped
from swarmlab.measure.bins import equal_bins, shared_bins, spans
from swarmlab.measure.frames import Frames
from swarmlab.measure.streaming import per_frame


def _correlation(frames: Frames, frame: int, edges: np.ndarray, rounding: float) -> np.ndarray:
    from swarmlab.neighbours.search import histogram

    velocity = frames.velocity[frame]
    known = ~np.isnan(velocity[:, 0])
    if known.sum() < 2:
        return np.full(len(edges) - 1, np.nan)
    fluctuation = velocity[known] - velocity[known].mean(axis=0)
    mean_square = (fluctuation**2).sum(1).mean()
    if mean_square <= (rounding + 1e-13 * abs(velocity[known]).max()) ** 2:
        return np.full(len(edges) - 1, np.nan)
    position = wrapped(frames.position[frame, known], frames.box)
    counts, sums = histogram.pair_sums(position[None], fluctuation, edges, frames.box)
    with np.errstate(invalid="ignore"):
        return sums / counts / mean_square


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
    for frame in np.flatnonzero(frames.present.any(axis=1)).tolist():
        mine = own.get(frame, anywhere)
        places = np.searchsorted(distance, mine.middles)
        values[frame, places] = _correlation(frames, frame, mine.limits, rounding)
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
    lengths = np.full(len(frames.velocity), np.nan)
    rounding, reach = _rounding(frames), spans(frames)
    for frame in np.flatnonzero(frames.present.any(axis=1)).tolist():
        mine = equal_bins(frames, reach[frame], bins)
        values = np.append(1, _correlation(frames, frame, mine.limits, rounding))
        distance = np.append(0, mine.middles)[np.isfinite(values)]
        values = values[np.isfinite(values)]
        if k := np.argmax(values <= 0):  # which is 0 if there is no fall, as values[0] is 1
            lengths[frame] = np.interp(0, values[[k, k - 1]], distance[[k, k - 1]])
    return frames.result("correlation_length", lengths, frames.length_unit)
