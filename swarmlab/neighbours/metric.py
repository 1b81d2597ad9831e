"""Rules that choose by distance and bearing."""

from types import ModuleType
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from swarmlab.core import checks, geometry
from swarmlab.core.box import Box, shortest, sides, smallest_side
from swarmlab.core.links import CompiledSearch, Links
from swarmlab.core.mates import Neighbours
from swarmlab.core.rule import Rule
from swarmlab.core.state import State
from swarmlab.system import machine

# Squared distances that agree but for their last 16 bits (1.5e-11) tie, and the lower index wins.
TIE_BITS = 16
# Above this many animals the tree beats all pairs, and above half as many the cells do, unless the
# zone holds much of the group.
CROSSOVER = 300
_MOST_FOR_ALL_PAIRS = 3000


class Everyone(Rule):
    """Every other animal. Time and memory grow as the square of the group."""

    def select(self, state: State, everyone: Neighbours) -> Neighbours:
        return everyone


class Within(Rule):
    """Attend to all the animals in a band of distance, and in a cone.

    Args:
        radius: the greatest distance, which is included.
        beyond: if given, only those farther away than this count.
        angle: the cone's whole width in degrees, its edge included. 360 is all round.
        facing: where the cone points. It is "x" (along +x, however the animal moves), "ahead"
            (along its velocity) or "behind".
    """

    radius: float
    beyond: float | None = None
    angle: float = 360.0
    facing: str = eqx.field(default="x", static=True)

    def __check_init__(self) -> None:
        _check_cone(self.angle, self.facing)
        if not checks.traced((self.radius, self.beyond)):
            checks.number("radius", self.radius, at_least=0)
            if self.beyond is not None:
                checks.number("beyond", self.beyond, at_least=0, at_most=float(self.radius))

    def select(self, state: State, everyone: Neighbours) -> Neighbours:
        if self.beyond is not None and everyone._is_whole:
            # Its mask only keeps an animal from itself, as `beyond` will, so that test is spared.
            everyone = Neighbours(everyone._position, everyone._box, jnp.ones_like(everyone._mask))
        if checks.traced(self.angle) or self.angle < 360:
            ahead = None if self.facing == "x" else everyone.own(cone_axes(state, self.facing, jnp))
            margin = _margin(everyone.offset, ahead, _cosine(self.angle, jnp))
            everyone = everyone.where(margin >= 0)
        return everyone.within(self.radius, self.beyond)

    def _check_box(self, box: Box) -> None:
        _check_reach(self.radius, box)

    def searches(self, state: State, box: Box) -> bool:
        if state.size <= CROSSOVER / 2:
            return False
        from swarmlab.neighbours.search import cells

        pairs = cells.expected_pairs(state.position, self.radius, self.beyond, box)
        return state.size > _MOST_FOR_ALL_PAIRS or pairs < state.size**2 / 8

    def search(self, state: State, box: Box) -> Links:
        from swarmlab.neighbours.search import cells

        links = cells.within(state.position, self.radius, self.beyond, box)
        if self.angle >= 360:
            return links
        own = links.own[:, None]
        offset = shortest(state.position[links.mate] - state.position[own], box)
        inside = (
            _margin(offset, cone_axes(state, self.facing, np)[own], _cosine(self.angle, np)) >= 0
        )
        return Links(links.own, np.where(inside, links.mate, own))

    def _compiled_search(self, state: State, box: Box) -> CompiledSearch | None:
        if type(self).search is not Within.search:
            return None
        has_cone = bool(self.angle < 360)
        if has_cone and type(self).select is not Within.select:  # the loop cuts a cone with it
            return None
        # Along an open axis the compiled loop rounds a move otherwise than the loop in Python,
        # whose numbers a seed must keep for a cone.
        if has_cone and None in sides(box, state.dimension):
            return None
        from swarmlab.neighbours.search import cells, ffi, kernels

        band = cells.squared_band(self.radius, self.beyond)
        settings = np.array([self.radius, *band, *kernels.three_sides(box, state.dimension)])
        target = ffi.target(ffi.within, state.dimension)
        if target is None:
            return None
        return CompiledSearch(target, settings, range(kernels.ROW), finds_more=has_cone)


