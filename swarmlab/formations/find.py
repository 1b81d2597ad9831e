"""Finding a formation near a guess."""

import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jaxtyping import Array

from swarmlab.core.model import Continuous, Model
from swarmlab.core.state import State, unchecked
from swarmlab.formations.linearise import Linearisation
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation import integrators, rules
from swarmlab.simulation.compiling import compiled
from swarmlab.simulation.rules import LinksByRule


class NoFormation(RuntimeError):
    """No formation was found near the guess."""


def find_formation(model: Model, guess: State, graph: Graph | None = None) -> State:
    """A state near `guess` that moves rigidly at constant velocity, stable or not.

    Levenberg–Marquardt adjusts the positions and the common velocity with the neighbours held
    fixed, and starts again if the model's rule then picks other neighbours. Raises `NoFormation`
    unless the residual falls below 1e-9, and is also small beside the model's own rates.
    """
    here = Linearisation(model, guess, graph, "guess")
    state, best = here.state, here.residual
    # A force that fades with distance has a root at infinity, which is no formation.
    reach = 100 * (np.ptp(state.position, axis=0).max() or 1)
    for _ in range(8):
        solve = compiled(_solve, model, here.code, optimise=state.size >= 50)
        position, velocity = map(np.asarray, solve(here.state, here.links))
        if not np.ptp(position, axis=0).max() < reach or not np.isfinite(velocity).all():
            break
        moved = State(position, np.tile(velocity, (state.size, 1)), time=state.time)
        here = Linearisation(model, moved, graph, "guess")
        if here.residual < 1e-9 and not here.only_slow():
            return moved
        best = min(best, here.residual)
    raise NoFormation(
        f"No formation was found near this guess: the smallest residual was {best:.3g}. There may "
        "be none. Try the end of a run as the guess, or fix the neighbours with graph=."
    )


def _solve(model: Continuous, state: State, links: LinksByRule) -> tuple[Array, Array]:
    def residuals(unknowns: tuple[Array, Array], _: None) -> Array:
        velocity = jnp.broadcast_to(unknowns[1], state.position.shape)
        now = unchecked(unknowns[0], velocity, state.time)
        value = integrators.field(model, now, rules.mates(model, now, links))
        return value - velocity if model.order == 1 else value

    solver: optx.AbstractLeastSquaresSolver = optx.LevenbergMarquardt(rtol=1e-13, atol=1e-13)
    start = state.position, state.velocity.mean(axis=0)
    return optx.least_squares(residuals, solver, start, max_steps=200, throw=False).value
