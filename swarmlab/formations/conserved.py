"""The quantities that a model conserves, found by asking its equation.

Formations that differ in such a quantity lie side by side, and a branch could stray among them.
The candidates are mixtures of: any coordinate; the squared length of an animal's velocity or of one
of its variables; and the total, over the group, of a product of two of an animal's coordinates.
That covers totals, momentum, constant speeds, unit vectors and angular momentum.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from swarmlab.core.model import Continuous
from swarmlab.formations.linearise import Linearisation


class Conserved(NamedTuple):
    """Functions of y that are zero at the `origin`, and that the equation leaves as they are.

    Attributes:
        weights: turn y − origin into numbers without units.
        places: where each animal's coordinates are in y.
        parts: which of an animal's coordinates make up its velocity, and each of its variables.
        mixtures: the share of each candidate in each quantity.
    """

    origin: np.ndarray
    weights: np.ndarray
    places: np.ndarray
    parts: np.ndarray
    mixtures: np.ndarray

    def __call__(self, y: Any) -> Any:
        """The quantities' values."""
        moved = (y - self.origin) * self.weights
        return self.mixtures @ self._candidates(moved, moved / 2)

    def _candidates(self, change: Any, at: Any) -> Any:
        """The derivative of each candidate along a change, at a point."""
        xp = np if isinstance(change, np.ndarray) else jnp
        one, other = change[self.places], at[self.places]
        products = (one.T @ other + other.T @ one)[np.triu_indices(one.shape[1])] / len(one)
        return xp.concatenate([change, ((one * other) @ self.parts).ravel(), products])


def conserved(
    here: Linearisation, places: np.ndarray, models: Sequence[Continuous], motion: bool = True
) -> Conserved:
    """What all of these models conserve. Without `motion`, only the variables are looked at."""
    scales, widths = here.scales, [part[0].size for part in here.equation.start]
    weights = np.empty(len(here.y))
    units = np.split(scales.units[places], np.cumsum(widths)[:-1], axis=1)
    of_parts = np.array([1 / part.min() for part in units])
    of_parts[: here.model.order] *= motion
    weights[places] = np.repeat(of_parts, widths)
    parts = np.repeat(np.eye(len(widths)), widths, axis=0)[:, 1:]
    found = Conserved(here.y, weights, places, parts, np.empty(0))
    typical = found._candidates(scales.changes * weights, scales.units * weights)
    if not typical.any():
        return found._replace(mixtures=np.zeros((0, len(typical))))

    samples: list[np.ndarray] = []
    nudges = 0.03 * scales.random(len(models) * len(typical) + 20)
    for model, some in zip(models, np.array_split(nudges, len(models)), strict=True):
        rates = here.derivatives(here.y + some, np.zeros(len(here.y)), model=model)[0]
        samples += map(found._candidates, rates * weights, some * weights)
    used = np.flatnonzero(typical)
    changes = np.array(samples)[:, used] / typical[used]
    changes = changes[np.isfinite(changes).all(axis=1)]
    changes /= np.maximum(abs(changes).max(axis=1, keepdims=True), 1)
    _, values, rows = np.linalg.svd(changes / np.sqrt(len(changes)), full_matrices=False)
    mixtures = np.zeros((np.count_nonzero(values < 1e-13), len(typical)))
    mixtures[:, used] = np.linalg.qr((rows[values < 1e-13] / typical[used]).T)[0].T
    return found._replace(mixtures=mixtures)
