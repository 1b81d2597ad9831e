"""Where each animal's nearest neighbour is."""

import numpy as np
import xarray as xr

from swarmlab.core.box import Box, shortest
from swarmlab.measure.frames import Frames, direction, forward
from swarmlab.measure.streaming import per_frame


def _nearest_offset(frames: Frames) -> np.ndarray:
    offset = np.full(frames.position.shape, np.nan)
    for frame, who, tree in frames.trees():
        if len(who) > 1:
            # On a shared spot the second hit may be the animal itself, and zero is right.
            nearest = tree.query(tree.data, k=2)[1][:, 1]
            offset[frame, who] = shortest(tree.data[nearest] - tree.data, frames.box)
    return offset


@per_frame
def nearest_neighbour_distance(
    run: xr.Dataset, *, predators: bool = False, box: Box = None
) -> xr.DataArray:
    """Measure the distance from each animal to the nearest other.

    Args:
        run: a run or a recording.
        predators: True includes predators, which are otherwise left out.
        box: a periodic box to use in place of the run's own.

    Returns:
        The distance over (time, individual). It is NaN for an animal that is absent or alone.
    """
    frames = Frames(run, predators, box)
    distance = np.linalg.norm(_nearest_offset(frames), axis=-1)
    return frames.result("nearest_neighbour_distance", distance, frames.length_unit)


@per_frame
def nearest_neighbour_bearing(
    run: xr.Dataset, *, heading: str = "group", predators: bool = False, box: Box = None
) -> xr.DataArray:
    """Measure the angle from the direction of travel to each animal's nearest neighbour.

    Args:
        run: a run or a recording.
        heading: the direction of travel, which is "group" for the mean heading or "x" for +x.
        predators: True includes predators, which are otherwise left out.
        box: a periodic box to use in place of the run's own.

    Returns:
        Degrees over (time, individual). In 2D the angle runs from −180 to 180, and is positive to
        the left; otherwise it runs from 0 to 180. It is NaN for an animal that is absent, alone or
        on the same spot as its neighbour, and if the group has no heading.
    """
    frames = Frames(run, predators, box)
    to, ahead = direction(_nearest_offset(frames)), forward(frames, heading)[:, None]
    along = (to * ahead).sum(-1)
    if to.shape[-1] == 2:
        across = ahead[..., 0] * to[..., 1] - ahead[..., 1] * to[..., 0]
    else:
        across = np.linalg.norm(to - along[..., None] * ahead, axis=-1)
    return frames.result("nearest_neighbour_bearing", np.degrees(np.arctan2(across, along)), "°")