class Nearest(Rule):
    """Attend to the nearest few animals in a cone. Ties go to the lower index.

    Args:
        count: how many to take. If the zone holds fewer, all of them are taken.
        angle: the cone's whole width in degrees. 360 is all round.
        facing: where the cone points. It is "x" (along +x, however the animal moves), "ahead"
            (along its velocity) or "behind".
        or_within: if given, the zone also holds those within this distance, in any direction.
        strict: True leaves out the cone's edge, which otherwise belongs to it.
    """

    count: int
    angle: float = 360.0
    facing: str = eqx.field(default="x", static=True)
    or_within: float | None = None
    strict: bool = eqx.field(default=False, static=True)

    def __check_init__(self) -> None:
        _check_cone(self.angle, self.facing)
        if not checks.traced(self.count):
            checks.count("count", self.count, at_least=0)

    def _zone(self, state: State, everyone: Neighbours) -> Array:
        offset = everyone.offset
        ahead = None if self.facing == "x" else everyone.own(cone_axes(state, self.facing, jnp))
        margin = _margin(offset, ahead, _cosine(self.angle, jnp, self.strict))
        inside = margin > 0 if self.strict else margin >= 0
        if self.or_within is not None:
            inside |= geometry.dot(offset, offset) <= self.or_within**2 * (1 + geometry.EDGE)
        return inside

    def select(self, state: State, everyone: Neighbours) -> Neighbours:
        zone = everyone.where(self._zone(state, everyone))
        # Positive floats order as their bits do. With the mate's index in the last bits, keys are
        # unique, so each pass of a masked minimum takes exactly one more mate.
        square = lax.stop_gradient(geometry.dot(zone.offset, zone.offset))
        bits = lax.bitcast_convert_type(square, jnp.int64) + (1 << (TIE_BITS - 1))
        rounded = bits & -(1 << TIE_BITS)  # to the nearest, since half was added
        key = rounded | zone.theirs(jnp.arange(state.size))
        never = np.iinfo(np.int64).max
        key = jnp.where(zone._mask, key, never)

        def next_key(_: Array, last: Array) -> Array:
            return jnp.where(key > zone.own(last), key, never).min(axis=zone._axis)

        take_all = self.count >= state.size - 1  # which needs no pass at all
        first = jnp.full(state.size, jnp.where(take_all, never, -1))
        last = lax.fori_loop(0, jnp.where(take_all, 0, self.count), next_key, first)
        return zone.where(key <= zone.own(last))

    def _check_box(self, box: Box) -> None:
        _check_reach(self.or_within, box)

    def searches(self, state: State, box: Box) -> bool:
        size, count = state.size, min(self.count, state.size - 1)
        machine.must_fit(48.0 * count * size, f"{count:,} neighbours for each animal", "Use fewer.")
        return size > _MOST_FOR_ALL_PAIRS or (size > CROSSOVER and count < size / 8)

    def search(self, state: State, box: Box) -> Links:
        from swarmlab.neighbours.search import tree

        if self.count == 0:
            return Links(*np.zeros((2, 1), np.int32))
        facing = cone_axes(state, self.facing, np)
        reach = -1.0 if self.or_within is None else self.or_within**2 * (1 + geometry.EDGE)
        zone = float(_cosine(self.angle, np, self.strict)), float(reach), self.strict
        return tree.nearest(state.position, facing, int(self.count), zone, box, TIE_BITS)


def _check_cone(angle: float, facing: str) -> None:
    checks.choice("facing", facing, ["x", "ahead", "behind"])
    if not checks.traced(angle):
        checks.number("angle", angle, at_least=0, at_most=360)


def _cosine(angle: float, xp: ModuleType, strict: bool = False) -> Array:
    """Of a cone's half angle, moved a little so that rounding does not decide on its edge."""
    return xp.cos(xp.radians(angle) / 2) + geometry.EDGE * (1 if strict else -1)


def cone_axes(state: State, facing: str, xp: ModuleType) -> Any:
    """The axis of each animal's cone, as a unit vector. `xp` is numpy or jax.numpy."""
    if facing == "x":
        return np.broadcast_to(np.eye(state.dimension)[0], state.position.shape)
    sign = 1 if facing == "ahead" else -1
    if xp is jnp:
        return geometry.unit(state.velocity) * sign
    speed = np.linalg.norm(state.velocity, axis=1, keepdims=True)
    return state.velocity / np.where(speed, speed, 1) * sign


def _margin(offset: Array, axis: Array | None, cosine: Array) -> Array:
    """Positive where `offset` is inside the cone about `axis`, or about +x if that is None."""
    along = offset[..., 0] if axis is None else geometry.dot(offset, axis)
    # along ≥ distance × cosine, with both sides squared and signed to spare the root
    return along * abs(along) - geometry.dot(offset, offset) * (cosine * abs(cosine))


def _check_reach(radius: float | None, box: Box) -> None:
    if box is None or radius is None or checks.traced((radius, box)):
        return
    if radius > (side := smallest_side(box)) / 2:
        raise ValueError(
            f"The interaction radius {radius:g} is more than half the box of {side:g}, so an "
            f"animal would meet a mate from both sides. Use a box of at least {2 * radius:g}."
        )
