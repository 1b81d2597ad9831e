"""Which motions leave a model's equation as it is, found by asking the equation itself."""

import numpy as np
import scipy.linalg

from swarmlab.formations.linearise import Linearisation, with_other_mates
from swarmlab.formations.motions import TRAVEL, Motions

_NUDGE, _LATER = 1e-3, 0.1  # of a typical distance or speed, and of a typical time
_ROUNDING = 1e-11


class Symmetries:
    """The mixtures of some motions that turn every solution near a state into another solution.

    A motion ξ does so if it commutes with the equation f, so that Df ξ − Dξ f − ∂ξ/∂t = 0. That is
    linear in the mixture. It could hold at one state by chance, so it is asked of a nudged one too.
    """

    def __init__(self, here: Linearisation, motions: Motions, kinds: np.ndarray) -> None:
        self._here, self._motions, self._kinds = here, motions, kinds
        scales = here.scales
        self._fields = motions.fields(here.y) / scales.units
        sizes = motions.sizes(here.y, scales)
        least = np.where(kinds == "rotation", 1e-3, 0)  # animals that have merged hardly turn
        self._sizes = np.where(sizes > least, sizes, 1)  # of each motion at unit speed
        later = _LATER / max(scales.rates.max(), abs(here.rates / scales.units).max())
        self._nudged = here.y + later * here.rates + _NUDGE * scales.random(1)[0]
        self._defects = np.hstack([self._defect(here.y, 0), self._defect(self._nudged, later)])

    def _defect(self, y: np.ndarray, later: float) -> np.ndarray:
        motions, fields = self._motions, self._motions.fields(y)
        # A boost is the one motion that depends on time: it has shifted the group by velocity × t.
        by_time = np.zeros_like(fields)
        if "boost" in self._kinds:
            by_time[self._kinds == "boost"] = fields[self._kinds == "shift"]
        rates, changes = self._here.derivatives(y, fields + later * by_time, later)
        turned = [motions.turned(one, rates[0]) for one in np.eye(len(fields))]
        defect = np.nan_to_num(changes - turned - by_time) / self._here.scales.changes
        return defect / self._sizes[:, None] / np.sqrt(len(y))

    def _mixtures(self, chosen: np.ndarray) -> np.ndarray:
        """A basis for the symmetries among some motions, in columns and in units of `_sizes`."""
        plain = self._null_space(chosen & np.isin(self._kinds, TRAVEL))
        mixtures = self._null_space(chosen)
        # A weak field that spoils a shift can be all but cancelled by a trace of a boost or a turn.
        # So a mixture counts only if it has none of those, or more than a trace.
        _, values, rows = np.linalg.svd(mixtures[~np.isin(self._kinds, TRAVEL)])
        others = mixtures @ rows[: np.count_nonzero(values > 1e-3)].T
        return np.linalg.qr(np.hstack([plain, others]))[0]

    def _null_space(self, chosen: np.ndarray) -> np.ndarray:
        here = self._here
        rounding = _ROUNDING + 1e-15 * abs(here.state.position).max() / here.scales.length
        # Rows of zeros make sure that there is a singular value for each motion.
        defects = np.pad(self._defects[chosen].T, ((0, len(chosen)), (0, 0)))
        _, values, rows = np.linalg.svd(defects, full_matrices=False)
        return np.eye(len(chosen))[:, chosen] @ rows[values < rounding].T

    def speeds(self, chosen: np.ndarray) -> np.ndarray:
        """The symmetries among the `chosen` motions, in rows, each moving y by about one unit."""
        return self._mixtures(chosen).T / self._sizes

    def modes(self, chosen: np.ndarray, tolerance: float) -> np.ndarray:
        """An orthonormal basis for how the symmetries among the `chosen` move y, without units.

        Some move nothing, to within `tolerance`, as when a line of animals turns about itself.
        """
        changes = (self._fields / self._sizes[:, None]).T @ self._mixtures(chosen)
        basis, values, _ = np.linalg.svd(changes / np.sqrt(len(changes)), full_matrices=False)
        scales = self._here.scales
        return np.linalg.qr(basis[:, values > tolerance] * (scales.units / scales.binary)[:, None])[
            0
        ]

    def check_rotation(self, speeds: np.ndarray) -> None:
        """Refuse a model in which no group could keep turning, at about these speeds."""
        mixtures, rotation = self._mixtures(self._kinds != "boost"), self._kinds == "rotation"
        refusal = f"{type(self._here.model).__name__} is not symmetric under rotation"
        if abs(mixtures[rotation]).max(initial=0) < 1e-6:
            raise ValueError(
                f"{refusal} near this state, so no formation can keep turning there. Look for a "
                "fixed direction in its equation, such as a thrust, a leader's course or a wall."
            )
        nearest = mixtures @ (mixtures.T @ (speeds * self._sizes)) / self._sizes
        if (rate := scipy.linalg.norm(nearest[rotation])) and self._mates_change(nearest / rate):
            raise ValueError(
                f"{refusal}: its rule chooses other mates when the whole group is turned. Look for "
                "a zone that points a fixed way, or fix the neighbours with graph=."
            )

    def _mates_change(self, speeds: np.ndarray) -> bool:
        """Whether they do under a turn at one radian per unit of time. The nudge breaks ties."""
        here, dimension = self._here, self._here.state.dimension

        def mates_after(angle: float) -> dict:
            state = here.state_at(self._motions.moved(speeds, self._nudged, angle))
            if here.model.order == 1:  # its velocity is no part of y, but a rule may read it
                turn = self._motions.matrix(speeds)[:dimension, :dimension]
                state = state.replace(velocity=state.velocity @ scipy.linalg.expm(angle * turn).T)
            return here.mates_at(state)

        at_first = mates_after(0)
        return any(with_other_mates(at_first, mates_after(angle)) for angle in (1, 2.5, 4.4))
