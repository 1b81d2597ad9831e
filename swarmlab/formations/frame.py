"""A state as it is seen from the frame that travels, or turns, with the group."""

import functools

import numpy as np

from swarmlab.formations import spectrum
from swarmlab.formations.linearise import Linearisation
from swarmlab.formations.motions import TRAVEL, TURNING, all_motions, spin
from swarmlab.formations.symmetry import Symmetries


class Frame:
    """The rigid motion that is nearest to a state's own. In its frame, a formation is at rest.

    Attributes:
        motions, speeds: the motions that the group may have, and how much it has of each.
        jacobian: that of the equation in this frame.
        residual: the largest component by which the state fails to move rigidly and steadily.
    """

    def __init__(self, here: Linearisation, turning: bool) -> None:
        self.here, self.turning = here, turning
        self._all, self.kinds = all_motions(here.equation)
        self._own = np.isin(self.kinds, TURNING if turning else TRAVEL)
        self.motions = motions = self._all.only(self._own)
        self.speeds = self._turning_speeds() if turning else self._travelling_speeds()
        self.jacobian = here.jacobian.copy()
        places = motions.places
        self.jacobian[places[:, :, None], places[:, None, :]] -= motions.matrix(self.speeds)
        steady = motions.field(self.speeds, here.y)
        # In the group's frame nothing may move, and nothing may be about to: a fixed or moving
        # target makes the equation change as the group travels.
        changes = [here.rates - steady, self.jacobian @ steady + here.by_time]
        if here.equation.rated and not turning:  # nor may it change once the variables have drifted
            drifted = here.y + steady * (np.arange(len(steady)) >= here.state.position.size)
            changes.append(
                here.derivatives(drifted, np.zeros((1, len(steady) + 1)))[0] - here.rates
            )
        self.residual = float(np.abs(changes).max())
        # The same, in the model's own scales.
        relative = (
            np.array([changes[0], changes[1] / here.scales.rate, *changes[2:]]) / here.units()
        )
        self.relative_residual = float(abs(relative).max() / here.scales.rate)

    def _travelling_speeds(self) -> np.ndarray:
        return self.motions.constants @ self.here.rates[self.motions.places].mean(axis=0)

    def _turning_speeds(self) -> np.ndarray:
        """Those that fit both dy/dt and its change in time, by least squares."""
        here, fields = self.here, self.motions.fields(self.here.y)
        turned = [self.motions.turned(one, here.rates) for one in np.eye(len(fields))]
        units = np.concatenate([here.units(), here.units() * here.scales.rate])
        columns = np.hstack([fields, fields @ here.jacobian.T - turned]) / units
        wanted = np.concatenate([here.rates, -here.by_time]) / units
        return np.linalg.lstsq(columns.T, wanted, rcond=1e-10)[0]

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

    def is_steady(self, tolerance: float) -> bool:
        """Whether the residual is within a tolerance, or is only that of rounding."""
        far = abs(self.here.state.position).max() / self.here.scales.length
        return self.residual <= tolerance or self.relative_residual < 1e-14 * (1 + far / 4)

    def only_slow(self) -> bool:
        """Whether the residual is large beside the model's own rates, however small it is.

        The yardstick is the change in the equation when an animal moves by one spacing.
        """
        by_position, by_velocity, by_variables = self.here.stiffness()
        yardstick = max(max(by_position, by_velocity**2) * self.here.spacing, by_variables)
        rounding = 1e-14 * abs(self.here.rates).max()
        return self.residual > 1e-2 * yardstick + rounding

    def spectrum(self, only_shifts: bool = False, checked: bool = False) -> spectrum.Spectrum:
        """A formation's eigenvalues, with those of all its symmetries, or its shifts, set apart."""
        chosen = self.kinds == "shift" if only_shifts else np.ones(len(self.kinds), bool)
        # Well above the formation's own error, and well below the size of a real mode.
        tolerance = max(1e-8, self.relative_residual**0.5)
        modes = self._symmetries.modes(chosen, tolerance)
        frequency = float(np.linalg.norm(self.angular_velocity))
        neutral = spectrum.Neutral(modes, frequency, tolerance)
        error = self.relative_residual * self.here.scales.rate if self.turning else self.residual
        return spectrum.eigenvalues(self.jacobian, 100 * error, neutral, checked)


def own_frame(here: Linearisation, tolerance: float) -> Frame:
    """The frame that turns, if the state fits that far better than one that only travels."""
    travelling, state = Frame(here, turning=False), here.state
    if (travelling.is_steady(tolerance) and not travelling.only_slow()) or state.dimension == 1:
        return travelling
    turning = Frame(here, turning=True)
    fits = turning.relative_residual < 0.01 * travelling.relative_residual
    spread, unexplained = spin(state.position, state.velocity, here.model.box)
    # Two animals' velocities are often those of a rotation by chance.
    meant_to_turn = state.size > 2 and spread > 1e-3 and unexplained < 1e-6
    if fits or meant_to_turn:
        turning.check_rotation()
    return turning if fits else travelling
