"""Rules that choose by distance and bearing."""

from types import ModuleType

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from swarmlab.core import checks, geometry
from swarmlab.core.box import Box, shortest, sides, smallest_side
from swarmlab.core.geometry import Scalar
from swarmlab.core.links import Links
from swarmlab.core.mates import Neighbours
from swarmlab.core.rule import Rule
from swarmlab.core.state import State, where_present
from swarmlab.neighbours import cones
from swarmlab.system import machine

# Squared distances that agree but for their last 16 bits (1.5e-11) tie, and the lower index wins.
TIE_BITS = 16
# Above this many animals the tree beats all pairs, and so do the cells, unless the zone holds much
# of the group. Above half as many, the cells repay their time to compile if it holds very few.
CROSSOVER = 300
_MOST_FOR_ALL_PAIRS = 3000


class Everyone(Rule):
    """Every other animal. Time and memory grow as the square of the group.

    Args:
        among: a role or a boolean variable. Only those who have it are mates.
    """

    def select(self, state: State, everyone: Neighbours) -> Neighbours:
        return everyone

    def _reach(self, spacing: Scalar) -> None:
        return None


class Within(Rule):
    """Attend to all the animals in a band of distance, and in a cone.

    Args:
        radius: the greatest distance, which is included.
        beyond: if given, only those farther away than this count.
        angle: the cone's whole width in degrees, its edge included. 360 is all round.
        facing: where the cone points, which it must say. It is "ahead" (along the animal's
            velocity), "behind", "x" (along +x, however the animal moves), or the name of a variable
            that holds a vector for each animal.
        softness: the share of the radius, and of the angle, over which a mate's weight in `sum`,
            `mean` and `count` falls smoothly to 0 at each edge. With 0 the edges are sharp.
        among: a role or a boolean variable. Only those who have it can be mates.
    """

    radius: float
    beyond: float | None = None
    angle: float = 360.0
    facing: str | None = eqx.field(default=None, static=True)
    softness: float = 0.0

    def __check_init__(self) -> None:
        cones.check(self.angle, self.facing)
        if not checks.traced(self.softness):
            checks.number("softness", self.softness, at_least=0, at_most=1)
        if not checks.traced((self.radius, self.beyond)):
            checks.number("radius", self.radius, at_least=0)
            if self.beyond is not None:
                checks.number("beyond", self.beyond, at_least=0, at_most=float(self.radius))

    @property
    def _has_cone(self) -> bool:
        return self.facing is not None and (checks.traced(self.angle) or self.angle < 360)

    def select(self, state: State, everyone: Neighbours) -> Neighbours:
        if self.beyond is not None and everyone._is_whole:
            # Its mask only keeps an animal from itself, as `beyond` will, so that test is spared.
            everyone = Neighbours(everyone._position, everyone._box, jnp.ones_like(everyone._mask))
        if self._has_cone:
            everyone = everyone.where(cones.holds(state, everyone, self.angle, self.facing))
        return everyone.within(self.radius, self.beyond)

    def _weighted(self, state: State, pairs: Neighbours) -> Neighbours:
        if not checks.traced(self.softness) and self.softness == 0:
            return pairs
        weight = _faded(self.radius - pairs.distance, self.softness * self.radius)
        if self.beyond is not None:
            weight *= _faded(pairs.distance - self.beyond, self.softness * self.radius)
        if self._has_cone:
            edge = jnp.radians(self.angle) / 2
            inside = edge - cones.bearing(state, pairs, self.facing)
            weight *= jnp.where(self.angle < 360, _faded(inside, self.softness * edge), 1)
        return pairs._at(pairs._position, weight)

    def _check(self, state: State, box: Box) -> None:
        cones.check_facing(state, self.angle, self.facing)
        _check_reach(self.radius, box)

    def _reach(self, spacing: Scalar) -> Scalar:
        return jnp.where(self.radius > 0, self.radius, np.inf)

    def searches(self, state: State, box: Box) -> bool:
        size = state.size
        if not CROSSOVER / 2 < size <= _MOST_FOR_ALL_PAIRS:
            return size > _MOST_FOR_ALL_PAIRS
        sample = state.position[:: size // 24, None]
        axes = zip(sample.T, state.position.T, sides(box, state.dimension), strict=True)
        squares = sum(shortest(theirs - own.T, side) ** 2 for own, theirs, side in axes)
        share = np.mean(squares <= self.radius**2)  # of the group, in one animal's zone
        return bool(share < (1 / 8 if size > CROSSOVER else 1 / 50))

    def search(self, state: State, box: Box) -> Links:
        from swarmlab.neighbours.search import cells

        links = cells.within(state.position, self.radius, self.beyond, box)
        return self._in_the_cone(links, state, box, np)

    def _searches_in_jax(self, state: State, box: Box) -> bool:
        return type(self).search is Within.search

    def _search_in_jax(self, state: State, box: Box, like: Links) -> tuple[Links, Array]:
        from swarmlab.neighbours.search import cells, ffi

        periods = [0.0 if side is None else side for side in (*sides(box, state.dimension), 0, 0)]
        settings = [self.radius, *cells.squared_band(self.radius, self.beyond), *periods[:3]]
        position = where_present(state, state.position, np.nan)
        links, found = ffi.links(ffi.within, position, settings, like)
        return self._in_the_cone(links, state, box, jnp), found

    def _in_the_cone(self, links: Links, state: State, box: Box, xp: ModuleType) -> Links:
        """`links`, with padding in place of the pairs outside the cone. `xp` is np or jnp."""
        if not self._has_cone:
            return links
        own, mate = links.own[:, None], links.in_rows().mate
        offset = shortest(state.position[mate] - state.position[own], box)
        axis = xp.asarray(cones.axes(state, self.facing, xp))[own]
        inside = cones.margin(offset, axis, cones.cosine(self.angle, xp)) >= 0
        return links._replace(mate=xp.where(inside, mate, own).reshape(links.mate.shape))


class Nearest(Rule):
    """Attend to the nearest few animals in a cone. Ties go to the lower index.

    Args:
        count: how many to take. If the zone holds fewer, all of them are taken.
        angle, facing: the cone's whole width in degrees, and where it points, as in `Within`.
        or_within: if given, the zone also holds those within this distance, in any direction.
        strict: True leaves out the cone's edge, which otherwise belongs to it.
        among: a role or a boolean variable. The nearest are taken from those who have it.
    """

    count: int
    angle: float = 360.0
    facing: str | None = eqx.field(default=None, static=True)
    or_within: float | None = None
    strict: bool = eqx.field(default=False, static=True)

    def __check_init__(self) -> None:
        cones.check(self.angle, self.facing)
        if not checks.traced(self.count):
            checks.count("count", self.count, at_least=0)

    def _zone(self, state: State, everyone: Neighbours) -> Neighbours:
        if self.facing is None:
            return everyone
        inside = cones.holds(state, everyone, self.angle, self.facing, self.strict)
        if self.or_within is not None:
            square = geometry.dot(everyone.offset, everyone.offset)
            inside |= square <= self.or_within**2 * (1 + geometry.EDGE)
        return everyone.where(inside)

    def select(self, state: State, everyone: Neighbours) -> Neighbours:
        zone = self._zone(state, everyone)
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
        passes = jnp.where(take_all, 0, self.count).astype(int)
        last = lax.fori_loop(0, passes, next_key, first)
        return zone.where(key <= zone.own(last))

    def _check(self, state: State, box: Box) -> None:
        cones.check_facing(state, self.angle, self.facing)
        _check_reach(self.or_within, box)

    def searches(self, state: State, box: Box) -> bool:
        size, count = state.size, min(self.count, state.size - 1)
        machine.must_fit(48.0 * count * size, f"{count:,} neighbours for each animal", "Use fewer.")
        return size > _MOST_FOR_ALL_PAIRS or (size > CROSSOVER and count < size / 8)

    def search(self, state: State, box: Box) -> Links:
        from swarmlab.neighbours.search import tree

        eligible = np.arange(state.size) if self.among is None else state[self.among].nonzero()[0]
        if self.count == 0 or not len(eligible):
            return Links(*np.zeros((2, 1), np.int32))
        axes = cones.axes(state, self.facing or "x", np)
        reach = -1.0 if self.or_within is None else self.or_within**2 * (1 + geometry.EDGE)
        strict = self.strict and self.facing is not None
        zone = float(cones.cosine(self.angle, np, strict)), float(reach), strict
        return tree.nearest(state.position, eligible, axes, int(self.count), zone, box, TIE_BITS)


def _faded(depth: Array, width: Scalar) -> Array:
    """A weight that rises from 0 at an edge to 1 at `width` inside, with two smooth derivatives."""
    share = jnp.clip(depth / jnp.where(width > 0, width, 1), 0, 1)
    return jnp.where(width > 0, share**3 * (10 - 15 * share + 6 * share**2), 1)


def _check_reach(radius: float | None, box: Box) -> None:
    if box is None or radius is None or checks.traced((radius, box)):
        return
    if radius > (side := smallest_side(box)) / 2:
        raise ValueError(
            f"The interaction radius {radius:g} is more than half the box of {side:g}, so an "
            f"animal would meet a mate from both sides. Use a box of at least {2 * radius:g}."
        )
