"""Walls and obstacles: shapes that an equation can ask for a distance, and that plots draw."""

import abc
import itertools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from swarmlab.core.box import Box, shortest, sides
from swarmlab.core.geometry import norm, unit
from swarmlab.core.model import Model
from swarmlab.core.parameters import Parameters, parameter


class Wall(Parameters):
    """A shape that holds the animals in or, if `solid`, keeps them out.

    It exerts no force of its own: a model's equation says what an animal does about it. It acts
    along as many axes as its centre has, so in 3D a disc with a centre (x, y) is a cylinder.
    """

    centre: tuple[float, ...] = parameter((0.0, 0.0), kind="vector")
    solid: bool = eqx.field(default=False, static=True, kw_only=True)

    @abc.abstractmethod
    def _beyond(self, offset: Array) -> Array:
        """The distance beyond the edge, for an offset from the centre. It is negative inside."""

    @abc.abstractmethod
    def _outline(self) -> np.ndarray:
        """Points around the edge, as offsets in x and y."""

    def check(self) -> None:
        if not isinstance(self.centre, tuple):
            raise TypeError(f"centre must be a point, such as (0, 0), but got {self.centre!r}")

    def distance(self, position: ArrayLike, box: Box = None) -> Array:
        """Measure how far each position is from the wall.

        Args:
            position: one point or an array of points, with space as the last axis.
            box: in a periodic box, the model's `box`, to measure to the wall's nearest image.

        Returns:
            One distance for each position. It is negative on the wrong side, which is outside a
            tank or inside an obstacle.
        """
        position, axes = jnp.asarray(position, float), len(self.centre)
        if position.shape[-1] < axes:
            raise ValueError(f"{self} has {axes} axes, but the positions have {position.shape[-1]}")
        offset = position[..., :axes] - jnp.array(self.centre, ndmin=position.ndim)
        beyond = self._beyond(shortest(offset, sides(box, axes)[:axes]))
        return beyond if self.solid else -beyond

    def normal(self, position: ArrayLike, box: Box = None) -> Array:
        """Find the direction in which `distance` grows, which points to the animals' side.

        Args:
            position: one point or an array of points, with space as the last axis.
            box: in a periodic box, the model's `box`, to measure to the wall's nearest image.

        Returns:
            A unit vector for each position, or zero where there is no such direction, as at the
            centre of a disc.
        """
        return unit(jax.grad(lambda x: self.distance(x, box).sum())(jnp.asarray(position, float)))


class Disc(Wall):
    """A round tank or obstacle.

    Args:
        centre: the point (x, y). In 3D that gives a cylinder, and (x, y, z) gives a sphere.
        radius: the distance from the centre to the wall.
        solid: False holds the animals in, as a tank. True keeps them out, as an obstacle.
    """

    radius: float = parameter(1.0, above=0)

    def _beyond(self, offset: Array) -> Array:
        return norm(offset) - self.radius

    def _outline(self) -> np.ndarray:
        angle = np.linspace(0, 2 * np.pi, 73)
        return self.radius * np.column_stack([np.cos(angle), np.sin(angle)])


class Rectangle(Wall):
    """A rectangular tank or obstacle.

    Args:
        centre: the point (x, y) or (x, y, z). The wall acts along only these axes.
        sides: the full length along each axis of `centre`.
        angle: the degrees by which it is turned about its centre, from x towards y.
        solid: False holds the animals in, as a tank. True keeps them out, as an obstacle.
    """

    sides: tuple[float, ...] = parameter((1.0, 1.0), above=0, kind="vector")
    angle: float | None = parameter(None, "turn about its centre", unit="°")

    def check(self) -> None:
        super().check()
        if np.shape(self.sides) != np.shape(self.centre):
            raise ValueError(f"sides must be one for each axis of {self.centre}, not {self.sides}")
        if self.angle is not None and len(self.centre) < 2:
            raise ValueError("A stretch of a line cannot be turned: leave out angle")

    def _turned(self, offset: Any, sign: int) -> Any:
        """Offsets turned by the angle, or with a `sign` of −1 turned back."""
        if self.angle is None:
            return offset
        radians = sign * jnp.radians(self.angle)
        cos, sin, (x, y, *z) = jnp.cos(radians), jnp.sin(radians), jnp.moveaxis(offset, -1, 0)
        return jnp.stack([cos * x - sin * y, sin * x + cos * y, *z], axis=-1)

    def _beyond(self, offset: Array) -> Array:
        excess = abs(self._turned(offset, -1)) - jnp.array(self.sides, ndmin=offset.ndim) / 2
        return norm(jnp.maximum(excess, 0)) + jnp.minimum(excess.max(axis=-1), 0)

    def _outline(self) -> np.ndarray:
        corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) / 2
        # A stretch of a line is drawn as a square.
        return np.asarray(self._turned(corners * self.sides[:2], 1))


def outlines(model: Model) -> list[dict[str, object]]:
    """For a picture, each wall among a model's parameters and class attributes, seen from above.

    An obstacle that crosses a side of a periodic box is also listed where it comes back in.
    """
    members: dict[str, object] = {}
    for owner in (*reversed(type(model).__mro__), model):
        members |= vars(owner)
    held = [value for value in members.values() if isinstance(value, Wall | list | tuple)]
    result: list[dict[str, object]] = []
    for wall in jax.tree.leaves(held, is_leaf=lambda node: isinstance(node, Wall)):
        if isinstance(wall, Wall):
            points = wall._outline() + (*wall.centre, 0)[:2]
            periods = (*sides(model.box, 2), None)[:2] if wall.solid else (None, None)
            for shift in itertools.product(*map(_images, points.T, periods)):
                result.append({"solid": wall.solid, "points": (points + shift).round(9).tolist()})
    return result


def _images(along: np.ndarray, side: float | None) -> list[float]:
    """The shifts along one axis at which a shape with these coordinates shows in the box."""
    shifts = [0.0]
    if side and along.min() < 0:
        shifts.append(side)
    if side and along.max() > side:
        shifts.append(-side)
    return shifts
