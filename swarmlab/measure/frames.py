"""What the measures share: a run's arrays, with gaps, predators and the box taken care of."""

import functools
from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from swarmlab.core import checks, dataset
from swarmlab.core.box import Box, checked, lengths, wrapped

_OUTSIDE = (
    "The positions span {:.3g}, which is more than the periodic box of {}. If you have rescaled "
    "them, rescale the box too, as swarmlab.rescale does. If they are unwrapped, take the box away "
    "with run.assign_attrs(box=None)."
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
        self.length_unit = self.run.attrs.get("length_unit", "")
        self.time_unit = self.run.attrs.get("time_unit", "")
        self.length_attrs = {"units": self.length_unit} if self.length_unit else {}
        self.time_attrs = {"units": self.time_unit} if self.time_unit else {}

    def vectors(self, name: str) -> np.ndarray:
        """A variable over space, in which a vector is either finite or wholly NaN."""
        values = np.asarray(self.run.variables[name].values, float)
        known = dataset.finite(values) & self.present
        if known.all() or np.isnan(values[~known]).all():
            return values
        return np.where(known[..., None], values, np.nan)

    @functools.cached_property
    def position(self) -> np.ndarray:
        """The positions."""
        return self.vectors("position")

    @functools.cached_property
    def time(self) -> np.ndarray:
        """The times, which must be numbers that rise."""
        time = self.run["time"].values
        if time.dtype.kind not in "iuf" or not (np.diff(time) > 0).all():
            raise ValueError(
                "This measure needs times that are numbers, each later than the last. Try "
                "run.sortby('time').drop_duplicates('time')."
            )
        return time.astype(float)

    def per_time(self, unit: str, power: str = "") -> str:
        """The unit of a rate, such as "cm/s". It is empty if neither unit is known."""
        time = "frame" if self.time_unit == "frames" else self.time_unit
        return f"{unit or 'length'}/{time or 'time'}{power}" if unit or time else ""

    @property
    def has_true_velocity(self) -> bool:
        """Whether the velocities are a model's own, and not differences of the positions."""
        return "velocity" in self.run and self.run.attrs.get("velocity") != "differences"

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
            spans = np.array([np.nanmax(axis) - np.nanmin(axis) for axis in self.position.T])
            sides = lengths(box, len(axes))
            # The margin is for tracking errors at a side.
            if (spans > 1.1 * sides)[sides > 0].any():
                raise ValueError(_OUTSIDE.format(spans.max(), box))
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
        return self.vectors("velocity")

    @property
    def in_moving_frame(self) -> bool:
        """Whether the run is seen from a frame that travels with the group along +x."""
        return bool(self.run.attrs.get("moving_frame"))

    @functools.cached_property
    def heading(self) -> np.ndarray:
        """Unit velocities, NaN at rest. In a moving frame every animal heads along +x."""
        if self.in_moving_frame:
            return np.where(self.present[..., None], np.eye(self.position.shape[2])[0], np.nan)
        return direction(self.velocity)

    @property
    def has_nearby_velocity(self) -> bool:
        """Whether each frame holds a second velocity, from a step of the run that is beside it."""
        names = {dataset.NEARBY_VELOCITY, dataset.NEARBY_TIME}
        return self.has_true_velocity and names <= self.run.variables.keys()

    def own_step(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The velocities before and after the step beside each frame, and how long it is."""
        later_by = self.run.variables[dataset.NEARBY_TIME].values[:, None, None]
        nearby = self.vectors(dataset.NEARBY_VELOCITY)
        before = np.where(later_by > 0, self.velocity, nearby)
        after = np.where(later_by > 0, nearby, self.velocity)
        return before, after, np.where(later_by == 0, np.nan, abs(later_by))

    def circular_mean(self) -> np.ndarray:
        """The group's centre along each periodic axis, within half a side of zero."""
        radius = np.where(self.sides, self.sides, 1) / (2 * np.pi)
        # With the animals along the last axis, the sums are several times as fast.
        angle = np.ascontiguousarray(self.position.swapaxes(1, 2)) / radius[:, None]
        # One tangent of the half angle gives both the sine and the cosine, in half the time.
        half = np.tan(angle / 2)
        weight = 2 / (1 + half * half)
        return np.arctan2(mean(half * weight, axis=2), mean(weight, axis=2) - 1) * radius

    def centred(self, middle: np.ndarray | None = None) -> np.ndarray:
        """Positions about the group's centre.

        In a box, the group is first made whole about its circular mean, or another `middle`.
        """
        position = self.position
        if self.box is not None:
            side = np.where(self.sides, self.sides, 1)
            middle = (self.circular_mean() if middle is None else middle)[:, None]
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
        if self.time_unit and "time" in coords:  # so that xarray's own plots label that axis
            coords["time"] = xr.Variable("time", coords["time"].values, self.time_attrs)
        result = xr.DataArray(values, coords | extra, dims, name, {"units": unit} if unit else {})
        return result.isel(time=0) if self.single else result


def mean(values: np.ndarray, axis: int) -> np.ndarray:
    """The mean of what is not NaN, and NaN without a warning where there is nothing."""
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        if known.all():
            return values.sum(axis) / values.shape[axis]
        return np.where(known, values, 0).sum(axis) / known.sum(axis)


def length(vectors: np.ndarray) -> np.ndarray:
    """The length of each vector. It is several times as fast as NumPy's `norm`."""
    return np.sqrt(sum(axis * axis for axis in np.moveaxis(vectors, -1, 0)))


def direction(vectors: np.ndarray) -> np.ndarray:
    """Unit vectors, NaN for a vector of zero length."""
    lengths = length(vectors)[..., None]
    return vectors / np.where(lengths > 0, lengths, np.nan)


def forward(frames: Frames, heading: str) -> np.ndarray:
    """The direction of travel in each frame: the group's mean heading, or the x axis."""
    if checks.choice("heading", heading, ["group", "x"]) == "x":
        times, _, dimension = frames.position.shape
        return np.tile(np.eye(dimension)[0], (times, 1))
    if "velocity" not in frames.run and not frames.in_moving_frame:
        raise ValueError(
            'This dataset has no velocity, so its group has no heading. Pass heading="x" to '
            "measure from the x axis."
        )
    return direction(mean(frames.heading, axis=1))
