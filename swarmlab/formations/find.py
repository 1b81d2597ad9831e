"""Finding a formation near a guess."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jaxtyping import Array

from swarmlab.core.model import Continuous, Model
from swarmlab.core.state import State, unchecked
from swarmlab.formations import linearise
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation import integrators, rules
from swarmlab.simulation.compiling import compiled
from swarmlab.simulation.rules import Found


class NoFormation(RuntimeError):
    """No formation was found near the guess."""


def find_formation(model: Model, guess: State, graph: Graph | None = None) -> State:
    """A state near `guess` that moves rigidly at constant velocity, stable or not.

    Levenberg–Marquardt adjusts the positions and the common velocity with the neighbours held
    fixed, and starts again if the model's rule then picks other neighbours. Raises `NoFormation`
    unless the residual falls below 1e-9.
    """
    model, state = linearise.prepared(model, guess, "guess")
    fixed = rules.fixed(model, graph, state.size)
    found = linearise.held_links(model, state, fixed)
    best = linearise.jacobian(model, state, found)[1]
    reach = 100 * (
        np.ptp(state.position, axis=0).max() or 1
    )  # a fading force has a root at infinity
    for _ in range(8):
        position, velocity = map(
            np.asarray, compiled(_solve, model, brief=state.size < 50)(state, found)
        )
        if not np.ptp(position, axis=0).max() < reach or not np.isfinite(velocity).all():
            break
        state = unchecked(position, np.tile(velocity, (state.size, 1)), state.time)
        found = linearise.held_links(model, state, fixed)
        best = min(best, linearise.jacobian(model, state, found)[1])
        if best < 1e-9:
            return State(state.position, state.velocity, time=state.time)
    raise NoFormation(
        f"No formation was found near this guess: the smallest residual was {best:.3g}. There may "
        "be none. Try the end of a run as the guess, or fix the neighbours with graph=."
    )


def _solve(model: Continuous, state: State, found: Found) -> tuple[Array, Array]:
    def misfit(unknowns: tuple[Array, Array], _: Any) -> Array:
        velocity = jnp.broadcast_to(unknowns[1], state.position.shape)
        now = unchecked(unknowns[0], velocity, state.time)
        value = integrators.field(model, now, rules.mates(model, now, found))
        return value - velocity if model.order == 1 else value

    solver: Any = optx.LevenbergMarquardt(rtol=1e-13, atol=1e-13)
    start = state.position, state.velocity.mean(axis=0)
    return optx.least_squares(misfit, solver, start, max_steps=200, throw=False).value
