"""How far a group's shape is from another."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from swarmlab.core import checks, dataset
from swarmlab.measure.frames import Frames
from swarmlab.measure.streaming import per_frame


@per_frame
def shape_distance(
    run: xr.Dataset, reference: ArrayLike, *, predators: bool = False
) -> xr.DataArray:
    """Measure how far the group's shape is from a reference shape.

    Each frame is first shifted and turned to fit as well as it can, but never mirrored or scaled,
    so a group that moves rigidly keeps its distance. In a periodic box, the group must span less
    than half of each side.

    Args:
        run: a run or a recording.
        reference: a position for each animal that is measured, of shape (individual, space).
        predators: True includes predators, which are otherwise left out.

    Returns:
        The root-mean-square distance of the animals from their places in `reference`, over time.
    """
    frames = Frames(run, predators)
    places = checks.array("reference", reference)
    if isinstance(reference, xr.DataArray):
        places = dataset.in_order(reference).values
    elif places.ndim == 2 and places.shape[1] == run.sizes["space"]:  # its axes are the run's
        places = places[:, np.argsort(dataset.axis_numbers(run))]
    if places.shape != frames.position.shape[1:]:
        wanted = f"a position for each animal, of shape {frames.position.shape[1:]}"
        raise ValueError(f"reference must have {wanted}, but has shape {places.shape}")
    positions = frames.position if frames.box is None else frames.centred()
    distances = [
        _after_rigid_fit(position[present], places[present]) if present.any() else np.nan
        for position, present in zip(positions, frames.present, strict=True)
    ]
    return frames.result("shape_distance", np.array(distances), frames.length_unit)


def _after_rigid_fit(points: np.ndarray, places: np.ndarray) -> float:
    """Kabsch's algorithm, in any dimension."""
    points, places = points - points.mean(axis=0), places - places.mean(axis=0)
    left, _, right = np.linalg.svd(points.T @ places)
    left[:, -1] *= np.linalg.det(left @ right)  # −1 if the best fit would be a mirror image
    return float(np.linalg.norm(points @ left @ right - places) / len(points) ** 0.5)
