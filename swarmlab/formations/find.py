"""Finding a formation near a guess."""

from typing import Any

import numpy as np
import optimistix as optx
from jaxtyping import Array

from swarmlab.core import checks
from swarmlab.core.model import Continuous, Model
from swarmlab.core.state import State
from swarmlab.formations import steady
from swarmlab.formations.conserved import Conserved, conserved
from swarmlab.formations.frame import Frame, own_frame
from swarmlab.formations.linearise import Linearisation, with_other_mates
from swarmlab.formations.motions import Motions, spin
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation.compiling.program import compiled
from swarmlab.simulation.rules import LinksByRule

_TOLERANCE = 1e-9


class NoFormation(RuntimeError):
    """No formation was found near the guess."""


def find_formation(
    model: Model, guess: State, graph: Graph | None = None, *, turning: bool = False
) -> State:
    """Find a state near `guess` that moves rigidly and steadily, stable or not.

    Levenberg–Marquardt adjusts the positions, the group's motion and any variables that have a
    rate. It holds the neighbours fixed, and starts again if the model's rule then picks others.
    What the variables conserve, such as a total, keeps its value. It raises `NoFormation` unless
    it gets within 1e-9 of a formation, as a share of the distance between mates.

    Args:
        model: a first- or second-order model.
        guess: the `State` to search from, such as the last frame of a run.
        graph: `graph[i]` lists whom animal i attends to. By default the model's rule decides.
        turning: True looks for a group that rotates, such as a mill, and in 3D may also travel
            along its axis. By default all animals have one velocity.

    Returns:
        The formation, as a `State` with each animal's velocity.

    Example:
        >>> model = sl.models.DOrsogna(propulsion=2, friction=0.5)
        >>> pair = sl.find_formation(model, sl.State([[0, 0], [0, 2]], [[1.8, 0], [1.8, 0]]))
        >>> np.linalg.norm(pair.velocity, axis=1).round(6).tolist()  # √(propulsion / friction)
        [2.0, 2.0]
    """
    checks.choice("value of turning", turning, [True, False])
    here = Linearisation(model, guess, graph, "guess")
    if turning and here.state.dimension == 1:
        raise ValueError("Nothing can turn in one dimension: leave out turning=True")
    return _search(Frame(here, turning), graph)[0]


def nearest_formation(model: Model, state: State, graph: Graph | None, name: str) -> Frame:
    """`state` itself if it is a formation. Otherwise one near it, which turns if it seems to."""
    here = Linearisation(model, state, graph, name)
    frame = own_frame(here, _TOLERANCE)
    if frame.is_formation(_TOLERANCE):
        frame.check_time()
        return frame
    velocity = here.state.velocity
    if not velocity.any() and here.model.order == 1:
        velocity = here.rates[: velocity.size].reshape(velocity.shape)
    spread, unexplained = spin(here.state.position, velocity, model.box)
    moves = abs(velocity).max() > 1e-6 * here.scales.length * here.scales.rates.min()
    # The slower the rotation is beside the travel, the cleaner it must be to count.
    if not frame.turning and moves and spread > 1e-2 and unexplained < 0.3 * spread:
        frame = Frame(here, turning=True)
    return _search(frame, graph)[1]


def _search(frame: Frame, graph: Graph | None) -> tuple[State, Frame]:
    here, turning, best = frame.here, frame.turning, frame.residual
    if turning:
        frame.check_rotation()
    # A force that fades with distance has a root at infinity, which is no formation.
    reach = 100 * (np.ptp(here.state.position, axis=0).max() or here.scales.length)
    length, slowest = here.scales.length, here.scales.rates.min()
    kept = conserved(here, frame.motions.places, [here.model], motion=False)
    # A search for a mill goes in shorter rounds, and gives up once they stop gaining.
    first = here.model, range(40 if turning else 200)  # a range, since its length is not traced
    for _ in range(8):
        found = _solution(frame, first, kept)
        if not np.isfinite(found).all():
            break
        state = steady.state_of(frame, found)
        if np.ptp(state.position, axis=0).max() >= reach:
            break
        last, here = frame, Linearisation(here.model, state, graph, "guess", here.signatures)
        frame = Frame(here, turning)
        if frame.is_formation(_TOLERANCE):
            frame.check_time()
            moves = abs(state.velocity).max() > 1e-8 * length * slowest
            spins = np.linalg.norm(frame.angular_velocity) > 1e-8 * slowest
            if turning and not (moves and spins):
                raise NoFormation(
                    "The search led to a formation that does not turn. There may be none that "
                    "does. Try a guess whose velocities go round its centre."
                )
            return state, frame
        best = min(best, frame.residual)
        stalled = abs(frame.misfit - last.misfit) < 0.1 * last.misfit
        if turning and stalled and not with_other_mates(last.here.links, here.links):
            break
    advice = " A mill needs find_formation(..., turning=True)."
    if turning:
        advice = " A mill whose inner animals lap its outer ones is not rigid, so is no formation."
    raise NoFormation(
        f"No formation was found near this guess: the smallest residual was {best:.3g}. There may "
        f"be none. Try the end of a run as the guess, or fix the neighbours with graph=.{advice}"
    )


def _solution(frame: Frame, first: tuple[Continuous, range], kept: Conserved) -> np.ndarray:
    """The unknowns at which one round of the search ends."""
    here, unknowns = frame.here, steady.unknowns_of(frame)
    equations = steady.near_frame(frame, kept)
    basis = equations.basis[:-1, :-1]
    solve = compiled(_solve, first, here.signature, optimise=here.state.size >= 50)
    fixed = here.state, here.links, frame.motions, kept
    # Magnifying a small misfit lightens the solver's damping, which would hold a soft joint still.
    units = equations.units * np.clip(frame.misfit, 1e-9, 1)
    return np.asarray(solve(fixed, unknowns, basis, units))


def _solve(
    first: tuple[Continuous, range],
    fixed: tuple[State, LinksByRule, Motions, Conserved],
    origin: Array,
    basis: Array,
    units: Array,
) -> Array:
    """The solver's numbers u, which have no units, stand for the unknowns origin + basis @ u."""
    model, steps = first

    def residuals(numbers: Array, _: None) -> Array:
        return steady.residuals(model, *fixed, origin + basis @ numbers) / units

    solver: optx.AbstractLeastSquaresSolver = optx.LevenbergMarquardt(rtol=1e-13, atol=1e-13)
    options: dict[str, Any] = {"max_steps": len(steps), "throw": False}
    return origin + basis @ optx.least_squares(residuals, solver, 0 * origin, **options).value
