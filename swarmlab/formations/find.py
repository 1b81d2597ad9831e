"""Finding a formation near a guess."""

import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jaxtyping import Array

from swarmlab.core.model import Continuous, Model
from swarmlab.core.state import State, unchecked
from swarmlab.formations.linearise import Linearisation
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation.compiling.program import compiled
from swarmlab.simulation.equation import Equation
from swarmlab.simulation.rules import LinksByRule


class NoFormation(RuntimeError):
    """No formation was found near the guess."""


def find_formation(model: Model, guess: State, graph: Graph | None = None) -> State:
    """Find a state near `guess` that moves rigidly at constant velocity, stable or not.

    Levenberg–Marquardt adjusts the positions, the common velocity and any variables that have a
    rate. It holds the neighbours fixed, and starts again if the model's rule then picks others.
    It raises `NoFormation` unless the residual falls below 1e-9, and is also small beside the
    model's own rates.

    Args:
        model: a first- or second-order model.
        guess: the `State` to search from, such as the last frame of a run.
        graph: `graph[i]` lists whom animal i attends to. By default the model's rule decides.

    Returns:
        The formation, as a `State` in which all animals have the same velocity.

    Example:
        >>> model = sl.models.DOrsogna(propulsion=2, friction=0.5)
        >>> pair = sl.find_formation(model, sl.State([[0, 0], [0, 2]], [[1.8, 0], [1.8, 0]]))
        >>> np.linalg.norm(pair.velocity, axis=1).round(6).tolist()  # √(propulsion / friction)
        [2.0, 2.0]
    """
    here = Linearisation(model, guess, graph, "guess")
    state, best = here.state, here.residual
    # A force that fades with distance has a root at infinity, which is no formation.
    reach = 100 * (np.ptp(state.position, axis=0).max() or 1)
    for _ in range(8):
        solve = compiled(_solve, model, here.signature, optimise=state.size >= 50)
        position, velocity, variables = jax.tree.map(np.asarray, solve(here.state, here.links))
        if not np.ptp(position, axis=0).max() < reach or not np.isfinite(velocity).all():
            break
        velocities = np.tile(velocity, (state.size, 1))
        moved = state.replace(position=position, velocity=velocities, **variables)
        here = Linearisation(model, moved, graph, "guess")
        if here.residual < 1e-9 and not here.only_slow():
            return moved
        best = min(best, here.residual)
    raise NoFormation(
        f"No formation was found near this guess: the smallest residual was {best:.3g}. There may "
        "be none. Try the end of a run as the guess, or fix the neighbours with graph=."
    )


Unknowns = tuple[Array, Array, dict[str, Array]]  # positions, the common velocity, variables


def _solve(model: Continuous, state: State, links: LinksByRule) -> Unknowns:
    def rates(position: Array, velocity: Array, variables: dict[str, Array]) -> tuple[Array, ...]:
        velocities = jnp.broadcast_to(velocity, position.shape)
        now = unchecked(position, velocities, state.time, state.variables | variables)
        equation = Equation(model, now, links)
        field, *others = equation.rate(state.time, equation.start)[model.order - 1 :]
        return field - velocities if model.order == 1 else field, *others

    def residuals(unknowns: Unknowns, _: None) -> list[Array]:
        position, velocity, variables = unknowns
        motion, *changes = rates(*unknowns)
        if not variables:
            return [motion]
        # The variables may all drift at one rate, if that changes nothing.
        drifts = [change.mean(axis=0, keepdims=True) for change in changes]
        drifted = {name: variables[name] + d for name, d in zip(rated, drifts, strict=True)}
        later = rates(position, velocity, drifted)[1:]
        return [motion, *(c - d for c, d in zip([*changes, *later], 2 * drifts, strict=True))]

    rated = Equation(model, state, links).rated
    solver: optx.AbstractLeastSquaresSolver = optx.LevenbergMarquardt(rtol=1e-13, atol=1e-13)
    start = state.position, state.velocity.mean(axis=0), {name: state[name] for name in rated}
    return optx.least_squares(residuals, solver, start, max_steps=200, throw=False).value
