"""How a group moves and is shaped, as a whole."""

import numpy as np
import xarray as xr

from swarmlab.core.box import Box
from swarmlab.measure.frames import Frames, direction, forward, mean


def polarisation(run: xr.Dataset, *, predators: bool = False) -> xr.DataArray:
    """The length of the mean heading, over time: 1 if all move alike, near 0 if at random."""
    frames = Frames(run, predators)
    return frames.result("polarisation", np.linalg.norm(mean(frames.heading, axis=1), axis=-1))


def milling(run: xr.Dataset, *, predators: bool = False, box: Box = None) -> xr.DataArray:
    """The length of the mean of r̂ × v̂ about the group's centre, over time: 1 in a perfect mill."""
    frames = Frames(run, predators, box)
    padding = (0, 0), (0, 0), (0, 3 - frames.position.shape[2])
    spin = np.cross(np.pad(direction(frames.centred()), padding), np.pad(frames.heading, padding))
    return frames.result("milling", np.linalg.norm(mean(spin, axis=1), axis=-1))


def elongation(
    run: xr.Dataset, *, heading: str = "x", predators: bool = False, box: Box = None
) -> xr.DataArray:
    """The group's width over its length, over time: 0 for a file, above 1 for a broad front.

    The length is taken along "x" or the "group"'s mean heading. In 3D the width is the larger of
    the horizontal and the vertical one.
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
    with np.errstate(divide="ignore", invalid="ignore"):
        return frames.result("elongation", np.max([0 * length, *widths], axis=0) / length)


def binder_cumulant(order: xr.DataArray, dim: str = "time") -> xr.DataArray:
    """1 − ⟨P⁴⟩ / (3 ⟨P²⟩²) of a series P, such as the polarisation, along `dim`."""
    return (1 - (order**4).mean(dim) / (3 * (order**2).mean(dim) ** 2)).rename("binder_cumulant")
