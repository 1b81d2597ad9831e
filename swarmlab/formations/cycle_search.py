"""From a guess to a cycle: where to start the solver, and how many steps it must take."""

import contextlib

import numpy as np

from swarmlab.core.model import FirstOrder
from swarmlab.formations import shooting
from swarmlab.formations.conserved import conserved
from swarmlab.formations.frame import own_frame
from swarmlab.formations.linearise import Linearisation
from swarmlab.formations.motions import all_motions
from swarmlab.formations.shooting import FRAMES, Orbit, Problem
from swarmlab.formations.symmetry import Symmetries
from swarmlab.simulation import rules
from swarmlab.simulation.compiling.program import compiled
from swarmlab.simulation.step import reads_velocity

_ATTEMPTS = 5
_MOST_STEPS = 512  # in each of a period's intervals
_A_FORMATION = (
    "This guess leads to a formation, whose shape never changes, and not to a cycle. Use "
    "find_formation and stability for that, or try a guess that is further from it."
)
_NOWHERE = (
    "No cycle was found near this guess. Its motion may settle into a formation, blow up, never "
    "repeat, or jump where mates change. Try the end of a long run as the guess, with the period "
    "that it shows, or hold the mates with graph=. Steady motion round a circle is a formation, "
    "for find_formation(..., turning=True)."
)
NOT_SMOOTH = (
    "The equation jumps along this motion, as where mates change, or it changes too fast to "
    "follow. Hold the mates with graph=, or soften a zone's edge with Within(..., softness=0.1)."
)


class NoCycle(RuntimeError):
    """No cycle was found near the guess."""


