"""A typical size and a typical rate for each coordinate, from a state and its Jacobian.

Every tolerance, cut and step in this folder is relative to these, so that no result depends on the
model's units. Each coordinate has a rate of its own, so that a fast one does not hide the others.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.linalg

from swarmlab.core.box import shortest
from swarmlab.formations.spectrum import blocks

if TYPE_CHECKING:
    from swarmlab.formations.linearise import Linearisation

_TRIAL_SIZES = np.logspace(-24, 24, 96, endpoint=False)
_NUDGE, _MERGED = 1e-4, 1e-3


class Scales(NamedTuple):
    """Both arrays are laid out as y is, the flat vector of all the coordinates.

    Attributes:
        units: the typical size of each coordinate.
        rates: how fast each one responds, in its units per time, when all move by one unit.
    """

    units: np.ndarray
    rates: np.ndarray

    @property
    def length(self) -> float:
        """The unit of positions, which is usually the distance between mates."""
        return float(self.units[0])

    @property
    def changes(self) -> np.ndarray:
        """The typical size of each entry of dy/dt."""
        return self.units * self.rates

    @property
    def binary(self) -> np.ndarray:
        """The powers of two nearest to the units. Dividing by these rounds nothing."""
        return np.exp2(np.log2(self.units).round())

    def without_units(self, jacobian: np.ndarray) -> np.ndarray:
        """The Jacobian of y / `binary`, which has the same eigenvalues."""
        return jacobian * self.binary[None] / self.binary[:, None]

    def random(self, count: int) -> np.ndarray:
        """Changes of y of about one unit, in rows. They are the same at every call."""
        return self.units * np.random.default_rng(0).normal(size=(count, len(self.units)))


def scales_at(here: "Linearisation", least: Scales | None = None) -> Scales:
    """The scales of a state. Along a branch they may grow, but not shrink below the `least`."""
    size, order = here.state.position.size, here.model.order
    # Positions and velocities share one size, and each variable has its own.
    counts = [order * size, *(part.size for part in here.equation.start[order:])]
    group = np.repeat(np.arange(len(counts)), counts)
    sizes = np.array([abs(part).max() for part in np.split(here.y, np.cumsum(counts)[:-1])])
    spacing = _distance_between_mates(here)
    sizes[0] = spacing or abs(here.state.position).max()

    rates = _rates_of_blocks(here.jacobian) if least is None else least.rates
    rates = _filled(rates) if rates.any() else np.full(len(group), _rate_of_coasting(here, sizes))
    per_size = np.ones(len(group))
    per_size[size : order * size] = rates[size : order * size]  # a velocity is a length × a rate
    units = per_size * sizes[group]
    if least is not None:
        units = np.maximum(units, least.units)
        return Scales(units, np.maximum(abs(here.jacobian) @ units / units, least.rates))

    # Oscillators that fall into step all but merge, and their spacing then says nothing.
    if 0 < spacing < _MERGED * abs(here.state.position).max():
        natural = _nonlinear_at(here, per_size * (group == 0))
        if spacing < _MERGED * natural:
            units[group == 0] *= natural / spacing
    # A variable's value, or a lone animal's position, may be near zero by chance.
    for number in range(1 if spacing else 0, len(counts)):
        own = group == number
        driven = abs(here.jacobian) @ (units * ~own) + abs(here.rates)
        natural = _nonlinear_at(here, per_size * own) or (driven / rates / per_size)[own].max()
        units[own] = per_size[own] * (max(sizes[number], natural) or 1.0)
    # At a fold a whole row of the Jacobian may vanish, so it is also asked a little way off.
    nudge, direction = Scales(units, rates).random(2)
    nearby = np.nan_to_num(here.derivatives(here.y + _NUDGE * nudge, direction)[1], posinf=0)
    responses = np.maximum(abs(here.jacobian) @ units, abs(nearby[0])) / units
    return Scales(units, _filled(responses) if responses.any() else rates)


def _distance_between_mates(here: "Linearisation") -> float:
    """Its root mean square, or 0 if there are no mates or they are all on one point."""
    own, mate = here.pairs().T
    position = here.state.position
    squares = shortest(position[mate] - position[own], here.model.box) ** 2
    distance = np.sqrt(squares.sum() / max(len(own), 1))
    return float(distance) if distance > 1e-12 * abs(position).max() else 0.0


def _rates_of_blocks(jacobian: np.ndarray) -> np.ndarray:
    """The strength of the feedback that each coordinate is part of. Balancing removes the units."""
    rates = abs(np.diag(jacobian))
    for block in blocks(jacobian):
        if len(block) > 1:
            balanced = scipy.linalg.lapack.dgebal(jacobian[np.ix_(block, block)], scale=1)[0]
            rates[block] = abs(balanced).sum(axis=1).max()
    return rates


def _filled(rates: np.ndarray) -> np.ndarray:
    """A coordinate that responds to nothing takes the slowest rate of those that do."""
    responds = rates > 1e-14 * rates.max()
    return np.where(responds, rates, rates[responds].min())


def _rate_of_coasting(here: "Linearisation", sizes: np.ndarray) -> float:
    """Where nothing feeds back, the only rate is that at which the animals move."""
    size, order = here.state.position.size, here.model.order
    lengths = abs(here.rates[: order * size]).reshape(order, size).max(axis=1) / (sizes[0] or 1)
    return float((lengths ** (1 / np.arange(1, order + 1))).max()) or 1.0


def _nonlinear_at(here: "Linearisation", pattern: np.ndarray) -> float:
    """The multiple of `pattern` by which y must move to change a slope by half, or else 0."""
    direction = pattern * np.random.default_rng(0).normal(size=len(pattern))
    slopes = here.derivatives(here.y + np.outer(_TRIAL_SIZES, direction), direction)[1]
    at_first = here.jacobian @ direction
    has_changed = ~(abs(slopes - at_first) <= 0.5 * abs(at_first)) & (at_first != 0)
    firsts = has_changed.argmax(axis=0)[has_changed.any(axis=0)]
    return float(_TRIAL_SIZES[int(np.median(firsts))]) if firsts.size else 0.0
