"""A state as it is seen from the frame that travels, or turns, with the group."""

import functools
from typing import NamedTuple

import numpy as np

from swarmlab.formations import spectrum
from swarmlab.formations.linearise import Linearisation
from swarmlab.formations.motions import TRAVEL, TURNING, Motions, all_motions, spin
from swarmlab.formations.symmetry import Symmetries

_LATER_TIMES = np.geomspace(1e-2, 1e6, 1024)  # in units of the slowest coordinate's own time


class Effects(NamedTuple):
    """What some motions do to the two conditions of a formation.

    The first is that dy/dt is that of a rigid motion. The second is that this does not change as
    the group moves on, which it would near a fixed target.

    Attributes:
        speeds: a typical speed for each motion.
        units: a typical size for each entry of the two conditions.
        matrix: in those units, what a typical speed of each motion accounts for, in columns.
    """

    speeds: np.ndarray
    units: np.ndarray
    matrix: np.ndarray


def effects(here: Linearisation, motions: Motions) -> Effects:
    """Those of some motions at a state."""
    changes, fields = here.scales.changes, motions.fields(here.y)
    sizes = np.sqrt(((fields / changes) ** 2).mean(axis=1))
    moves = motions.sizes(here.y, here.scales) > 0
    speeds = np.where(moves, 1 / np.where(moves, sizes, 1), here.scales.rates.min())
    fields = fields * speeds[:, None]
    turned = np.array([motions.turned(one, here.rates) for one in np.diag(speeds)])
    drifts = turned - fields @ here.jacobian.T
    # A weak tether counts in full, however stiff the group is. Rounding does not.
    gross = (abs(turned) + abs(fields) @ abs(here.jacobian).T).sum(axis=0)
    net = abs(drifts).sum(axis=0)
    of_drifts = np.where(net > 1e-11 * gross, net, np.maximum(gross, changes * here.scales.rates))
    units = np.concatenate([changes, np.minimum(of_drifts, changes * here.scales.rates.max())])
    return Effects(speeds, units, np.hstack([fields, drifts]).T / units[:, None])


