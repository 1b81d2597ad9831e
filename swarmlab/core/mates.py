"""The pairs that a neighbour rule chose, and sums over them."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, PyTree

from swarmlab.core import geometry
from swarmlab.core.box import Box, shortest, sides
from swarmlab.core.geometry import Key, Scalar, Vectors, stored
from swarmlab.core.links import Links

SCOPE = "swarmlab_pairs"  # marks, in a trace, where Neighbours itself reduces an array of pairs


class Neighbours(eqx.Module):
    """Whom each animal attends to, as a model's equation sees it.

    `offset`, `distance` and the results of `own`, `theirs` and `relative` have one entry per
    pair. Combine them element by element, then take their `sum`, `mean`, `min` or `max`.
    Do not index or reduce them yourself: their layout depends on the rule and on the size of the
    group.
    """

    _position: Vectors
    _box: Box
    _mask: Array
    _links: Links | None = None
    _weight: Array | None = None  # of each pair, under a rule with soft edges
    _is_whole: bool = eqx.field(default=False, static=True)  # if it is all pairs of two animals

    @property
    def _axis(self) -> int:
        # The matrix axis that runs over mates. A short sum is unrolled, and is vectorised across
        # animals; a long one is vectorised along itself. Each wants that axis to be contiguous.
        return 0 if len(self._position) <= 32 and not self._links else 1

    @property
    def offset(self) -> Array:
        """The vector from an animal to its mate, by the shortest way in a periodic box."""
        if self._links:
            theirs = _take(self._position, self._links.mate)
            return shortest(theirs - self.own(self._position), self._box)
        axes = zip(self._position.T, sides(self._box, self._position.shape[1]), strict=True)
        parts = [shortest(self.relative(axis), side) for axis, side in axes]
        # A stack, but by selection: XLA would write out a real one, where this one it fuses away.
        stack = parts[0][..., None]
        for k in range(1, len(parts)):
            stack = jnp.where(jnp.arange(len(parts)) == k, parts[k][..., None], stack)
        return stack

    @property
    def squared_distance(self) -> Array:
        """The square of `distance`. It is 1 where a pair is no mate, which is safe to divide by."""
        return jnp.where(self._mask, geometry.dot(self.offset, self.offset), 1.0)

    @property
    def distance(self) -> Array:
        """The distance from an animal to its mate."""
        return geometry.root(self.squared_distance)

    @property
    def direction(self) -> Array:
        """The unit vector towards the mate, or zero if the two are on one spot."""
        # XLA would write out a quotient for every pair and axis, where it fuses a product away.
        square = geometry.dot(self.offset, self.offset)
        return self.offset * jnp.where(square == 0, 0, lax.rsqrt(square + (square == 0)))[..., None]

    @property
    def count(self) -> Array:
        """The number of mates of each animal. A mate in a soft edge counts by its weight."""
        return self.sum(1.0)

    @property
    def on_hull(self) -> Array:
        """Whether each animal is on the group's convex hull. Only the Delaunay rule knows."""
        if self._links is None or self._links.on_hull is None:
            raise ValueError("on_hull needs the Delaunay rule, without a fixed graph")
        return self._links.on_hull

    def own(self, values: ArrayLike) -> Array:
        """Look up the attending animal's value, for each pair.

        Args:
            values: an array whose first axis runs over the animals, such as `state.velocity`.

        Returns:
            The attending animal's entry of `values`, per pair.
        """
        rows = _take(values, self._links.own) if self._links else jnp.asarray(values)
        return jnp.expand_dims(rows, self._axis)

    def theirs(self, values: ArrayLike) -> Array:
        """Look up the mate's value, for each pair.

        Args:
            values: an array whose first axis runs over the animals, such as `state.velocity`.

        Returns:
            The mate's entry of `values`, per pair. In a periodic box, `state.position` gives the
            mate's nearest image.
        """
        if values is self._position and self._box is not None:
            return self.own(values) + self.offset
        if self._links:
            return _take(stored(jnp.asarray(values)), self._links.mate)
        return jnp.expand_dims(jnp.asarray(values), 1 - self._axis)

    def relative(self, values: ArrayLike) -> Array:
        """Subtract the animal's own value from its mate's, for each pair.

        Args:
            values: an array whose first axis runs over the animals.

        Returns:
            The mate's entry minus the animal's own, per pair. For `state.position` it is `offset`.
        """
        if values is self._position:
            return self.offset
        return self.theirs(values) - self.own(values)

    def where(self, condition: Array) -> "Neighbours":
        """Keep only the pairs that meet a condition.

        Args:
            condition: True or False per pair, such as `mates.distance < 2`.

        Returns:
            New `Neighbours` with only those pairs.
        """
        mask = self._mask & condition
        return Neighbours(self._position, self._box, mask, self._links, self._weight)

    def within(self, radius: Scalar, beyond: Scalar | None = None) -> "Neighbours":
        """Keep only the pairs with `beyond` < distance ≤ `radius`.

        Args:
            radius: the greatest distance that is kept.
            beyond: if given, pairs at this distance or nearer are dropped.

        Returns:
            New `Neighbours` with only those pairs.
        """
        square = geometry.dot(self.offset, self.offset)
        inside = square <= radius**2 * (1 + geometry.EDGE)
        if beyond is not None:
            inside &= square > beyond**2 * (1 + geometry.EDGE)
        return self.where(inside)

    def sum(self, *factors: Any) -> Array:
        """Multiply the factors for each pair, and sum over each animal's mates.

        Args:
            *factors: plain numbers, numbers per pair such as `distance`, or vectors per pair such
                as `direction`.

        Returns:
            A number for each animal, or a vector if any factor is one. It is zero for an animal
            that has no mates.
        """
        self._check_per_pair(*factors)
        return self._sum(*factors) if self._weight is None else self._sum(self._weight, *factors)

    def _sum(self, *factors: Any) -> Array:
        mask, *terms = _aligned(self._mask, *factors)
        # One component at a time is fastest, unless that writes out a long list's gathered values.
        if mask.ndim > 2 and (not self._links or len(self._position) <= 5000):
            width = jnp.broadcast_shapes(*map(jnp.shape, terms))[-1]
            parts = ([f[..., k] if jnp.ndim(f) > 2 else f for f in factors] for k in range(width))
            return jnp.stack([self._sum(*part) for part in parts], axis=-1)
        product = functools.reduce(operator.mul, terms)
        has_bits = self._links is not None and jnp.result_type(product) == jnp.float64
        product = _zero_unless(mask, product) if has_bits else jnp.where(mask, product, 0.0)
        return self._reduced(product, jnp.sum, jax.ops.segment_sum)

    def mean(self, *factors: Any) -> Array:
        """Multiply the factors for each pair, and average over each animal's mates.

        Args:
            *factors: as in `sum`.

        Returns:
            The `sum` divided by the `count`, or by 1 if that is less. So it is zero for an animal
            that has no mates, and fades to zero as the last one leaves through a soft edge.
        """
        total, count = self.sum(*factors), jnp.maximum(self.count, 1)
        return total / jnp.expand_dims(count, range(1, total.ndim))

    def min(self, values: ArrayLike) -> Array:
        """Take the least value over each animal's mates.

        Args:
            values: a number per pair, or a vector per pair, which is taken component by component.

        Returns:
            The least for each animal, or infinity if it has no mates.
        """
        self._check_per_pair(values)
        mask, values = _aligned(self._mask, jnp.asarray(values, float))
        return self._reduced(jnp.where(mask, values, jnp.inf), jnp.min, jax.ops.segment_min)

    def max(self, values: ArrayLike) -> Array:
        """Take the greatest value over each animal's mates.

        Args:
            values: a number per pair, or a vector per pair, which is taken component by component.

        Returns:
            The greatest for each animal, or minus infinity if it has no mates.
        """
        return -self.min(-jnp.asarray(values, float))

    def choose(self, key: Key) -> "Neighbours":
        """Keep only one mate for each animal, drawn at random with equal chances.

        Args:
            key: a `jax.random` key, such as the one that `step` is given.

        Returns:
            New `Neighbours` with one mate for each animal that had any.
        """
        # Each pair's lot is a hash of two random words, one from each animal, so that the draw does
        # not depend on the layout. The mixing is that of the SplitMix64 generator.
        first, second = jax.random.bits(key, (2, len(self._position)), jnp.uint64)
        lot = self.own(first) + self.theirs(second)
        for shift, factor in [(30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)]:
            lot = (lot ^ (lot >> shift)) * np.uint64(factor)
        return self._least((lot >> 11).astype(float))

    def compare(self, function: Callable[[PyTree, PyTree], ArrayLike], values: PyTree) -> Array:
        """Compare each mate with the same animal's other mates.

        With a function that says whether another mate hides this one, it counts those that do. Time
        grows as the pairs times the most mates that any animal has.

        Args:
            function: takes this mate's value and another's, each for a single pair, and gives one
                number or True or False. `jax.grad` passes through only if it gives True or False.
            values: a number or a vector per pair, such as `offset`, or a tuple of such arrays.

        Returns:
            For each pair, the sum of `function(its value, another's)` over the other mates.
        """
        self._check_per_pair(*jax.tree.leaves(values))
        index = self.theirs(jnp.arange(len(self._position), dtype=float))

        def for_every_pair(values: Array) -> Array:
            return jnp.broadcast_to(values, self._mask.shape + jnp.shape(values)[2:])

        def add_next_mate(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            waiting, total = carry
            other = self.where(waiting)._least(index)
            # A sum over one mate picks out that mate's value, which all the animal's pairs get.
            picked = jax.tree.map(lambda v: other._sum(v).astype(jnp.result_type(v)), values)
            others = jax.tree.map(self.own, picked)
            terms = jax.vmap(jax.vmap(function))(*jax.tree.map(for_every_pair, (values, others)))
            if jnp.shape(terms) != self._mask.shape:
                raise ValueError("The function given to compare must return a single number")
            counts = self._mask & ~other._mask & (self.own(other._sum(1.0)) > 0)
            return waiting & ~other._mask, total + jnp.where(counts, terms, 0)

        with jax.named_scope(SCOPE):
            start = self._mask, jnp.zeros(self._mask.shape)
            return jax.lax.while_loop(lambda carry: carry[0].any(), add_next_mate, start)[1]

    def _at(self, position: Vectors, weight: Array | None = None) -> "Neighbours":
        """The same pairs at other positions, with these weights."""
        return Neighbours(position, self._box, self._mask, self._links, weight)

    def _matrix(self) -> Array:
        """Whether each animal, by row, attends to each other."""
        if not self._links:
            return self._mask if self._axis else self._mask.T
        nobody = jnp.zeros((len(self._position),) * 2, bool)
        return nobody.at[self._links.own[:, None], self._links.mate].max(self._mask)

    def _least(self, rank: Array) -> "Neighbours":
        """Only the mate of least `rank`, which must be exact and different for each mate."""
        return self.where(rank == self.own(self.min(rank)))

    def _reduced(
        self, terms: Array, in_rows: Callable[..., Array], by_animal: Callable[..., Array]
    ) -> Array:
        """One value for each animal, which in a list of links may have several rows."""
        with jax.named_scope(SCOPE):
            rows = in_rows(terms, axis=self._axis)
            if not self._links:
                return rows
            return by_animal(rows, self._links.own, len(self._position), mode="promise_in_bounds")

    def _check_per_pair(self, *arrays: ArrayLike) -> None:
        for shape in map(jnp.shape, arrays):
            fits = all(n in (1, m) for n, m in zip(shape, self._mask.shape, strict=False))
            if len(shape) == 1 or not fits:
                raise ValueError(
                    f"A sum, mean, min or max over mates takes values per pair, but got shape "
                    f"{shape}. For an array per animal, use mates.theirs(x) or mates.own(x). For "
                    "one component of a vector per pair, write x[..., 0]."
                )


def _aligned(*factors: Any) -> list[Any]:
    """Values per pair, all with as many axes. Those after the first two align on the right."""
    rank = max(map(jnp.ndim, factors))
    return [jnp.expand_dims(f, range(2, 2 + rank - f.ndim)) if jnp.ndim(f) else f for f in factors]


@jax.custom_jvp
def _zero_unless(mask: Array, values: Array) -> Array:
    """`jnp.where(mask, values, 0)` by clearing bits. Over a list of pairs, that would branch."""
    bits = lax.bitcast_convert_type(jnp.asarray(values, float), jnp.int64)
    return lax.bitcast_convert_type(bits & -mask.astype(jnp.int64), jnp.float64)


_zero_unless.defjvps(None, lambda change, _, mask, values: jnp.where(mask, change, 0.0))


def _take(values: ArrayLike, index: Array) -> Array:
    # Links hold valid indices only, so XLA need not check them.
    return jnp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
