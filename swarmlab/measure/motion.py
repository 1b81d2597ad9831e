"""How each animal moves, and where the group is."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from swarmlab.core.box import Box, shortest, wrapped
from swarmlab.measure.frames import Frames, length, mean
from swarmlab.measure.streaming import per_frame


@per_frame
def speed(run: xr.Dataset, *, predators: bool = False) -> xr.DataArray:
    """Measure each animal's speed, `|v|`, which is the length of its velocity.

    A recording's velocity is a central difference, as in trajectorytools (Romero-Ferrero and
    others 2019, Nature Methods 16, 179).

    Args:
        run: a run or a recording.
        predators: True includes predators, which are otherwise left out.

    Returns:
        The speed over (time, individual). It is NaN where the velocity is not known.
    """
    frames = Frames(run, predators)
    return frames.result("speed", length(frames.velocity), frames.per_time(frames.length_unit))


@per_frame
def acceleration(run: xr.Dataset, *, predators: bool = False, box: Box = None) -> xr.DataArray:
    """Measure the size of each animal's acceleration, `|dv/dt|`.

    A run gives the change over one of its own steps, however far apart its frames are. A
    recording's positions are differenced twice, as in trajectorytools, which magnifies the
    tracker's jitter: see `smooth` in `read_tracks`.

    Args:
        run: a run or a recording.
        predators: True includes predators, which are otherwise left out.
        box: a periodic box to use in place of the run's own.

    Returns:
        The size over (time, individual). For a recording it is NaN at the ends and beside a gap.
    """
    frames = Frames(run, predators, box)
    rate = _rate_of_change(frames, lambda before, after: after - before)
    return frames.result("acceleration", length(rate), frames.per_time(frames.length_unit, "²"))


@per_frame
def turning_rate(run: xr.Dataset, *, predators: bool = False, box: Box = None) -> xr.DataArray:
    """Measure how fast each animal turns: the angle between successive velocities, over the time.

    This is the angular speed of Gautrais and others (2009, J. Math. Biol. 58, 429), but in degrees.
    A run gives the turn in one of its own steps, and a recording the turn between its frames. In a
    model's moving frame every heading is +x, so nobody turns.

    Args:
        run: a run or a recording.
        predators: True includes predators, which are otherwise left out.
        box: a periodic box to use in place of the run's own.

    Returns:
        Degrees per time, over (time, individual). In 2D it is positive from x towards y, and
        otherwise it has no sign. It is NaN at rest and, for a recording, at the ends and beside a
        gap.
    """
    frames = Frames(run, predators, box)
    rate = _rate_of_change(frames, _angle)[..., 0]
    if frames.in_moving_frame:
        rate = np.where(frames.present, 0.0, np.nan)
    elif "velocity" in frames.run:
        rate[length(frames.velocity) == 0] = np.nan
    return frames.result("turning_rate", np.degrees(rate), frames.per_time("°"))


def _angle(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """In radians, along a last axis of length 1."""
    along = np.einsum("tis,tis->ti", before, after)
    if before.shape[2] == 2:
        across = before[..., 0] * after[..., 1] - before[..., 1] * after[..., 0]
    else:
        across = length(np.cross(before, after)) if before.shape[2] == 3 else np.zeros_like(along)
    at_rest = (along == 0) & (across == 0)
    return np.where(at_rest, np.nan, np.arctan2(across, along))[..., None]


def _rate_of_change(
    frames: Frames, change: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> np.ndarray:
    """At each frame, the `change` from one velocity to the next, over the time between them."""
    if frames.has_nearby_velocity:
        before, after, duration = frames.own_step()
        return change(before, after) / duration
    gaps = np.diff(frames.time)[:, None, None]
    if frames.has_true_velocity:
        rates = change(frames.velocity[:-1], frames.velocity[1:]) / gaps
        rates, gaps = (_padded(values) for values in (rates, gaps))
        before, after = rates[:-1], rates[1:]
        # The nearer interval weighs more, which keeps the error of second order for uneven times.
        central = before + (after - before) * (gaps[:-1] / (gaps[:-1] + gaps[1:]))
        return np.where(np.isnan(central), np.fmin(before, after), central)
    # The step between two frames gives the velocity halfway between them.
    steps = shortest(np.diff(frames.position, axis=0), frames.box) / gaps
    rates = change(steps[:-1], steps[1:]) / ((gaps[:-1] + gaps[1:]) / 2)
    return _padded(rates)[: len(frames.time)]


def _padded(values: np.ndarray) -> np.ndarray:
    return np.pad(values, ((1, 1), (0, 0), (0, 0)), constant_values=np.nan)


@per_frame
def centroid(run: xr.Dataset, *, predators: bool = False, box: Box = None) -> xr.DataArray:
    """Find the group's centre, which is the mean position of the animals that are present.

    Along a periodic axis of length L it is the circular mean, (L / 2π) arg Σ exp(2πi x / L), of Bai
    and Breen (2008, J. Graphics Tools 13, 53). That says little of a group which fills its box.

    Args:
        run: a run or a recording.
        predators: True includes predators, which are otherwise left out.
        box: a periodic box to use in place of the run's own.

    Returns:
        The centre over (time, space). It is NaN if no animal is present. In a box, the coordinate
        `period` holds the sides, so that a sweep's mean over a window is circular too.
    """
    frames = Frames(run, predators, box)
    centre: Any = np.nan if frames.sides.all() else mean(frames.position, axis=1)
    if frames.box is not None:
        centre = np.where(frames.sides, frames.circular_mean(), centre)
        centre = np.where(np.isnan(centre), np.nan, wrapped(centre, frames.box))
    result = frames.result("centroid", centre, frames.length_unit, space=frames.run["space"].values)
    return result if frames.box is None else result.assign_coords(period=("space", frames.sides))
