"""Pairs of animals as a list, which is how searches and fixed graphs give them."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np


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
        own = np.zeros(length, np.int32)
        mate = np.zeros((length, *np.shape(self.mate)[1:]), np.int32)
        own[:count], mate[:count] = self.own, self.mate
        return Links(own, mate, self.on_hull)

    def pairs(self) -> np.ndarray:
        """The real pairs, as rows (animal, mate)."""
        return np.column_stack(flat(self))


class CompiledSearch(NamedTuple):
    """A search that compiled code calls through JAX's foreign function interface.

    Attributes:
        target: the name of the registered function.
        settings: the numbers that it takes after the positions, in which the absent are NaN.
        width: the mates in a row of links. It is a range, since ranges are not traced.
        room: the rows, padding included, also as a range.
        knows_hull: whether it tells who is on the hull.
        finds_more: whether the rule's `select` must still narrow down its pairs.
    """

    target: str
    settings: np.ndarray
    width: range
    room: range = range(0)
    knows_hull: bool = False
    finds_more: bool = False

    def with_room_for(self, links: Links) -> "CompiledSearch":
        """The search, for lists as long as `links`."""
        return self._replace(room=range(len(links.own)))

    def links(self, position: jax.Array) -> tuple[Links, jax.Array]:
        """The pairs, and whether they were found. They may not fit, or the search may give up."""
        shape = len(self.room), len(self.width)
        indices = [jax.ShapeDtypeStruct(one, "int32") for one in (shape[:1], shape)]
        flags = [jax.ShapeDtypeStruct(one, "bool") for one in (position.shape[:1], ())]
        call = jax.ffi.ffi_call(self.target, indices + flags)
        own, mate, on_hull, found = call(position, self.settings)
        return Links(own, mate, on_hull if self.knows_hull else None), found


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
    power = 2 ** max(count - 1, 63).bit_length()  # the next power of 2, from 64 up
    grain = power // 8 if count > (4096 if coarse else 256) else power
    return max(math.ceil(count / grain), 1) * grain
