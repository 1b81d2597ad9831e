"""A model's own equation near one state, with its neighbours held fixed."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from swarmlab.core.model import Continuous, Model
from swarmlab.core.state import State, unchecked
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation import integrators, rules
from swarmlab.simulation.arguments import check_model, checked_state
from swarmlab.simulation.compiling import compiled
from swarmlab.simulation.probe import step_signature
from swarmlab.simulation.rules import LinksByRule
from swarmlab.system import machine


class Linearisation:
    """The Jacobian of a continuous model at a state, and how far that state is from a formation.

    Attributes:
        links: every rule's pairs, padded so that similar graphs share a compilation.
        jacobian: over all the positions, animal by animal, and then any velocities.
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
        count = model.order * state.position.size
        machine.must_fit(
            64.0 * count**2, f"Analysing a Jacobian of {count:,} variables", "Use fewer animals."
        )
        self._fixed = rules.fixed(model, graph, state.size)
        chosen = rules.all_links(model, state, self._fixed)
        self.links = {rule: pairs.padded() for rule, pairs in chosen.items()}
        self.code = step_signature(model, state, self.links, derivative=True)
        self._y = np.ravel(integrators.variables(model, state))
        self._shape = (model.order, *state.position.shape)
        self._spacing = np.ptp(state.position, axis=0).max() / state.size or 1.0

        value, columns = self._derivatives(self._y, np.eye(count + 1))
        self.jacobian = columns[:-1].T + 0.0
        self._check_finite("equation", value)
        self._check_finite("derivative of the equation", self.jacobian)
        self._rates = value.reshape(self._shape)
        travel = np.zeros_like(self._rates)
        travel[0] = self._rates[0].mean(axis=0)
        # In the group's frame nothing may move, and nothing may be about to: a fixed or moving
        # target makes the equation change as the group travels.
        drift = self.jacobian @ travel.ravel() + columns[-1]
        self.residual = float(max(abs(self._rates - travel).max(), abs(drift).max()))

    def only_slow(self) -> bool:
        """Whether the residual is large beside the model's own rates, however small it is.

        The yardstick is the change in the equation when an animal moves by one spacing.
        """
        size = self.state.position.size
        by_position, by_velocity = (
            abs(part).sum(axis=1).max() for part in np.hsplit(self.jacobian[-size:], [size])
        )
        rounding = 1e-14 * abs(self._rates).max()
        return self.residual > 1e-2 * max(by_position, by_velocity**2) * self._spacing + rounding

    def switching(self) -> tuple[int, ...]:
        """The animals whose mates change, or whose equation jumps or kinks, under a tiny nudge."""
        rng, state = np.random.default_rng(0), self.state
        direction = np.append(rng.normal(size=self._y.shape), 0)[None]
        value, (change,) = self._derivatives(self._y, direction)
        scale = abs(change).max()
        nudges = 1e-7 * self._spacing * rng.normal(size=(2, *self._y.shape))
        animals: set[int] = set()
        for y in self._y + np.concatenate([nudges, -nudges]):
            parts = y.reshape(self._shape)
            nearby = unchecked(
                parts[0], parts[1] if len(parts) == 2 else state.velocity, state.time
            )
            for name, links in rules.all_links(self.model, nearby, self._fixed).items():
                before, after = (one.pairs() @ [state.size, 1] for one in (self.links[name], links))
                animals |= set((np.setxor1d(before, after) // state.size).tolist())
            new_value, (new_change,) = self._derivatives(y, direction)
            jumps = abs(new_value - value) > 1e-4 * scale * self._spacing
            kinks = abs(new_change - change) > 1e-3 * scale
            affected = (jumps | kinks).reshape(self._shape).any(axis=(0, 2))
            animals |= set(np.flatnonzero(affected).tolist())
        return tuple(sorted(animals))

    def _derivatives(self, y: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """dy/dt at `y`, and its derivative along each row of `directions`, which ends in time."""
        pairs = sum(links.mate.size for links in self.links.values())
        call = compiled(_jvps, self.model, self.code, optimise=pairs * len(y) >= 10**6)
        rows = int(np.clip(2**17 // pairs, 1, 32))
        padded = np.pad(directions, ((0, -len(directions) % rows), (0, 0)))
        batches = padded.reshape(-1, rows, len(y) + 1)
        results = [call(self.state, self.links, y, batch) for batch in batches]
        return np.asarray(results[0][0]), np.concatenate([r[1] for r in results])[: len(directions)]

    def _check_finite(self, what: str, numbers: np.ndarray) -> None:
        if not np.isfinite(numbers).all():
            animal = np.unravel_index(np.argwhere(~np.isfinite(numbers))[0, 0], self._shape)[1]
            raise ValueError(
                f"The {what} is not finite for animal {animal} at this state. Check the forces at "
                "its mates' distances, and use swarmlab.norm for a length that can be zero."
            )


def _rate(model: Continuous, state: State, links: LinksByRule, y: Array, time: Array) -> Array:
    """dy/dt, without noise, where y is one flat vector of the variables."""
    equation = integrators.rate_of(model, state, lambda now: rules.mates(model, now, links))
    return jnp.stack(equation(time, tuple(y.reshape(model.order, *state.position.shape)))).ravel()


def _jvps(
    model: Continuous, state: State, links: LinksByRule, y: Array, directions: Array
) -> tuple[Array, Array]:
    def jvp(direction: Array) -> tuple[Array, Array]:
        equation = functools.partial(_rate, model, state, links)
        return jax.jvp(equation, (y, state.time), (direction[:-1], direction[-1]))

    return jax.vmap(jvp, out_axes=(None, 0))(directions)
