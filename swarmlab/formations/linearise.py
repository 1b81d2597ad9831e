"""A model's own equation near one state, with its neighbours held fixed."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from swarmlab.core.model import Continuous, Model
from swarmlab.core.state import State
from swarmlab.formations.scales import Scales, scales_at
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation import rules
from swarmlab.simulation.arguments import check_model, checked_state
from swarmlab.simulation.audit import step_signature
from swarmlab.simulation.compiling.program import Signatures, compiled, reads
from swarmlab.simulation.equation import Equation
from swarmlab.simulation.integrators import Coordinates
from swarmlab.simulation.rules import LinksByRule
from swarmlab.system import machine


class Linearisation:
    """The Jacobian of a continuous model at a state.

    Attributes:
        links: every rule's pairs, padded so that similar graphs share a compilation.
        y: all the positions, animal by animal, then any velocities, and then each variable that
            has a rate, in the order of their names.
        rates, jacobian, by_time: dy/dt, and its derivatives in y and in time.
        scales: a typical size and rate for each entry of y, and no less than the `least`.
    """

    def __init__(
        self,
        model: Model,
        state: State,
        graph: Graph | None,
        name: str,
        signatures: Signatures | None = None,
        least: Scales | None = None,
    ) -> None:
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
        self.fixed = rules.fixed(model, graph, state.size)
        # These are kept, or a user's model would be traced at every nudge.
        self.signatures = {} if signatures is None else signatures
        chosen = rules.all_links(model, state, self.fixed, self.signatures)
        self.links = {rule: pairs.padded() for rule, pairs in chosen.items()}
        self.signature = step_signature(
            model, state, self.links, derivative=True, known=self.signatures
        )
        self.equation = Equation(model, state, self.links)
        self.y = np.concatenate([part.ravel() for part in self.equation.start])
        _check_size(len(self.y))
        # For each entry of y, the animal that it belongs to.
        owners = [np.arange(state.size).repeat(part[0].size) for part in self.equation.start]
        self.owner = np.concatenate(owners)

        directions = np.eye(len(self.y) + 1)  # the last is time
        rates, columns = self.along(_rate, model, (), np.append(self.y, state.time), directions)
        self.rates, self.by_time = rates[0], columns[-1]
        self.jacobian = columns[:-1].T + 0.0  # which turns −0 into 0
        self._check_finite("equation", self.rates)
        self._check_finite("derivative of the equation", self.jacobian)
        self.scales = scales_at(self, least)

    def pairs(self) -> np.ndarray:
        """The pairs of all the rules, as rows (animal, mate)."""
        return np.vstack([links.pairs() for links in self.links.values()])

    def reads_time(self) -> bool:
        """Whether the time is anywhere in the equation."""
        call = compiled(_reads_time, self.model, self.signature, optimise=False)
        return bool(call(self.state, self.links, self.y))

    def state_at(self, y: np.ndarray) -> State:
        """The state that has these coordinates."""
        return self.equation.state_at(self.state.time, parts(y, self.equation))

    def mates_at(self, state: State, fixed: LinksByRule | None = None) -> LinksByRule:
        """The pairs that the rules choose at another state, apart from those that are `fixed`."""
        state = checked_state(self.model, state, "state")
        fixed = self.fixed if fixed is None else fixed
        return rules.all_links(self.model, state, fixed, self.signatures)

    def switching(self) -> tuple[int, ...]:
        """The animals whose mates change, or whose equation jumps or kinks, under a tiny nudge."""
        drawn, typical = self.scales.random(3), self.scales.changes
        direction, nudges = drawn[0], 1e-7 * np.vstack([drawn[1:], -drawn[1:]])
        animals: set[int] = set()
        for y in self.y + nudges:
            animals |= with_other_mates(self.links, self.mates_at(self.state_at(y)))
        # Where the equation is smooth, ten times the nudge changes it ten times as much.
        near, far = (self.derivatives(self.y + k * nudges, direction) for k in (1, 10))
        for own, one, other in zip([self.rates, self.jacobian @ direction], near, far, strict=True):
            jumps = abs(one - own) > np.maximum(1e-4 * typical, abs(other - own) / 3)
            animals |= set(self.owner[jumps.any(axis=0)].tolist())
        return tuple(sorted(animals))

    def derivatives(
        self,
        y: np.ndarray,
        directions: np.ndarray,
        later: float | np.ndarray = 0.0,
        model: Continuous | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """dy/dt and its derivative in a direction, in rows. Each array may have one row or many."""
        y, directions, time = np.broadcast_arrays(
            np.atleast_2d(y), directions, self.state.time + later
        )
        at, directions = np.hstack([y, time[:, :1]]), np.pad(directions, ((0, 0), (0, 1)))
        return self.along(_rate, model or self.model, (), at, directions)

    def along(
        self,
        function: Callable[..., Array],
        first: Any,
        others: tuple[Any, ...],
        at: np.ndarray,
        directions: np.ndarray,
        calls: int = 1,
    ) -> tuple[np.ndarray, np.ndarray]:
        """`function(first, state, links, *others, at)`, and its derivative, for each direction.

        `at` is one point, or one for each direction. The function is compiled with more care if
        about this many `calls` make that pay.
        """
        pairs = sum(links.mate.size for links in self.links.values())
        pays = calls * pairs * len(self.y) >= 10**6
        call = compiled(_jvps, (function, first), self.signature, optimise=pays)
        # Batches of one length need one compilation, and bounded memory.
        rows = int(np.clip(2**17 // pairs, 1, 32))
        count, given = len(directions), (self.state, self.links, *others)
        padded = np.resize(np.arange(count), count + -count % rows).reshape(-1, rows)
        at = np.broadcast_to(at, directions.shape)
        values, changes = zip(*(call(given, at[k], directions[k]) for k in padded), strict=True)
        return np.concatenate(values)[:count], np.concatenate(changes)[:count]

    def _check_finite(self, what: str, numbers: np.ndarray) -> None:
        if not np.isfinite(numbers).all():
            animal = self.owner[np.argwhere(~np.isfinite(numbers))[0, 0]]
            raise ValueError(
                f"The {what} is not finite for animal {animal} at this state. Check the forces at "
                "its mates' distances, and use swarmlab.norm for a length that can be zero."
            )


def with_other_mates(before: LinksByRule, after: LinksByRule) -> set[int]:
    """The animals whose mates differ."""
    animals: set[int] = set()
    for name in before:
        # Each pair becomes one number, whose upper half is the animal.
        old, new = (links[name].pairs() @ np.array([2**32, 1]) for links in (before, after))
        animals |= set((np.setxor1d(old, new) >> 32).tolist())
    return animals


def _check_size(count: int) -> None:
    what = f"Analysing a Jacobian of {count:,} variables"
    machine.must_fit(64.0 * count**2, what, "Use fewer animals.")


def parts(y: Any, equation: Equation) -> Coordinates:
    """One flat vector, cut into the equation's coordinates."""
    at = np.cumsum([0, *(part.size for part in equation.start)])
    return tuple(y[at[k] : at[k + 1]].reshape(one.shape) for k, one in enumerate(equation.start))


def flat_rate(equation: Equation, y: Array, time: Array) -> Array:
    """dy/dt, as one flat vector."""
    return jnp.concatenate([part.ravel() for part in equation.rate(time, parts(y, equation))])


def _rate(model: Continuous, state: State, links: LinksByRule, y_and_time: Array) -> Array:
    return flat_rate(Equation(model, state, links), y_and_time[:-1], y_and_time[-1])


def _jvps(
    bound: tuple[Callable[..., Array], Any], given: tuple, at: Array, directions: Array
) -> tuple[Array, Array]:
    function, first = bound

    def jvp(point: Array, direction: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda point: function(first, *given, point), (point,), (direction,))

    return jax.vmap(jvp)(at, directions)


def _reads_time(model: Continuous, state: State, links: LinksByRule, y: Array) -> bool:
    return reads(lambda time: flat_rate(Equation(model, state, links), y, time), state.time)
