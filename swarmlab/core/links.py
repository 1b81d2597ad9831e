"""Pairs of animals as a list, which is how searches and fixed graphs give them."""

import math
from typing import Any, NamedTuple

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

    def in_rows(self) -> "Links":
        """The same links, with `mate` as a matrix even if each row holds one mate."""
        return self if self.mate.ndim == 2 else self._replace(mate=self.mate[:, None])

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
    power = 2 ** max(count - 1, 63).bit_length()  # the next power of 2, from 64 up
    grain = power // 8 if count > (4096 if coarse else 256) else power
    return max(math.ceil(count / grain), 1) * grain