class Search:
    """The search for a cycle near one state, with about this period."""

    def __init__(self, here: Linearisation, period: float) -> None:
        problem = _problem(here, period)
        self.here, self.problem, self._period = here, problem, period
        self._paths = compiled(shooting.paths, problem, here.signature)
        self._solved = compiled(shooting.solved, problem, here.signature)

    def cycle(self) -> tuple[Orbit, int]:
        """The cycle, and the steps that each of its intervals needs."""
        orbit, steps = self._closest_return(self.here.y, [self._period, -self._period])
        at_first, failures = self._deforming(orbit), 0
        while failures < _ATTEMPTS:
            orbit, gap = self._solved(_plain(orbit), steps)
            orbit = _plain(orbit)
            if not self.problem.driven and self._deforming(orbit) < 1e-3 * at_first:
                raise NoCycle(_A_FORMATION)
            if not abs(orbit.period) < 3 * self._period:  # the solver has wandered off
                break
            if gap < 1e-8:
                used, steps = steps, self._enough_steps(orbit, steps, 1e-8)
                if not steps:
                    raise NoCycle(NOT_SMOOTH)
                if steps == used:
                    return self._once_round(orbit, steps), steps
            else:  # a cycle that attracts is nearer after some laps
                failures, y = failures + 1, orbit.y
                for _ in range(5):
                    later = self.paths(orbit._replace(y=y), steps)[0][-1]
                    y = self.problem.symmetries.moved(orbit.speeds, later, -orbit.period)
                orbit, steps = self._closest_return(y, [float(orbit.period)])
        raise NoCycle(_NOWHERE)

    def paths(
        self, orbit: Orbit, steps: int, directions: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """y and dy/dt in each frame, and the derivative of the last y in each direction."""
        directions = np.zeros((1, len(orbit.y) + 1)) if directions is None else directions
        (ys, rates), changes = self._paths(_plain(orbit), steps, directions)
        return np.asarray(ys), np.asarray(rates), np.asarray(changes)

    def _enough_steps(self, orbit: Orbit, steps: int, tolerance: float) -> int:
        """The steps in each interval at which doubling them changes little. 0 if there are none."""
        coarse = self.paths(orbit, steps)[0]
        while steps < _MOST_STEPS:
            fine = self.paths(orbit, 2 * steps)[0]
            is_close = np.isclose(fine, coarse, rtol=0, atol=tolerance * self.problem.units)
            if is_close.all() and np.isfinite(fine).all():
                return steps
            coarse, steps = fine, 2 * steps
        return 0

    def _closest_return(self, y: np.ndarray, periods: list[float]) -> tuple[Orbit, int]:
        """Where the run from y comes nearest to it again, at about one of these times.

        A negative time is tried since a cycle that repels may attract when time runs backwards.
        """
        symmetries, units = self.problem.symmetries, self.problem.units
        stretch, earliest = (1.0, FRAMES) if self.problem.driven else (1.5, int(0.4 * FRAMES))
        returns = []
        for period in periods:
            trial = Orbit(y, stretch * period, np.zeros(len(symmetries.constants)))
            if not (steps := self._enough_steps(trial, 1, 1e-3)):
                continue
            ys, rates, _ = self.paths(trial, steps)
            speeds = [symmetries.nearest(*frame, units) for frame in zip(ys, rates, strict=True)]
            for k in range(earliest, FRAMES + 1):
                time, mean = trial.period * k / FRAMES, np.mean(speeds[:k], axis=0)
                # The group's mean motion is known only roughly, so it is fitted again.
                gap = ys[k] - symmetries.moved(mean, y, time)
                more = symmetries.nearest(ys[k], gap, units)
                distance = np.linalg.norm((gap - symmetries.field(more, ys[k])) / units)
                doubt = (1 + 30 * np.log(time / period) ** 2) * (1 if period > 0 else 2)
                returns.append((distance * doubt, Orbit(y, time, mean + more / time), steps))
        if not returns:
            raise NoCycle(_NOWHERE)
        return min(returns, key=lambda one: one[0])[1:]

    def _once_round(self, orbit: Orbit, steps: int) -> Orbit:
        """The same cycle with its shortest period, if the orbit goes round it several times."""
        for laps in [] if self.problem.driven else range(12, 1, -1):
            lap = orbit._replace(period=orbit.period / laps)
            ys = self.paths(lap, steps)[0]
            gap = ys[-1] - self.problem.symmetries.moved(lap.speeds, lap.y, lap.period)
            if np.linalg.norm(gap / self.problem.units) < 1e-5 * self._deforming(lap):
                return self._once_round(lap, steps)
        return orbit

    def _deforming(self, orbit: Orbit) -> float:
        """By how many units the group's shape would change in a period, at its first pace."""
        y, symmetries, units = np.asarray(orbit.y), self.problem.symmetries, self.problem.units
        rate = self.paths(orbit._replace(period=0), 0)[1][0]
        left = rate - symmetries.field(symmetries.nearest(y, rate, units), y)
        return float(np.linalg.norm(orbit.period * left / units))


def _plain(orbit: Orbit) -> Orbit:
    return Orbit(*(np.asarray(part, float) for part in orbit))


def _problem(here: Linearisation, period: float) -> Problem:
    model, state, fixed = here.model, here.state, here.fixed
    has_memory = isinstance(model, FirstOrder) and reads_velocity(model, state, fixed)
    if rules.searched(model, state, fixed, only_if_needed=True) or has_memory:
        raise ValueError(
            f"find_cycle cannot follow {type(model).__name__}, since it finds its neighbours "
            "outside JAX or reads the velocity of its last step. graph= holds the neighbours fixed."
        )
    y, times = here.y + 1e-2 * here.scales.random(1), period * np.linspace(0, 1, 32)[:, None] ** 2
    first, second = (here.derivatives(y, y, times + k * period)[0] for k in (0, 1))
    if abs((second - first) / here.scales.changes).max() > 1e-6:
        raise ValueError(
            f"{type(model).__name__}'s equation changes in time, and does not repeat after "
            f"{period:g}. Pass its own period exactly."
        )
    driven = bool(np.ptp(first / here.scales.changes, axis=0).max() > 1e-12)
    with contextlib.suppress(ValueError):  # it seems to turn, but the model cannot keep that up
        if not driven and own_frame(here, 1e-6).is_formation(1e-6):
            raise NoCycle(_A_FORMATION)
    motions, kinds = all_motions(here.equation)
    symmetries = motions.mixed(Symmetries(here, motions, kinds).speeds(kinds != "boost"))
    kept = conserved(here, motions.places, [here.model], motion=False)
    return Problem(here.model, state, fixed, symmetries, kept, here.scales.units, driven)
