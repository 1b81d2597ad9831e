"""A model's own equation near one state, with its neighbours held fixed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from swarmlab.core.box import shortest
from swarmlab.core.model import Continuous, Model
from swarmlab.core.state import State
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation import rules
from swarmlab.simulation.arguments import check_model, checked_state
from swarmlab.simulation.audit import step_signature
from swarmlab.simulation.compiling.program import Signatures, compiled
from swarmlab.simulation.equation import Equation
from swarmlab.simulation.integrators import Coordinates
from swarmlab.simulation.rules import LinksByRule
from swarmlab.system import machine


class Scales(NamedTuple):
    """A typical distance between mates, and a typical rate. Thresholds are in these units."""

    length: float
    rate: float


class Linearisation:
    """The Jacobian of a continuous model at a state.

    Attributes:
        links: every rule's pairs, padded so that similar graphs share a compilation.
        y: all the positions, animal by animal, then any velocities, and then each variable that
            has a rate, in the order of their names.
        rates, jacobian, by_time: dy/dt, and its derivatives in y and in time.
    """

    def __init__(
        self,
        model: Model,
        state: State,
        graph: Graph | None,
        name: str,
        signatures: Signatures | None = None,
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
        self.spacing = np.ptp(state.position, axis=0).max() / state.size or 1.0

        self.rates, columns = self.derivatives(self.y, np.eye(len(self.y) + 1))
        self.jacobian, self.by_time = columns[:-1].T + 0.0, columns[-1]  # + 0.0 turns −0 into 0
        self._check_finite("equation", self.rates)
        self._check_finite("derivative of the equation", self.jacobian)
        self.scales = self._scales()

    def pairs(self) -> np.ndarray:
        """The pairs of all the rules, as rows (animal, mate)."""
        return np.vstack([links.pairs() for links in self.links.values()])

    def units(self, scales: Scales | None = None) -> np.ndarray:
        """A typical size for each entry of y. A variable's is taken as 1."""
        length, rate = scales or self.scales
        of_parts = [length, length * rate][: self.model.order] + [1.0] * len(self.equation.rated)
        return np.repeat(of_parts, [part.size for part in self.equation.start])

    def stiffness(self) -> tuple[float, float, float]:
        """How strongly the equation depends on positions and on velocities, and the rates on y."""
        size = self.state.position.size
        motion = self.model.order * size
        equation = abs(self.jacobian[motion - size : motion])
        by_position = equation[:, :size].sum(axis=1).max()
        by_velocity = equation[:, size:motion].sum(axis=1).max()
        return by_position, by_velocity, abs(self.jacobian[motion:]).sum(axis=1).max(initial=0)

    def _scales(self) -> Scales:
        own, mate = self.pairs().T
        position = self.state.position
        squares = (shortest(position[mate] - position[own], self.model.box) ** 2).sum(axis=1)
        length = np.sqrt(squares.sum() / max(len(squares), 1))
        by_position, *others = self.stiffness()
        rate = max(by_position ** (1 / self.model.order), *others)
        on_one_point = length <= 1e-12 * max(abs(position).max(), 1e-3)
        return Scales(1.0 if on_one_point else float(length), float(rate) or 1.0)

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
        rng = np.random.default_rng(0)
        direction = np.append(rng.normal(size=self.y.shape), 0)[None]
        value, (change,) = self.derivatives(self.y, direction)
        scale = abs(change).max()
        nudges = 1e-7 * self.spacing * rng.normal(size=(2, *self.y.shape))
        animals: set[int] = set()
        for y in self.y + np.concatenate([nudges, -nudges]):
            animals |= with_other_mates(self.links, self.mates_at(self.state_at(y)))
            new_value, (new_change,) = self.derivatives(y, direction)
            jumps = abs(new_value - value) > 1e-4 * scale * self.spacing
            kinks = abs(new_change - change) > 1e-3 * scale
            animals |= set(self.owner[jumps | kinks].tolist())
        return tuple(sorted(animals))

    def derivatives(
        self, y: np.ndarray, directions: np.ndarray, later: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """dy/dt at `y`, and its derivative along each row of `directions`, which ends in time."""
        at = np.append(y, self.state.time + later)
        return self.along(_rate, self.model, (), at, directions)

    def along(
        self,
        function: Callable[..., Array],
        first: Any,
        others: tuple[Any, ...],
        at: np.ndarray,
        directions: np.ndarray,
        calls: int = 1,
    ) -> tuple[np.ndarray, np.ndarray]:
        """`function(first, state, links, *others, at)`, and its derivative along each row.

        It is compiled with more care if about this many `calls` make that pay.
        """
        pairs = sum(links.mate.size for links in self.links.values())
        pays = calls * pairs * len(self.y) >= 10**6
        call = compiled(_jvps, (function, first), self.signature, optimise=pays)
        # Batches of one length need one compilation, and bounded memory.
        rows = int(np.clip(2**17 // pairs, 1, 32))
        padded = np.pad(directions, ((0, -len(directions) % rows), (0, 0)))
        given = self.state, self.links, *others
        results = [call(given, at, batch) for batch in padded.reshape(-1, rows, len(at))]
        return np.asarray(results[0][0]), np.concatenate([r[1] for r in results])[: len(directions)]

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

    def jvp(direction: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda point: function(first, *given, point), (at,), (direction,))

    return jax.vmap(jvp, out_axes=(None, 0))(directions)
