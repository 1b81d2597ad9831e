"""Finding the tables whose runs best follow a recording, and how far they can be trusted."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import joblib
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from swarmlab.recordings.fit.observations import Cases, Scheme
from swarmlab.recordings.fit.predictions import forecast
from swarmlab.recordings.learn.learnt import Learnt
from swarmlab.recordings.learn.responses import TABLES
from swarmlab.recordings.regression import jackknife, least_squares
from swarmlab.simulation.compiling.program import compiled
from swarmlab.simulation.integrators import Method

STEPS = 8  # in each run
# The prior, in each table's own unit: the size of a value, and of the change from knot to knot.
_SIZE, _ROUGHNESS = 5.0, 0.5
# XLA's older code generator takes half the time for a Jacobian with a hundred columns.
_FOR_JACOBIANS = (("xla_cpu_use_fusion_emitters", False),)


class Unknowns(eqx.Module):
    """A model as a function of one vector, which holds the values to learn, each over its unit."""

    model: Learnt
    units: dict[str, float]
    dt: float

    def _free(self) -> dict[str, Any]:
        """A response to a wall or a mate fades to zero at its last knot, which is not learnt."""
        arrays = self.model.responses.arrays
        return {k: arrays[k][..., :-1] if _fades(k) else arrays[k] for k in self.units}

    def values(self) -> np.ndarray:
        """The vector that gives the model as it is."""
        return np.asarray(ravel_pytree({k: v / self.units[k] for k, v in self._free().items()})[0])

    def arrays(self, values: Array | np.ndarray) -> dict[str, Any]:
        """The model's arrays, for this vector."""
        arrays = dict(self.model.responses.arrays)
        for name, part in ravel_pytree(self._free())[1](jnp.asarray(values)).items():
            if _fades(name):
                part = jnp.concatenate([part, jnp.zeros_like(part[..., :1])], -1)
            arrays[name] = part * self.units[name]
        return arrays

    def at(self, values: Array | np.ndarray) -> Learnt:
        """The model for this vector."""
        return eqx.tree_at(lambda model: model.responses.arrays, self.model, self.arrays(values))

    def prior(self) -> np.ndarray:
        """The rows of a penalty that keeps tables small and smooth where the data say little."""
        count = len(self.values())
        basis = np.eye(count)
        places = ravel_pytree(self._free())[1](jnp.arange(count, dtype=float))
        rows = [np.atleast_2d(at).astype(int) for name, at in places.items() if name in TABLES]
        changes = [np.diff(basis[at], axis=1).reshape(-1, count) for at in rows]
        return np.vstack([basis / _SIZE, np.vstack(changes) / _ROUGHNESS])

    def residuals(self, values: np.ndarray, cases: Cases, seed: int = 0) -> np.ndarray:
        """The error of each mean velocity, over (window, individual, space), and 0 if unknown."""
        return self._each(_residuals, values, cases, seed)

    def jacobian(self, values: np.ndarray, cases: Cases) -> np.ndarray:
        """Their derivatives, with the values on a last axis."""
        return self._each(_jacobian, values, cases, 0)

    def _each(self, function: Any, values: np.ndarray, cases: Cases, seed: int) -> np.ndarray:
        """One window at a time, so that memory and compiling do not depend on their number."""
        one, count = compiled(function, self, "", options=_FOR_JACOBIANS), len(cases.time)

        def window(k: int) -> np.ndarray:
            return np.asarray(
                one(values, jax.tree.map(lambda array: array[k], cases), seed * count + k)
            )

        first = window(0)  # which compiles
        with ThreadPoolExecutor(joblib.cpu_count()) as pool:
            return np.array([first, *pool.map(window, range(1, count))])


def _fades(name: str) -> bool:
    return name in TABLES and name != "propulsion"


def _residuals(unknowns: Unknowns, values: Array, case: Cases, seed: Array) -> Array:
    scheme = Scheme(Method("map"), STEPS, window=True)
    guess = forecast(unknowns.at(values), scheme, case, unknowns.dt, jax.random.key(seed), "")
    return jnp.where(case.known[:, None], guess - case.outcome, 0)


def _jacobian(unknowns: Unknowns, values: Array, case: Cases, seed: Array) -> Array:
    return jax.jacfwd(_residuals, 1)(unknowns, values, case, seed)


@dataclasses.dataclass(frozen=True)
class Solution:
    """The best `values`. A residual of size `spread` weighs as much as one row of the prior."""

    unknowns: Unknowns
    values: np.ndarray
    spread: float
    converged: bool
    jacobian: np.ndarray  # at `values`, on the training windows

    @property
    def model(self) -> Learnt:
        """The model with these values."""
        model = self.unknowns.at(self.values)
        return jax.tree.map(lambda x: np.asarray(x) if isinstance(x, jax.Array) else x, model)

    def without_each_block(
        self, residuals: np.ndarray, jacobian: np.ndarray, blocks: np.ndarray, overlap: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Learn again without each block of windows, by one Gauss–Newton step.

        Args:
            blocks: the first window of each block.
            overlap: how many windows on each side of a block share frames with it, and so go too.

        Returns:
            For each block, the values learnt without it, and their squared error in it.
        """
        jacobian = jacobian.reshape(len(jacobian), -1, len(self.values)) / self.spread
        residuals = residuals.reshape(len(residuals), -1) / self.spread
        normal, gradient = jacobian.mT @ jacobian, np.einsum("wrv,wr->wv", jacobian, residuals)
        rows = self.unknowns.prior()
        prior = rows.T @ rows, rows.T @ rows @ self.values
        steps = jackknife(normal, gradient, blocks, overlap, prior)
        parts = np.split(residuals, blocks[1:]), np.split(jacobian, blocks[1:]), steps
        errors = [((r + j @ step) ** 2).sum() for r, j, step in zip(*parts, strict=True)]
        return self.values + steps, np.array(errors) * self.spread**2


def solve(unknowns: Unknowns, cases: Cases, overlap: int) -> Solution:
    """The values that fit best under the prior, searched for from the model's present ones."""
    start, prior = unknowns.values(), unknowns.prior()
    first = unknowns.residuals(start, cases)[cases.known]
    # Windows that overlap repeat each other's errors, so each counts for less.
    spread = float(np.sqrt((first**2).mean() * (1 + overlap))) + 1e-9 * unknowns.units["propulsion"]
    latest: list[np.ndarray] = []  # the solver's last Jacobian, which is that of its answer

    def residuals(values: np.ndarray) -> np.ndarray:
        errors = unknowns.residuals(values, cases)[cases.known].ravel()
        return np.concatenate([errors / spread, prior @ values])

    def jacobian(values: np.ndarray) -> np.ndarray:
        latest[:] = [unknowns.jacobian(values, cases)]
        return np.vstack([latest[0][cases.known].reshape(-1, len(values)) / spread, prior])

    values, converged = least_squares(
        residuals, jacobian, start, x_scale=10.0, ftol=2e-3, max_nfev=20
    )
    return Solution(unknowns, values, spread, converged, latest[0])
