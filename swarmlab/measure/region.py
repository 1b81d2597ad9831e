"""The part of space that a group fills, for the measures that must allow for its edge."""

import json
from collections.abc import Iterator

import numpy as np
import scipy.linalg
from scipy.spatial import ConvexHull, QhullError

from swarmlab.core.box import Box, lengths, wrapped
from swarmlab.measure.frames import Frames


class Region:
    """One frame's convex hull along the open axes and the box along the others, less obstacles.

    Given the hull of an ideal gas, the animals inside it are spread evenly over it. Those at its
    corners are not, so they only mark the edge.

    Attributes:
        origin, axes: a point and a row for each axis, which turn and move with the group.
        low, high: the corners of a cuboid about the region, along those axes.
        animals: the positions of those that are inside.
    """

    def __init__(self, points: np.ndarray, box: Box, obstacles: list[np.ndarray]) -> None:
        self._box, self._obstacles = box, obstacles
        sides = lengths(box, points.shape[1])
        self._open = is_open = sides == 0
        corners, self._faces, volume = _hull(points[:, is_open])
        self._hull_volume = volume * sides[~is_open].prod()
        self.origin, self.axes = np.zeros(len(sides)), np.eye(len(sides))
        self.low, self.high = np.zeros(len(sides)), sides
        if is_open.any():
            self.origin[is_open] = points[corners][:, is_open].mean(axis=0)
            arms = (points[corners] - self.origin)[:, is_open]
            # The first axis points to the farthest corner, and the next to the farthest from that.
            turn, upper, _ = scipy.linalg.qr(arms.T, pivoting=True)
            turn *= np.sign(upper.diagonal())
            self.axes[np.ix_(is_open, is_open)] = turn.T
            self.low[is_open], self.high[is_open] = (arms @ turn).min(0), (arms @ turn).max(0)
        inner = np.delete(points, corners, axis=0)
        self.animals = inner[self.is_clear(inner)]

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Whether each point is in the region."""
        return _within(self._faces, points[..., self._open]) & self.is_clear(points)

    def is_clear(self, points: np.ndarray, margin: float = 0) -> np.ndarray:
        """Whether each point is outside every obstacle, by at least the margin."""
        free = np.ones(points.shape[:-1], bool)
        for faces in self._obstacles:
            free &= ~_within(faces, wrapped(points, self._box)[..., :2], margin)
        return free

    def gas(self, tries: int, rng: np.random.Generator) -> np.ndarray:
        """Some points that are spread evenly over the hull, obstacles included."""
        points = self.origin + rng.uniform(self.low, self.high, (tries, len(self.low))) @ self.axes
        return points[_within(self._faces, points[:, self._open])]

    def volume(self, rng: np.random.Generator) -> float:
        """The volume. The share that obstacles take is found by sampling."""
        if not self._obstacles:
            return self._hull_volume
        return self._hull_volume * self.is_clear(self.gas(4096, rng)).mean()


def regions(frames: Frames) -> Iterator[Region]:
    """The region of each frame in which at least two animals are inside it."""
    solids = [ConvexHull(outline).equations for outline in obstacles(frames)]
    for position, present in zip(frames.position, frames.present, strict=True):
        if present.sum() < 2:
            continue
        try:
            region = Region(wrapped(position[present], frames.box), frames.box, solids)
        except QhullError:  # a flat group has no inside
            continue
        if len(region.animals) > 1:
            yield region


def obstacles(frames: Frames) -> list[list[list[float]]]:
    """The outline of each solid wall, seen from above. A tank's own wall is outside the hull."""
    walls = json.loads(frames.run.attrs.get("walls", "[]")) if len(frames.sides) > 1 else []
    return [wall["points"] for wall in walls if wall["solid"]]


def _hull(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The numbers of the corners, a row (outward normal, offset) for each face, and the volume."""
    if points.shape[1] == 0:
        return np.zeros(0, int), np.zeros((0, 1)), 1.0
    if points.shape[1] == 1:
        if points.min() == points.max():
            raise QhullError("The points are all on one spot")
        faces = np.array([[-1, points.min()], [1, -points.max()]])
        return np.array([points.argmin(), points.argmax()]), faces, np.ptp(points)
    hull = ConvexHull(points - points[0])  # far from zero, Qhull would lose digits
    normals, offsets = hull.equations[:, :-1], hull.equations[:, -1]
    return hull.vertices, np.column_stack([normals, offsets - normals @ points[0]]), hull.volume


def _within(faces: np.ndarray, points: np.ndarray, margin: float = 0) -> np.ndarray:
    inside = np.ones(points.shape[:-1], bool)
    for face in faces:
        inside &= np.einsum("...s,s->...", points, face[:-1]) <= margin - face[-1]
    return inside
