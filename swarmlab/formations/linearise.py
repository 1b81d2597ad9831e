"""A model's own equation near one state, with its neighbours held fixed."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from swarmlab.core.model import Continuous, Model
from swarmlab.core.state import State
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation import rules
from swarmlab.simulation.arguments import check_model, checked_state
from swarmlab.simulation.compiling.program import Signatures, compiled
from swarmlab.simulation.equation import Equation
from swarmlab.simulation.integrators import Coordinates
from swarmlab.simulation.probe import step_signature
from swarmlab.simulation.rules import LinksByRule
from swarmlab.system import machine


class Linearisation:
    """The Jacobian of a continuous model at a state, and how far that state is from a formation.

    Attributes:
        links: every rule's pairs, padded so that similar graphs share a compilation.
        jacobian: over all the positions, animal by animal, then any velocities, and then each
            variable that has a rate, in the order of their names.
        residual: the largest component by which the state fails to move rigidly and steadily.
    """

    def __init__(self, model: Model, state: State, graph: Graph | None, name: str) -> None:
        check_model(model)
        if not isinstance(model, Continuous):
            raise TypeError(
                f"{type(model).__name__} is a discrete map, which has no Jacobian in continuous "
                "time. Perturb a run with simulate, or write the model as a FirstOrder or "
                "SecondOrder."
            )
        self.model = model
        self.state = state = checked_state(model, state, name)
        if not state.present.all():
            raise ValueError(f"{name} has absent animals: pass a state of those that are present")
        _check_size(model.order * state.position.size)
        self._fixed = rules.fixed(model, graph, state.size)
        self._signatures: Signatures = {}  # or a user's model is traced at every nudge
        chosen = rules.all_links(model, state, self._fixed, self._signatures)
        self.links = {rule: pairs.padded() for rule, pairs in chosen.items()}
        self.signature = step_signature(model, state, self.links, derivative=True)
        self._equation = Equation(model, state, self.links)
        self._y = np.concatenate([part.ravel() for part in self._equation.start])
        count = len(self._y)
        _check_size(count)
        # For each entry of y, the animal that it belongs to.
        owners = [np.arange(state.size).repeat(part[0].size) for part in self._equation.start]
        self._owner = np.concatenate(owners)
        self._spacing = np.ptp(state.position, axis=0).max() / state.size or 1.0

        value, columns = self._derivatives(self._y, np.eye(count + 1))
        self.jacobian = columns[:-1].T + 0.0  # which turns −0 into 0
        self._check_finite("equation", value)
        self._check_finite("derivative of the equation", self.jacobian)
        self._rates = value
        # The group may travel, and its variables may all drift together, as phases do.
        travel = [np.broadcast_to(p.mean(axis=0), p.shape) for p in _parts(value, self._equation)]
        if model.order == 2:  # but it may not speed up
            travel[1] = np.zeros(state.velocity.shape)
        steady = np.concatenate([part.ravel() for part in travel])
        # In the group's frame nothing may move, and nothing may be about to: a fixed or moving
        # target makes the equation change as the group travels.
        changes = [value - steady, self.jacobian @ steady + columns[-1]]
        if self._equation.rated:
            drifted = self._y + steady * (np.arange(count) >= state.position.size)
            changes.append(self._derivatives(drifted, np.zeros((1, count + 1)))[0] - value)
        self.residual = float(np.abs(changes).max())

    def only_slow(self) -> bool:
        """Whether the residual is large beside the model's own rates, however small it is.

        The yardstick is the change in the equation when an animal moves by one spacing.
        """
        size, motion = self.state.position.size, self.model.order * self.state.position.size
        equation = abs(self.jacobian[motion - size : motion])
        by_position = equation[:, :size].sum(axis=1).max()
        by_velocity = equation[:, size:motion].sum(axis=1).max()
        by_variables = abs(self.jacobian[motion:]).sum(axis=1).max(initial=0)
        yardstick = max(max(by_position, by_velocity**2) * self._spacing, by_variables)
        rounding = 1e-14 * abs(self._rates).max()
        return self.residual > 1e-2 * yardstick + rounding

    def switching(self) -> tuple[int, ...]:
        """The animals whose mates change, or whose equation jumps or kinks, under a tiny nudge."""
        rng, state = np.random.default_rng(0), self.state
        direction = np.append(rng.normal(size=self._y.shape), 0)[None]
        value, (change,) = self._derivatives(self._y, direction)
        scale = abs(change).max()
        nudges = 1e-7 * self._spacing * rng.normal(size=(2, *self._y.shape))
        animals: set[int] = set()
        for y in self._y + np.concatenate([nudges, -nudges]):
            nearby = self._equation.state_at(state.time, _parts(y, self._equation))
            chosen = rules.all_links(self.model, nearby, self._fixed, self._signatures)
            for name, links in chosen.items():
                # Each pair becomes one number, whose quotient by the size is the animal.
                before, after = (one.pairs() @ [state.size, 1] for one in (self.links[name], links))
                animals |= set((np.setxor1d(before, after) // state.size).tolist())
            new_value, (new_change,) = self._derivatives(y, direction)
            jumps = abs(new_value - value) > 1e-4 * scale * self._spacing
            kinks = abs(new_change - change) > 1e-3 * scale
            animals |= set(self._owner[jumps | kinks].tolist())
        return tuple(sorted(animals))

    def _derivatives(self, y: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """dy/dt at `y`, and its derivative along each row of `directions`, which ends in time."""
        pairs = sum(links.mate.size for links in self.links.values())
        call = compiled(_jvps, self.model, self.signature, optimise=pairs * len(y) >= 10**6)
        # Batches of one length need one compilation, and bounded memory.
        rows = int(np.clip(2**17 // pairs, 1, 32))
        padded = np.pad(directions, ((0, -len(directions) % rows), (0, 0)))
        batches = padded.reshape(-1, rows, len(y) + 1)
        results = [call(self.state, self.links, y, batch) for batch in batches]
        return np.asarray(results[0][0]), np.concatenate([r[1] for r in results])[: len(directions)]

    def _check_finite(self, what: str, numbers: np.ndarray) -> None:
        if not np.isfinite(numbers).all():
            animal = self._owner[np.argwhere(~np.isfinite(numbers))[0, 0]]
            raise ValueError(
                f"The {what} is not finite for animal {animal} at this state. Check the forces at "
                "its mates' distances, and use swarmlab.norm for a length that can be zero."
            )


def _check_size(count: int) -> None:
    what = f"Analysing a Jacobian of {count:,} variables"
    machine.must_fit(64.0 * count**2, what, "Use fewer animals.")


def _parts(y: Any, equation: Equation) -> Coordinates:
    """One flat vector, cut into the equation's coordinates."""
    at = np.cumsum([0, *(part.size for part in equation.start)])
    return tuple(y[at[k] : at[k + 1]].reshape(one.shape) for k, one in enumerate(equation.start))


def _jvps(
    model: Continuous, state: State, links: LinksByRule, y: Array, directions: Array
) -> tuple[Array, Array]:
    equation = Equation(model, state, links)

    def rate(y: Array, time: Array) -> Array:
        return jnp.concatenate([part.ravel() for part in equation.rate(time, _parts(y, equation))])

    def jvp(direction: Array) -> tuple[Array, Array]:
        return jax.jvp(rate, (y, state.time), (direction[:-1], direction[-1]))

    return jax.vmap(jvp, out_axes=(None, 0))(directions)
