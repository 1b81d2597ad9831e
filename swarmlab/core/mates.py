"""The pairs that a neighbour rule chose, and sums over them."""

import functools
import math
import operator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from swarmlab.core import geometry
from swarmlab.core.geometry import Scalar, Vectors
from swarmlab.core.state import State


class Links(NamedTuple):
    """A list of pairs: animal `own[k]` attends to `mate[k]`. Padding links an animal to itself.

    `mate[k]` may be a row of several mates, which makes sums faster.
    """

    own: Any
    mate: Any
    on_hull: Any = None

    def padded(self, at_least: int = 0) -> "Links":
        """The list padded to one of a few lengths, so that it is seldom compiled for anew."""
        count = len(self.own)
        length = padded_length(max(count, at_least))
        own, mate = (
            np.zeros(length, np.int32),
            np.zeros((length, *np.shape(self.mate)[1:]), np.int32),
        )
        own[:count], mate[:count] = self.own, self.mate
        return Links(own, mate, self.on_hull)

    def pairs(self) -> np.ndarray:
        """The real pairs, as rows (animal, mate)."""
        return np.column_stack(flat(self))


def flat(links: Links) -> tuple[np.ndarray, np.ndarray]:
    """The animal and the mate of each real pair."""
    mate = np.ravel(links.mate)
    own = np.repeat(links.own, math.prod(np.shape(links.mate)[1:]))
    real = own != mate
    return own[real], mate[real]


