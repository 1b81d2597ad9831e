"""The equations whose solutions are formations.

The unknowns are one flat vector: the positions, any variables that have a rate, and the speeds of
the group's rigid motion. The velocities follow from those.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array

from swarmlab.core.model import Continuous
from swarmlab.core.state import State, unchecked
from swarmlab.formations.frame import Frame
from swarmlab.formations.linearise import Linearisation, Scales, flat_rate, parts
from swarmlab.formations.motions import Motions
from swarmlab.simulation.equation import Equation
from swarmlab.simulation.rules import LinksByRule


def unknowns_of(frame: Frame) -> np.ndarray:
    """The unknowns, as a state has them."""
    here, size = frame.here, frame.here.state.position.size
    return np.concatenate([here.y[:size], here.y[here.model.order * size :], frame.speeds])


def unpacked(order: int, state: State, motions: Motions, unknowns: Any) -> tuple[Any, Any, Any]:
    """The coordinates y that the unknowns stand for, the velocities and the speeds."""
    xp = np if isinstance(unknowns, np.ndarray) else jnp
    size = state.position.size
    position, variables, speeds = xp.split(unknowns, [size, len(unknowns) - len(motions.constants)])
    at_rest = xp.concatenate([position, *[xp.zeros(size)] * (order - 1), variables])
    velocity = motions.field(speeds, at_rest)[:size]
    y = xp.concatenate([position, velocity, variables]) if order == 2 else at_rest
    return y, velocity.reshape(state.position.shape), speeds


def state_of(frame: Frame, unknowns: np.ndarray) -> State:
    """The state that the unknowns stand for, with its true velocities."""
    here = frame.here
    y, velocity, _ = unpacked(here.model.order, here.state, frame.motions, unknowns)
    position, *others = parts(y, here.equation)
    variables = dict(zip(here.equation.rated, others[here.model.order - 1 :], strict=True))
    return here.state.replace(position=position, velocity=velocity, **variables)


def equation_at(
    model: Continuous, state: State, links: LinksByRule, motions: Motions, unknowns: Array
) -> tuple[Equation, Array, Array]:
    """The model's equation, the coordinates y and the speeds, all traced."""
    y, velocity, speeds = unpacked(model.order, state, motions, unknowns)
    moving = unchecked(state.position, velocity, state.time, state.variables)
    return Equation(model, moving, links), y, speeds


def residuals(
    model: Continuous, state: State, links: LinksByRule, motions: Motions, unknowns: Array
) -> Array:
    """How far dy/dt is from the rigid motion's, and then how fast that changes as it goes on.

    The second half is zero wherever the motion is a symmetry. Elsewhere it rules the motion out.
    """
    equation, y, speeds = equation_at(model, state, links, motions, unknowns)
    steady = motions.field(speeds, y)
    rates, change = jax.jvp(
        lambda y, time: flat_rate(equation, y, time), (y, state.time), (steady, 1.0)
    )
    known = (model.order - 1) * state.position.size  # the velocities fit, as they were made to
    misfit, drift = rates - steady, change - motions.turned(speeds, rates)
    return jnp.concatenate([misfit[known:], drift[known:]])


def _with_values(
    model_and_names: tuple[Continuous, tuple[str, ...]],
    state: State,
    links: LinksByRule,
    motions: Motions,
    ends: Array,
    point: Array,
) -> Array:
    model, names = model_and_names
    values = (1 - point[-1]) * ends[0] + point[-1] * ends[1]
    changed = model.replace(**dict(zip(names, values, strict=True)))
    return residuals(changed, state, links, motions, point[:-1])


class Equations:
    """The equations near one formation, without units, while some parameters move in step.

    A point is the unknowns and then the share of the way from one of the parameters' `ends` to the
    other. The equations have the mates and the sizes of `here`, which is the formation `at` a
    point, and the motions of `start`.

    Attributes:
        basis: changes of a point, in columns, that are orthogonal and count as of unit length.
        units: the typical size of each residual.
    """

    def __init__(
        self,
        here: Linearisation,
        start: Frame,
        scales: Scales,
        ends: Mapping[str, tuple[float, float]],
        at: np.ndarray,
    ) -> None:
        self._here, self._motions, self._ends = here, start.motions, ends
        size, order, units = here.state.position.size, here.model.order, here.units(scales)
        of_rates = scales.rate * units[(order - 1) * size :]
        self.units = np.concatenate([of_rates, scales.rate * of_rates]) * np.sqrt(len(of_rates))
        y, _, speeds = unpacked(order, here.state, start.motions, at[:-1])
        sizes = np.sqrt(((start.motions.fields(y) / units) ** 2).mean(axis=1))
        of_speeds = np.maximum(abs(speeds), scales.rate / np.where(sizes > 1e-9, sizes, 1))
        variables = len(y) - order * size
        shapes = _changes_of_shape(here.pairs(), here.state.size)
        self.basis = scipy.linalg.block_diag(
            scales.length * np.kron(shapes, np.eye(here.state.dimension)),
            np.diag([*[np.sqrt(variables)] * variables, *of_speeds, 1.0]),
        )

    def near(self, point: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals at a point, and their derivative along each column of `changes`."""
        here, ends = self._here, np.reshape(list(self._ends.values()), (-1, 2)).T
        bound, others = (here.model, tuple(self._ends)), (self._motions, ends)
        values, rows = here.along(_with_values, bound, others, point, changes.T, calls=300)
        return values / self.units, (rows / self.units).T


def _changes_of_shape(pairs: np.ndarray, size: int) -> np.ndarray:
    """Displacements along one axis, in columns, measured by what they do to the offsets of mates.

    The shortest change then turns no link that it need not turn. Measured by the displacements
    themselves, a V whose links all lengthen would bend.
    """
    linked = np.zeros((size, size))
    linked[pairs[:, 0], pairs[:, 1]] = linked[pairs[:, 1], pairs[:, 0]] = 1
    laplacian = np.diag(linked.sum(axis=1)) - linked
    values, vectors = np.linalg.eigh(laplacian / max(linked.sum() / 2, 1))
    # Shifting a whole connected group changes no offset, and counts by how far it goes.
    return vectors / np.sqrt(np.where(values > 1e-13, values, 1 / size))
