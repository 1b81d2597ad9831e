"""A model, and its residuals, as a function of the values that are free."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from swarmlab.core.model import Model
from swarmlab.core.parameters import flattened
from swarmlab.recordings.fit.observations import Observations
from swarmlab.recordings.fit.predictions import residuals
from swarmlab.simulation.compiling.program import compiled


class Family(NamedTuple):
    """A model as a function of its free values, to first order.

    That is exact for the values themselves, and for weights that are rescaled to sum to 1. It runs
    none of the model's own checks, which could not read traced numbers.

    Attributes:
        tangents: for each free value, the rate of change of each of the model's numbers.
        low, high: the bounds of each value.
        on_simplex: whether each value is one of the weights that sum to 1.
    """

    model: Model
    tangents: list[PyTree]
    values: np.ndarray
    low: np.ndarray
    high: np.ndarray
    on_simplex: np.ndarray

    @classmethod
    def of(cls, model: Model, names: list[str]) -> "Family":
        """`model`, with the parameters `names` free."""
        declared = [flattened(model)[name][0] for name in names]
        held = {name: float(flattened(model)[name][1]) for name in names}
        lows = [d.above if d.at_least is None else d.at_least for d in declared]
        highs = [1 if d.simplex else d.at_most for d in declared]
        return cls(
            _as_arrays(model),
            [_tangent(model, held, name) for name in names],
            np.array(list(held.values())),
            np.array([-np.inf if low is None else low for low in lows], float),
            np.array([np.inf if high is None else high for high in highs], float),
            np.array([d.simplex for d in declared], bool),
        )

    def at(self, values: Array | np.ndarray) -> Model:
        """The model with these free values, unchecked."""

        def moved(leaf: Array, *tangents: Array) -> Array:
            if not eqx.is_inexact_array(leaf):
                return leaf
            return leaf + sum(t * (values[k] - self.values[k]) for k, t in enumerate(tangents))

        return jax.tree.map(moved, self.model, *self.tangents)

    def has(self, model: Model, values: np.ndarray) -> bool:
        """Whether `model` is the one at `values`. It is not if a derived field is not linear."""
        at = _as_arrays(self.at(values))
        return bool(eqx.tree_equal(_as_arrays(model), at, rtol=1e-7, atol=1e-10))


def _tangent(model: Model, held: dict[str, float], name: str) -> PyTree:
    """The rate of change of the model's numbers with one value, by a finite difference."""
    nudge = 1e-4 * (abs(held[name]) or 1)
    try:
        other = model.replace(**held | {name: held[name] + nudge})
    except ValueError:  # the value is at its upper bound
        nudge = -nudge
        other = model.replace(**held | {name: held[name] + nudge})
    return jax.tree.map(
        lambda a, b: np.asarray((b - a) / nudge) if eqx.is_inexact_array(a) else a,
        _as_arrays(model),
        _as_arrays(other),
    )


def _as_arrays(model: Model) -> Model:
    return jax.tree.map(lambda x: np.asarray(x) if type(x) in (int, float) else x, model)


def with_values(model: Model, names: list[str], values: np.ndarray) -> Model:
    """A checked copy of `model` with these free values."""
    return model.replace(**dict(zip(names, values.tolist(), strict=True)))


def linearised(
    family: Family, data: Observations, seed: int, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The residuals at `values`, and their Jacobian, with the values on its last axis."""
    result, jacobian = compiled(_linearised, (family, data, seed), data.signature)(values)
    return np.asarray(result), np.asarray(jacobian)


def _linearised(given: tuple[Family, Observations, Array], values: Array) -> tuple[Array, Array]:
    family, data, seed = given

    def twice(values: Array) -> tuple[Array, Array]:
        """Once to be differentiated, and once to be kept."""
        result = residuals(family.at(values), data, seed)
        return result, result

    if not len(values):
        result, _ = twice(values)
        return result, jnp.zeros((*result.shape, 0))
    jacobian, result = jax.jacfwd(twice, has_aux=True)(values)
    # A value with no effect can get derivatives of pure rounding, which the solver would follow.
    effect = abs(jacobian).max(axis=(0, 1, 2)) * jnp.maximum(abs(values), 1)
    real = effect > 1e-12 * abs(data.cases.outcome).max()
    return result, jacobian * real[None, None, None]
