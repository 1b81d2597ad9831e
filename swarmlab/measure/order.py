"""How a group moves and is shaped, as a whole."""

import numpy as np
import xarray as xr

from swarmlab.core.box import Box
from swarmlab.measure.frames import Frames, direction, forward, mean


def polarisation(run: xr.Dataset, *, predators: bool = False) -> xr.DataArray:
    """Measure how well the animals are aligned, as the length of their mean heading.

    A heading is a unit velocity. An animal at rest has none, and is left out.

    Args:
        run: a run or a recording.
        predators: True includes predators, which are otherwise left out.

    Returns:
        A number from 0 to 1, over time. It is 1 if all head one way, and near 0 if at random.
    """
    frames = Frames(run, predators)
    return frames.result("polarisation", np.linalg.norm(mean(frames.heading, axis=1), axis=-1))


def milling(run: xr.Dataset, *, predators: bool = False, box: Box = None) -> xr.DataArray:
    """Measure how much the animals circle the group's centre, as the length of the mean of r̂ × v̂.

    Here r̂ is the unit vector from the centre to an animal, and v̂ is its heading.

    Args:
        run: a run or a recording.
        predators: True includes predators, which are otherwise left out.
        box: a periodic box to use in place of the run's own.

    Returns:
        A number from 0 to 1, over time. It is 1 in a perfect mill.
    """
    frames = Frames(run, predators, box)
    padding = (0, 0), (0, 0), (0, 3 - frames.position.shape[2])
    spin = np.cross(np.pad(direction(frames.centred()), padding), np.pad(frames.heading, padding))
    return frames.result("milling", np.linalg.norm(mean(spin, axis=1), axis=-1))


def elongation(
    run: xr.Dataset, *, heading: str = "x", predators: bool = False, box: Box = None
) -> xr.DataArray:
    """Measure the group's width across its direction of travel, divided by its length along it.

    In 3D the width is the larger of the horizontal and the vertical one.

    Args:
        run: a run or a recording.
        heading: the direction of travel, which is "x" for +x or "group" for the mean heading.
        predators: True includes predators, which are otherwise left out.
        box: a periodic box to use in place of the run's own.

    Returns:
        The ratio over time. It is 0 for a single file, and above 1 for a broad front.
    """
    frames = Frames(run, predators, box)
    position, ahead = frames.centred(), forward(frames, heading)
    axes = [ahead]
    if ahead.shape[1] == 2:
        axes.append(ahead[:, ::-1] * [-1, 1])
    elif ahead.shape[1] == 3:
        vertical = (ahead[:, :2] == 0).all(axis=1, keepdims=True)
        side = np.where(vertical, [1, 0, 0], direction(np.cross([0, 0, 1], ahead)))
        axes += [side, np.cross(ahead, side)]
    along = np.einsum("tis,ats->ati", position, axes)
    length, *widths = np.fmax.reduce(along, axis=-1) - np.fmin.reduce(along, axis=-1)
    width = np.max(widths, axis=0) if widths else np.zeros_like(length)
    with np.errstate(divide="ignore", invalid="ignore"):
        return frames.result("elongation", width / length)


def binder_cumulant(order: xr.DataArray, dim: str = "time") -> xr.DataArray:
    """Compute Binder's cumulant, 1 − ⟨P⁴⟩ / (3 ⟨P²⟩²), of an order parameter P.

    Args:
        order: a series of P, such as the polarisation.
        dim: the dimension along which to average.

    Returns:
        The cumulant, over the other dimensions of `order`. It is 2/3 for a constant P above zero.
    """
    return (1 - (order**4).mean(dim) / (3 * (order**2).mean(dim) ** 2)).rename("binder_cumulant")