def padded_length(count: int, coarse: bool = False) -> int:
    """A round number of at least `count`: a power of 2 or, for long lists, within a quarter.

    `coarse` is for a count that keeps changing, where fewer lengths mean fewer compilations.
    """
    grain = 1 << max(count - 1, 63).bit_length() - (3 if count > 2 ** (12 if coarse else 8) else 0)
    return max(-(-count // grain), 1) * grain


class Neighbours(eqx.Module):
    """Whom each animal attends to, as a model's equation sees it.

    `offset`, `distance` and the results of `own`, `theirs` and `relative` have one entry per
    pair. Combine them element by element, then `sum` or `mean` them to one entry per animal.
    Do not index them: their layout depends on the rule and on the size of the group.
    """

    _position: Vectors
    _box: float | None
    _mask: Array
    _links: Links | None = None

    @property
    def _axis(self) -> int:
        # The matrix axis that runs over mates. A short sum is unrolled, and is vectorised across
        # animals; a long one is vectorised along itself. Each wants that axis to be contiguous.
        return 0 if len(self._position) <= 32 and not self._links else 1

    @property
    def offset(self) -> Array:
        """The vector from an animal to its mate, by the shortest way in a periodic box."""
        if self._links:
            return geometry.shortest(self.relative(self._position), self._box)
        parts = [geometry.shortest(self.relative(axis), self._box) for axis in self._position.T]
        # A stack, but by selection: XLA would write out a real one, where this one it fuses away.
        stack = parts[0][..., None]
        for k in range(1, len(parts)):
            stack = jnp.where(jnp.arange(len(parts)) == k, parts[k][..., None], stack)
        return stack

    @property
    def squared_distance(self) -> Array:
        """The square of `distance`, which is cheaper."""
        return jnp.where(self._mask, geometry.dot(self.offset, self.offset), 1.0)

    @property
    def distance(self) -> Array:
        """The distance from an animal to its mate."""
        return geometry.root(self.squared_distance)

    @property
    def direction(self) -> Array:
        """The unit vector towards the mate, or zero if the two are on one spot."""
        return geometry.unit(self.offset)

    @property
    def count(self) -> Array:
        """The number of mates of each animal."""
        return self.sum(1.0)

    @property
    def on_hull(self) -> Array:
        """Whether each animal is on the group's convex hull. Only the Delaunay rule knows."""
        if self._links is None or self._links.on_hull is None:
            raise ValueError("on_hull needs the Delaunay rule, without a fixed graph")
        return self._links.on_hull

    def own(self, values: ArrayLike) -> Array:
        """For each pair, the attending animal's entry of a per-animal array."""
        values = jnp.asarray(values)
        return jnp.expand_dims(
            _take(values, self._links.own) if self._links else values, self._axis
        )

    def theirs(self, values: ArrayLike) -> Array:
        """For each pair, the mate's entry of a per-animal array."""
        values = jnp.asarray(values)
        return (
            _take(values, self._links.mate)
            if self._links
            else jnp.expand_dims(values, 1 - self._axis)
        )

    def relative(self, values: ArrayLike) -> Array:
        """For each pair, the mate's entry minus the animal's own."""
        return self.theirs(values) - self.own(values)

    def where(self, condition: Array) -> "Neighbours":
        """Only the pairs that meet `condition`."""
        return Neighbours(self._position, self._box, self._mask & condition, self._links)

    def within(self, radius: Scalar, beyond: Scalar | None = None) -> "Neighbours":
        """Only the pairs with `beyond` < distance ≤ `radius`."""
        square = geometry.dot(self.offset, self.offset)
        inside = square <= radius**2 * (1 + geometry.EDGE)
        if beyond is not None:
            inside &= square > beyond**2 * (1 + geometry.EDGE)
        return self.where(inside)

    def sum(self, *factors: Any) -> Array:
        """For each animal, the sum over its mates of a product of numbers and vectors per pair."""
        if any(jnp.ndim(factor) == 1 for factor in factors):
            raise ValueError("sum takes values per pair: use mates.own(x) or mates.theirs(x)")
        width = max((f.shape[-1] for f in factors if jnp.ndim(f) > 2), default=0)
        if width and not self._links:  # a matrix sums fastest one component at a time
            parts = ([f[..., k] if jnp.ndim(f) > 2 else f for f in factors] for k in range(width))
            return jnp.stack([self.sum(*part) for part in parts], axis=-1)
        mask, *terms = (
            f[..., None] if width and jnp.ndim(f) == 2 else f for f in (self._mask, *factors)
        )
        rows = jnp.where(mask, functools.reduce(operator.mul, terms), 0.0).sum(axis=self._axis)
        if not self._links:
            return rows
        size = len(self._position)
        return jax.ops.segment_sum(rows, self._links.own, size, mode="promise_in_bounds")

    def mean(self, *factors: Any) -> Array:
        """Like `sum`, divided by the number of mates. Zero for an animal that has none."""
        total, count = self.sum(*factors), jnp.maximum(self.count, 1)
        return total / (count[:, None] if total.ndim == 2 else count)


def _take(values: Array, index: Array) -> Array:
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


class Rule(eqx.Module):
    """A way to choose whom each animal attends to.

    A rule selects from all pairs in JAX (`select`), or searches outside JAX (`search`), or has
    both and says in `searches` which suits a group.
    """

    def select(self, state: State, everyone: Neighbours) -> Neighbours:
        """Narrow down all pairs, in JAX."""
        raise NotImplementedError

    def search(self, state: State, box: float | None) -> Links:
        """Find the pairs from NumPy arrays, outside JAX."""
        raise NotImplementedError

    def searches(self, state: State, box: float | None) -> bool:
        """Whether a run from `state` should use `search`. Raise here if the rule cannot work."""
        return only_searches(self)

    def _check_box(self, box: float | None) -> None:
        """Raise if the rule cannot work in this periodic box."""


def only_searches(rule: Rule) -> bool:
    """Whether a rule has no form in JAX."""
    return type(rule).select is Rule.select


def neighbours(
    rule: Rule,
    state: State,
    box: float | None,
    links: Links | None = None,
    present: Array | np.ndarray | None = None,
) -> Neighbours:
    """The pairs in `links` or, without them, those that `rule` selects among the `present`."""
    if links is not None:
        rows = links if links.mate.ndim == 2 else links._replace(mate=links.mate[:, None])
        return Neighbours(state.position, box, rows.own[:, None] != rows.mate, rows)
    index = jnp.arange(state.size)
    everyone = Neighbours(state.position, box, index[:, None] != index[None])
    if present is None:
        return rule.select(state, everyone)
    seen = present[:, None] & present[None]
    return rule.select(state, everyone.where(seen)).where(seen)
