"""How a group moves and is shaped, as a whole."""

import itertools

import numpy as np
import xarray as xr

from swarmlab.core import checks
from swarmlab.core.box import Box
from swarmlab.measure.frames import Frames, direction, forward, mean
from swarmlab.measure.streaming import per_frame

_CLEAR = 0.65  # the order above which a group is usually called a mill


@per_frame
def polarisation(run: xr.Dataset, *, predators: bool = False) -> xr.DataArray:
    """Measure how well the animals are aligned, as the length of their mean heading.

    A heading is a unit velocity. An animal at rest has none, and is left out. In a model's moving
    frame every heading is +x.

    Args:
        run: a run or a recording.
        predators: True includes predators, which are otherwise left out.

    Returns:
        A number from 0 to 1, over time. It is 1 if all head one way, and near 0 if at random.
    """
    frames = Frames(run, predators)
    return frames.result("polarisation", np.linalg.norm(mean(frames.heading, axis=1), axis=-1))


@per_frame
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
    values = _rotation(frames.centred(), frames.heading)
    if frames.box is not None:
        # The circular mean of a ring that is wider than three quarters of a side is on its far
        # side. So the opposite points are tried too, and count if they show a clear mill.
        middle = frames.circular_mean()
        for shift in list(itertools.product(*[sorted({0, side / 2}) for side in frames.sides]))[1:]:
            other = _rotation(frames.centred(middle + shift), frames.heading)
            values = np.where((other > _CLEAR) & (other > values), other, values)
    return frames.result("milling", values)


def _rotation(centred: np.ndarray, heading: np.ndarray) -> np.ndarray:
    padding = (0, 0), (0, 0), (0, 3 - centred.shape[2])
    spin = np.cross(np.pad(direction(centred), padding), np.pad(heading, padding))
    return np.linalg.norm(mean(spin, axis=1), axis=-1)


@per_frame
def collective_state(
    run: xr.Dataset,
    high: float = 0.65,
    low: float = 0.35,
    *,
    predators: bool = False,
    box: Box = None,
) -> xr.DataArray:
    """Name the group's state, as Tunstrøm and others do (2013, PLoS Comput. Biol. 9, e1002915).

    It is "polarised" or a "mill" where `polarisation` or `milling` is above `high` and the other is
    under `low`. It is a "swarm" where both are under `low`, and otherwise in "transition".

    Args:
        run: a run or a recording.
        high, low: the two thresholds, between 0 and 1.
        predators: True includes predators, which are otherwise left out.
        box: a periodic box to use in place of the run's own.

    Returns:
        The state's name, over time. It is "" where an order is not known, as when all are at rest.
    """
    low = checks.number("low", low, at_least=0, at_most=1)
    high = checks.number("high", high, at_least=low, at_most=1)
    aligned = polarisation(run, predators=predators)
    p, m = aligned.values, milling(run, predators=predators, box=box).values
    cases = {
        "": np.isnan(p + m),
        "polarised": (p > high) & (m < low),
        "mill": (m > high) & (p < low),
        "swarm": (p < low) & (m < low),
    }
    names = np.select(list(cases.values()), list(cases), "transition")
    return aligned.copy(data=names).rename("collective_state")


@per_frame
def elongation(
    run: xr.Dataset, *, heading: str = "group", predators: bool = False, box: Box = None
) -> xr.DataArray:
    """Measure the group's width across its direction of travel, divided by its length along it.

    In 3D the width is the larger of the horizontal and the vertical one.

    Args:
        run: a run or a recording.
        heading: the direction of travel, which is "group" for the mean heading or "x" for +x.
        predators: True includes predators, which are otherwise left out.
        box: a periodic box to use in place of the run's own.

    Returns:
        The ratio over time. It is 0 for a single file, and above 1 for a broad front. It is NaN if
        the group has no heading, as when all are at rest.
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