class Frame:
    """The rigid motion that is nearest to a state's own. In its frame, a formation is at rest.

    Attributes:
        motions, speeds: the motions that the group may have, and how much it has of each.
        effects: those of the `motions`.
        jacobian: that of the equation in this frame.
        misfit: by how much the state fails to move rigidly and steadily, without units.
    """

    def __init__(self, here: Linearisation, turning: bool) -> None:
        self.here, self.turning = here, turning
        self._all, self.kinds = all_motions(here.equation)
        self._own = np.isin(self.kinds, TURNING if turning else TRAVEL)
        self.motions = motions = self._all.only(self._own)
        self.effects = speeds, units, matrix = effects(here, motions)
        wanted = np.concatenate([here.rates, here.by_time]) / units
        shares = np.linalg.lstsq(matrix, wanted, rcond=1e-10)[0]
        self.speeds = np.where(abs(shares) > 1e-14, shares, 0) * speeds
        self.jacobian = here.jacobian.copy()
        places = motions.places
        self.jacobian[places[:, :, None], places[:, None, :]] -= motions.matrix(self.speeds)

        self._misfits = wanted - matrix @ shares
        # Large coordinates, such as those far from the origin, are only known so well.
        sizes = (abs(here.rates) + abs(here.jacobian) @ abs(here.y)) / here.scales.changes
        self.rounding = 1e-14 * (1 + sizes.max() / 4)
        self.misfit = float(abs(self._misfits).max())
        if here.equation.rated and not turning:  # the variables may drift only if that is harmless
            drift = motions.field(self.speeds, here.y) / here.scales.rates.min()
            drift[: here.state.position.size] = 0
            later = here.derivatives(here.y + drift, drift)[0][0]
            self.misfit = max(self.misfit, (abs(later - here.rates) / here.scales.changes).max())

    def is_formation(self, tolerance: float) -> bool:
        """Whether the state is within so many units of one."""
        if self.misfit <= self.rounding or not self.misfit <= tolerance:
            return self.misfit <= self.rounding
        # A soft joint in a stiff group can be far from rest, and yet add little to the misfit.
        # Newton's method says how far.
        scales = self.here.scales
        by_state = self.jacobian * scales.units[None] / scales.changes[:, None]
        matrix = np.hstack([np.vstack([by_state, 0 * by_state]), -self.effects.matrix])
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        parts = left.T @ self._misfits
        counts = (abs(parts) > 10 * self.rounding) & (values > 1e-13)
        return bool(abs(right[counts].T @ (parts[counts] / values[counts])).max() <= tolerance)

    @property
    def residual(self) -> float:
        """The largest component by which the state fails to be a formation, in its own units."""
        here, motions, speeds = self.here, self.motions, self.speeds
        if not self.turning:
            speeds = motions.constants @ here.rates[motions.places].mean(axis=0)
        steady = motions.field(speeds, here.y)
        return float(np.abs([here.rates - steady, self.jacobian @ steady + here.by_time]).max())

    @property
    def angular_velocity(self) -> float | np.ndarray:
        """In radians per time: a vector in 3D, and otherwise a number."""
        rates = self._all_speeds()[self.kinds == "rotation"]
        return rates if len(rates) == 3 else float(rates.sum())

    def _all_speeds(self) -> np.ndarray:
        return np.eye(len(self.kinds))[:, self._own] @ self.speeds

    @functools.cached_property
    def _symmetries(self) -> Symmetries:
        return Symmetries(self.here, self._all, self.kinds)

    def check_rotation(self) -> None:
        """Refuse a model that is not symmetric under rotation."""
        self._symmetries.check_rotation(self._all_speeds())

    def check_time(self) -> None:
        """Refuse an equation that changes in time, unless a moving target is all that changes."""
        here, scales = self.here, self.here.scales
        if not here.reads_time():
            return
        times = _LATER_TIMES[:, None] / scales.rates.min()
        velocity = self.motions.field(self.speeds, here.y)[self.motions.places].mean(axis=0)
        velocity[here.state.dimension :] *= not self.turning
        travel = self.motions.for_each_animal(velocity)
        nudged = here.y + 1e-2 * scales.random(1)
        now = here.derivatives(nudged, travel)[0]
        # The group's speed has an error, which builds up.
        allowed = 1e-8 + 10 * (self.misfit + self.rounding) * (1 + times * scales.rates[None])
        for y in (nudged + times * travel[None], nudged):
            later = here.derivatives(y, travel, times)[0]
            if (abs(later - now) <= allowed * scales.changes[None]).all():
                return
        raise ValueError(
            f"{type(here.model).__name__}'s equation changes in time, so its eigenvalues at one "
            "moment do not decide stability. If it is periodic, use find_cycle with that period. "
            "Otherwise use lyapunov."
        )

    def spectrum(self, only_shifts: bool = False, checked: bool = False) -> spectrum.Spectrum:
        """A formation's eigenvalues, with those of all its symmetries, or its shifts, set apart."""
        chosen = self.kinds == "shift" if only_shifts else np.ones(len(self.kinds), bool)
        # Well above the formation's own error, and well below the size of a real mode.
        tolerance = max(1e-8, self.misfit**0.5)
        modes = self._symmetries.modes(chosen, tolerance)
        frequency = float(np.linalg.norm(self.angular_velocity))
        neutral, scales = spectrum.Neutral(modes, frequency, tolerance), self.here.scales
        jacobian = scales.without_units(self.jacobian)
        return spectrum.eigenvalues(jacobian, scales.rates, 100 * self.misfit, neutral, checked)


def own_frame(here: Linearisation, tolerance: float) -> Frame:
    """The frame that turns, if the state fits that far better than one that only travels."""
    travelling, state = Frame(here, turning=False), here.state
    if state.dimension == 1 or travelling.is_formation(tolerance):
        return travelling
    turning = Frame(here, turning=True)
    fits = turning.misfit < 0.01 * travelling.misfit
    spread, unexplained = spin(state.position, state.velocity, here.model.box)
    # Two animals' velocities are often those of a rotation by chance.
    meant_to_turn = state.size > 2 and spread > 1e-3 and unexplained < 1e-6
    if fits or meant_to_turn:
        turning.check_rotation()
    return turning if fits else travelling
