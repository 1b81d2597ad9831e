"""Finding the smooth parameters that predict best."""

import functools

import numpy as np

from swarmlab.core.model import Model
from swarmlab.recordings.fit.family import Family, linearised, with_values
from swarmlab.recordings.fit.observations import Observations
from swarmlab.recordings.regression import least_squares

_OFF_BOUND = 0.01  # how far inside a bound the search starts, since the solver creeps beside one


def minimise(model: Model, names: list[str], data: Observations, seed: int) -> tuple[Model, bool]:
    """The model whose values `names` predict best, and whether the search for them converged."""
    for _ in range(20):
        family = Family.of(model, names)
        values, converged = _best(family, data, seed)
        model = with_values(model, names, values)
        if family.has(model, values):
            return model, converged
    return model, False


def _best(family: Family, data: Observations, seed: int) -> tuple[np.ndarray, bool]:
    simplex = np.flatnonzero(family.on_simplex)

    @functools.lru_cache(maxsize=1)  # the solver asks for the two parts in turn
    def both(*shares: float) -> tuple[np.ndarray, np.ndarray]:
        values, derivative = _from_shares(np.array(shares), simplex)
        residuals, jacobian = linearised(family, data, seed, values)
        return residuals.ravel(), jacobian.reshape(-1, len(values)) @ derivative

    start, low, high = _as_shares(family.values, simplex), family.low, family.high
    inset = _OFF_BOUND * np.minimum(high - low, 1)
    start = np.select([start <= low, start >= high], [low + inset, high - inset], start)
    # The residuals are measured by their size at the start, and each value by its effect on them.
    size = np.linalg.norm(both(*start)[0]) or 1.0
    shares, converged = least_squares(
        lambda shares: both(*shares)[0] / size,
        lambda shares: both(*shares)[1] / size,
        start,
        low,
        high,
        x_scale="jac",
        gtol=1e-15,
        max_nfev=100,
    )
    return _from_shares(shares, simplex)[0], converged


def _as_shares(values: np.ndarray, simplex: np.ndarray) -> np.ndarray:
    """Each weight as its share of what the earlier ones leave: the stick-breaking construction.

    The weights must sum to at most 1, but each share is free between 0 and 1, as the solver needs.
    """
    shares, left = values.copy(), 1.0
    for k in simplex:
        shares[k] = values[k] / left if left > 0 else 0
        left -= values[k]
    return shares


def _from_shares(shares: np.ndarray, simplex: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values that `_as_shares` turns into these, and their derivatives in the shares."""
    values, derivative = shares.copy(), np.eye(len(shares))
    left, left_derivative = 1.0, np.zeros(len(shares))
    for k in simplex:
        values[k] = shares[k] * left
        derivative[k] = derivative[k] * left + shares[k] * left_derivative
        left -= values[k]
        left_derivative -= derivative[k]
    return values, derivative
