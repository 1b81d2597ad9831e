"""What the measures share: a run's arrays, with gaps, predators and the box taken care of."""

import functools
import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from swarmlab.core import checks, dataset
from swarmlab.core.box import Box, checked, lengths, wrapped

_OUTSIDE = (
    "The positions span {:.3g}, so they are wrapped into the run's periodic box of {}. If you have "
    "rescaled them, rescale the box too, with run.assign_attrs(box=...)."
)


class Frames:
    """The animals of a run, as arrays of shape (time, individual, space), NaN where absent."""

    def __init__(self, run: xr.Dataset, predators: bool, box: Box = None) -> None:
        self.run = dataset.checked(run)
        self.single = "time" not in run.dims
        if not predators and dataset.predators(self.run).any():
            self.run = self.run.isel(individual=~dataset.predators(self.run))
        self._given_box = checked(box, self.run.sizes["space"])
        self.present = dataset.present(self.run)
        self.position = self._array("position")
        self.length_unit = self.run.attrs.get("length_unit", "")

    def _array(self, name: str) -> np.ndarray:
        values = np.asarray(self.run.variables[name].values, float)
        known = np.isfinite(values) & self.present[..., None]
        return values if known.all() else np.where(known.all(-1, keepdims=True), values, np.nan)

    @functools.cached_property
    def box(self) -> Box:
        """The box that was given, or else the run's own."""
        if self._given_box is not None:
            return self._given_box
        box, axes = checked(self.run.attrs.get("box")), dataset.axis_numbers(self.run)
        if isinstance(box, tuple) and len(box) > max(axes):  # the run may have lost some axes
            box = tuple(box[axis] for axis in axes)
        box = checked(box, len(axes))
        if box is not None and self.present.any():
            spans = np.nanmax(self.position, (0, 1)) - np.nanmin(self.position, (0, 1))
            sides = lengths(box, len(axes))
            # The margin is for tracking errors at a side.
            if (spans > 1.1 * sides)[sides > 0].any():
                warnings.warn(_OUTSIDE.format(spans.max(), box), stacklevel=4)
        return box

    @property
    def sides(self) -> np.ndarray:
        """The side of the box along each axis, and 0 where it is open."""
        return lengths(self.box, self.position.shape[2])

    @functools.cached_property
    def velocity(self) -> np.ndarray:
        """The velocities, NaN where they are not known."""
        if "velocity" not in self.run:
            raise ValueError(
                "This dataset has no velocity. To take it from the positions, use "
                "run.assign(velocity=run.position.differentiate('time'))."
            )
        return self._array("velocity")

    @property
    def heading(self) -> np.ndarray:
        """Unit velocities. An animal at rest has no heading, so it is NaN."""
        return direction(self.velocity)

    def centred(self) -> np.ndarray:
        """Positions about the group's centre. In a box, that is the circular mean."""
        position = self.position
        if self.box is not None:
            side = np.where(self.sides, self.sides, 1)
            phase = mean(np.exp(2j * np.pi * position / side), axis=1)
            middle = np.angle(phase)[:, None] * side / (2 * np.pi)
            position = np.where(self.sides, (position - middle + side / 2) % side, position)
        return position - mean(position, axis=1)[:, None]

    def trees(self) -> Iterator[tuple[int, np.ndarray, cKDTree]]:
        """For each frame that has animals: its index, who is present, and their k-d tree."""
        for frame, present in enumerate(self.present):
            if (who := np.flatnonzero(present)).size:
                inside = wrapped(self.position[frame, who], self.box)
                yield frame, who, cKDTree(inside, boxsize=self.sides if self.box else None)

    def result(
        self, name: str, values: np.ndarray, unit: str = "", **extra: np.ndarray
    ) -> xr.DataArray:
        """Label values over (time,), (time, individual), or time and the `extra` coordinate."""
        dims = ("time", *extra) if extra else ("time", "individual")[: values.ndim]
        coords = {dim: self.run.variables[dim] for dim in dims if dim in self.run.variables}
        result = xr.DataArray(values, coords | extra, dims, name, {"units": unit} if unit else {})
        return result.isel(time=0) if self.single else result


def mean(values: np.ndarray, axis: int) -> np.ndarray:
    """The mean of what is not NaN, and NaN without a warning where there is nothing."""
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.where(known, values, 0).sum(axis) / known.sum(axis)


def direction(vectors: np.ndarray) -> np.ndarray:
    """Unit vectors, NaN for a vector of zero length."""
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(length > 0, length, np.nan)


def forward(frames: Frames, heading: str) -> np.ndarray:
    """The direction of travel in each frame: the x axis, or the group's mean heading."""
    if checks.choice("heading", heading, ["x", "group"]) == "group":
        return direction(mean(frames.heading, axis=1))
    times, _, dimension = frames.position.shape
    return np.tile(np.eye(dimension)[0], (times, 1))
