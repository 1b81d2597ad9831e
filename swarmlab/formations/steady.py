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
from swarmlab.formations.conserved import Conserved
from swarmlab.formations.frame import Frame, effects
from swarmlab.formations.linearise import Linearisation, flat_rate, parts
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
    here, size = frame.here, frame.here.state.position.size
    # What is left of a number that went to zero would pass for a small one in other units.
    units = np.delete(here.scales.units, np.s_[size : here.model.order * size])
    is_zero = abs(unknowns) < 1e-14 * np.append(units, frame.effects.speeds)
    unknowns = np.where(is_zero, 0, unknowns)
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
    model: Continuous,
    state: State,
    links: LinksByRule,
    motions: Motions,
    conserved: Conserved,
    unknowns: Array,
) -> Array:
    """How far dy/dt is from the rigid motion's, how fast that changes, and what is not conserved.

    The second part is zero wherever the motion is a symmetry. Elsewhere it rules the motion out.
    """
    equation, y, speeds = equation_at(model, state, links, motions, unknowns)
    steady = motions.field(speeds, y)
    rates, change = jax.jvp(
        lambda y, time: flat_rate(equation, y, time), (y, state.time), (steady, 1.0)
    )
    known = (model.order - 1) * state.position.size  # the velocities fit, as they were made to
    misfit, drift = rates - steady, change - motions.turned(speeds, rates)
    return jnp.concatenate([misfit[known:], drift[known:], conserved(y)])


def _with_values(
    model_and_names: tuple[Continuous, tuple[str, ...]],
    state: State,
    links: LinksByRule,
    motions: Motions,
    conserved: Conserved,
    ends: Array,
    point: Array,
) -> Array:
    model, names = model_and_names
    values = (1 - point[-1]) * ends[0] + point[-1] * ends[1]
    changed = model.replace(**dict(zip(names, values, strict=True)))
    return residuals(changed, state, links, motions, conserved, point[:-1])


class Equations:
    """The equations near one formation, without units, while some parameters move in step.

    A point is the unknowns and then the share of the way from one of the parameters' `ends` to the
    other. The equations have the mates and the scales of `here`, which is the formation `at` a
    point.

    Attributes:
        basis: changes of a point, in columns, that are orthogonal and count as of unit length.
        units: the typical size of each residual.
    """

    def __init__(
        self,
        here: Linearisation,
        motions: Motions,
        conserved: Conserved,
        ends: Mapping[str, tuple[float, float]],
        at: np.ndarray,
    ) -> None:
        self._here, self._others, self._ends = here, (motions, conserved), ends
        size, order = here.state.position.size, here.model.order
        typical = effects(here, motions)
        rows = typical.units.reshape(2, -1)[:, (order - 1) * size :]
        self.units = np.append(rows * np.sqrt(rows.shape[1]), np.ones(len(conserved.mixtures)))
        speeds = np.maximum(abs(unpacked(order, here.state, motions, at[:-1])[2]), typical.speeds)
        variables = here.scales.units[order * size :]
        shapes = _changes_of_shape(here.pairs(), here.state.size)
        self.basis = scipy.linalg.block_diag(
            here.scales.length * np.kron(shapes, np.eye(here.state.dimension)),
            np.diag([*np.sqrt(len(variables)) * variables, *speeds, 1.0]),
        )

    def near(self, point: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals at a point, and their derivative along each column of `changes`."""
        here, ends = self._here, np.reshape(list(self._ends.values()), (-1, 2)).T
        bound, others = (here.model, tuple(self._ends)), (*self._others, ends)
        values, rows = here.along(_with_values, bound, others, point, changes.T, calls=300)
        return values[0] / self.units, (rows / self.units).T


def near_frame(frame: Frame, conserved: Conserved) -> Equations:
    """The equations near a state, with the model's own parameters."""
    return Equations(frame.here, frame.motions, conserved, {}, np.append(unknowns_of(frame), 0))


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
