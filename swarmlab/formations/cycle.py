"""Motion that repeats, and whether it is stable."""

import dataclasses

import numpy as np
import xarray as xr

from swarmlab.core import checks
from swarmlab.core.box import wrapped
from swarmlab.core.model import Model
from swarmlab.core.state import State
from swarmlab.formations import spectrum
from swarmlab.formations.cycle_search import NOT_SMOOTH, NoCycle, Search
from swarmlab.formations.frame import Frame
from swarmlab.formations.linearise import Linearisation, parts
from swarmlab.formations.motions import all_motions
from swarmlab.formations.shooting import FRAMES, Orbit
from swarmlab.formations.symmetry import Symmetries
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation import output
from swarmlab.simulation.frames import Batch
from swarmlab.simulation.options import RunOptions
from swarmlab.simulation.setup import set_up


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Cycle:
    """What `find_cycle` found.

    Attributes:
        period: the time after which the motion repeats.
        multipliers: the Floquet multipliers, the largest first. Over one period, each of the small
            disturbances is multiplied by one of them.
        by_symmetry: whether each belongs to a symmetry of the model, or to a shift in time.
        verdict: "stable", "marginal" or "unstable", as for `stability`.
        run: one period, in 101 frames.
    """

    period: float
    multipliers: np.ndarray
    by_symmetry: np.ndarray
    verdict: str
    run: xr.Dataset

    def __repr__(self) -> str:
        largest = abs(self.multipliers[~self.by_symmetry]).max(initial=0)
        return f"{self.verdict}: period {self.period:.6g}, leading multiplier of size {largest:.4g}"


def find_cycle(model: Model, guess: State, period: float, graph: Graph | None = None) -> Cycle:
    """Find motion that repeats, stable or not. The group may travel or turn meanwhile.

    Noise is left out. It raises `NoCycle` if the guess leads to a formation, or nowhere.

    Args:
        model: a first- or second-order model.
        guess: a `State` near the cycle, such as the last frame of a run.
        period: a guess at the period, to within about a third. If the equation is driven
            periodically in time, this is that period exactly, or a multiple of it.
        graph: as in `stability`. By default the model's rule chooses the mates all along.

    Returns:
        A `Cycle`, with the period, the Floquet multipliers, a verdict and one period as a run.

    Example:
        >>> class VanDerPol(sl.SecondOrder):
        ...     def attends_to(self):
        ...         return sl.neighbours.Everyone()
        ...     def acceleration(self, state, mates):
        ...         return (1 - state.position**2) * state.velocity - state.position
        >>> sl.find_cycle(VanDerPol(), sl.State([[2]], [[0]]), period=6)
        stable: period 6.66329, leading multiplier of size 0.0008597
    """
    period = checks.number("period", period, above=0)
    search = Search(Linearisation(model, guess, graph, "guess"), period)
    orbit, steps = search.cycle()
    return _cycle(search, orbit, steps, graph)


def _cycle(search: Search, orbit: Orbit, steps: int, graph: Graph | None) -> Cycle:
    here, problem, period = search.here, search.problem, abs(float(orbit.period))
    ys, rates, changes = search.paths(orbit, steps, np.eye(len(orbit.y) + 1))
    # A later start on the same path must give a later end, which fails if a jump was missed.
    missed = (np.append(rates[0], 1) @ changes - rates[-1]) / problem.units
    if abs(missed).max() > 1e-4 * np.ptp(rates / problem.units, axis=0).max() + 1e-9 / period:
        raise NoCycle(NOT_SMOOTH)

    state = here.state_at(orbit.y)
    start = Linearisation(here.model, state, graph, "cycle", here.signatures, here.scales)
    turn = problem.symmetries.matrix(orbit.speeds)[: state.dimension, : state.dimension]
    angle = float(np.linalg.norm(turn, 2) * period)
    if turns := angle > 1e-6:
        Frame(start, turning=True).check_rotation()
    motions, kinds = all_motions(start.equation)
    symmetries = Symmetries(start, motions, kinds)
    modes = symmetries.modes(np.ones(len(kinds), bool), 1e-6)
    has_only_shifts = modes.shape == symmetries.modes(kinds == "shift", 1e-6).shape
    if not problem.driven:
        modes = np.column_stack([modes, rates[0] / start.scales.binary])

    # The changes at the end of the period, as they look when the group is moved back to its start.
    back = [problem.symmetries.carried(orbit.speeds, one, -orbit.period) for one in changes[:-1]]
    monodromy = start.scales.without_units(np.transpose(back))
    multipliers, by_symmetry = _multipliers(monodromy, modes, angle)
    if orbit.period < 0:
        multipliers = 1 / np.where(multipliers, multipliers, 1e-16)
        ys, rates = ys[::-1], rates[::-1]
    largest = abs(multipliers[~by_symmetry]).max(initial=0)
    is_stable = largest < 1 - 1e-6 and (turns or has_only_shifts)
    verdict = "unstable" if largest > 1 + 1e-6 else "stable" if is_stable else "marginal"
    order = np.lexsort((-multipliers.imag, -abs(multipliers)))
    run = _run(here, graph, period, steps, ys, rates)
    return Cycle(period, multipliers[order], by_symmetry[order], verdict, run)


def _multipliers(
    monodromy: np.ndarray, modes: np.ndarray, angle: float
) -> tuple[np.ndarray, np.ndarray]:
    """All of them, and which belong to the `modes`. Those are 1, or turn with the group."""
    size, modes = len(monodromy), np.linalg.qr(modes)[0]
    within = modes.T @ monodromy @ modes
    if abs(monodromy @ modes - modes @ within).max(initial=0) > 1e-4 * max(abs(monodromy).max(), 1):
        raise NoCycle("This motion does not repeat: a wall or a target spoils a symmetry along it.")
    exact = np.exp(1j * angle * np.array([0, 1, -1]))
    own = exact[abs(np.linalg.eigvals(within)[:, None] - exact).argmin(axis=1)]
    neutral = spectrum.Neutral(modes, 0.0, 1e-5)
    # Less the identity, it is solved as a Jacobian is, which is exact for a chain.
    found = spectrum.eigenvalues(monodromy - np.eye(size), np.ones(size), 1e-8, neutral, False)
    return np.concatenate([own, 1 + found.others]), np.arange(size) < len(own)


def _run(
    here: Linearisation,
    graph: Graph | None,
    period: float,
    steps: int,
    ys: np.ndarray,
    rates: np.ndarray,
) -> xr.Dataset:
    states = [here.state_at(y) for y in ys]
    arrays = {name: np.array([state[name] for state in states]) for name in here.state.variables}
    arrays["position"] = wrapped(np.array([state.position for state in states]), here.model.box)
    arrays["velocity"] = np.array([parts(rate, here.equation)[0] for rate in rates])
    dt = period / FRAMES / steps
    options = RunOptions(states[0], duration=period, dt=dt, graph=graph, method="rk4")
    frames = Batch(steps * np.arange(FRAMES + 1), arrays)
    return output.as_dataset(set_up(here.model, options, here.signatures), frames, frames)
