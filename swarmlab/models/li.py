"""Li, Lukeman and Edelstein-Keshet (2008), Physica D 237, 699–720."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from swarmlab.core.geometry import Vectors, as_vector, dot, norm
from swarmlab.core.model import SecondOrder
from swarmlab.core.parameters import parameter
from swarmlab.core.state import State
from swarmlab.models.forces import Exponential
from swarmlab.neighbours import Nearest, Neighbours, Rule

Force = Callable[[Array], Array]


class LiLukeman(SecondOrder):
    """Li, Lukeman and Edelstein-Keshet (2008): thrust, drag, and forces from the nearest mates.

    An animal attends to the nearest in front; with a rear function, to the nearest behind as well
    (1D only); and with `neighbours`, to that many in any direction, using the front functions
    unless rear ones are given. Whoever has no one in front leads. A thrust is a vector, or a
    number along x. A force is any JAX function of one number, and a matching force is 0 at 0.
    """

    thrust: float | tuple[float, ...] = parameter(
        (0.0, -0.2), "a follower's thrust", symbol="a", kind="vector", slider=(-0.5, 0.5)
    )
    leader_thrust: float | tuple[float, ...] = parameter(
        (0.1, 0.1), "a leader's thrust", symbol="aˡ", kind="vector", slider=(-0.5, 1)
    )
    drag: float = parameter(0.5, "drag coefficient", symbol="γ", at_least=0, slider=(0.05, 2))
    front_force: Force = parameter(
        Exponential(), "pull of a mate in front, by distance", symbol="g₊"
    )
    rear_force: Force | None = parameter(
        None, "pull of a mate behind", symbol="g₋", kind="function"
    )
    front_matching: Force | None = parameter(
        None, "pull of a front mate's velocity", symbol="h₊", kind="function"
    )
    rear_matching: Force | None = parameter(
        None, "pull of a rear mate's velocity", symbol="h₋", kind="function"
    )
    neighbours: int | None = parameter(
        None, "mates heeded in any direction", symbol="k", at_least=1, slider=(1, 6)
    )
    tail_thrust: float | None = parameter(
        None, "the last animal's thrust in 1D; None takes eq. 29", symbol="aᵗ", slider=(-1, 1)
    )

    usual_size = 8
    usual_dt = 0.05

    @property
    def _has_tail(self) -> bool:
        return self.neighbours is None and not (self.rear_force is self.rear_matching is None)

    @property
    def dimensions(self) -> tuple[int, ...]:  # type: ignore[override]
        """The rule with a mate on each side is for a single file."""
        return (1,) if self._has_tail else (1, 2, 3)

    def check(self) -> None:
        if self.tail_thrust is not None and not self._has_tail:
            raise ValueError("tail_thrust needs a rear_force or rear_matching, and no `neighbours`")

    def attends_to(self) -> Rule | dict[str, Rule]:
        front = Nearest(1, 180, "ahead", strict=True)
        if self.neighbours is not None:
            return {"front": front, "near": Nearest(self.neighbours)}
        if self._has_tail:
            return {"front": front, "rear": Nearest(1, 180, "behind", strict=True)}
        return front

    def acceleration(self, state: State, mates: Any) -> Vectors:
        def side(pairs: Neighbours, ahead: bool) -> Neighbours:
            return pairs.where((dot(pairs.offset, pairs.own(state.velocity)) > 0) == ahead)

        front = side(mates["front"], True) if isinstance(mates, dict) else mates
        leads = front.count[:, None] == 0
        thrust = as_vector(self.thrust, state.dimension)
        leader_thrust = as_vector(self.leader_thrust, state.dimension)
        forward = self.front_force, self.front_matching
        backward = self.rear_force, self.rear_matching
        if self.neighbours is not None and backward == (None, None):
            pull = _pull(state, mates["near"], *forward)
        elif self.neighbours is not None:
            backward = self.rear_force or forward[0], self.rear_matching or forward[1]
            pull = _pull(state, side(mates["near"], True), *forward)
            pull += _pull(state, side(mates["near"], False), *backward)
        elif self._has_tail:
            rear = side(mates["rear"], False)
            thrust = jnp.where(rear.count[:, None] == 0, self._tail(thrust, leader_thrust), thrust)
            pull = _pull(state, front, *forward) + _pull(state, rear, *backward)
        else:
            pull = _pull(state, front, *forward)
        return jnp.where(leads, leader_thrust, thrust) - self.drag * state.velocity + pull  # eq. 4

    def _tail(self, thrust: Array, leader_thrust: Array) -> Array | float:
        """Eq. 29, at the first spacing where g₊ rises through aˡ − a (eq. 28), if there is one."""
        if self.tail_thrust is not None or self.rear_force is None:
            return thrust if self.tail_thrust is None else self.tail_thrust
        sign = jnp.where(leader_thrust[0, 0] < 0, -1, 1)

        def excess(x: Array) -> Array:
            return self.front_force(x) - sign * (leader_thrust - thrust)[0, 0]

        grid = jnp.asarray(np.geomspace(1e-3, 1e3, 128))
        values = jax.vmap(excess)(grid)
        rises = (values[:-1] < 0) & (values[1:] >= 0)
        spacing = grid[rises.argmax()]
        for _ in range(5):  # Newton's method
            value, slope = jax.value_and_grad(excess)(spacing)
            spacing -= jnp.where(rises.any(), value / slope, 0)
        return thrust - jnp.where(rises.any(), sign * self.rear_force(spacing), 0)

    def start(self, size: int, dimension: int, rng: np.random.Generator) -> State:
        position = rng.uniform(0, 11 if dimension == 1 else 4, (size, dimension))
        return State(position, np.zeros_like(position))


def _pull(state: State, mates: Neighbours, force: Force | None, matching: Force | None) -> Vectors:
    """Eq. 5."""
    total = jnp.zeros_like(state.position)
    if force is not None:
        apart = mates.where(mates.distance > 0)
        total += apart.sum(jnp.vectorize(force)(apart.distance) / apart.distance, apart.offset)
    if matching is not None:
        # h(|u|) u/|u| tends to h′(0) u, and must be written so near 0 to differentiate rightly.
        difference = mates.relative(state.velocity)
        small = norm(difference) < 1e-8
        speed = jnp.where(small, 1.0, norm(difference))
        slope = jax.jacfwd(lambda s: jnp.asarray(matching(s), float))(0.0)
        weight = jnp.where(small, slope, jnp.vectorize(matching)(speed) / speed)
        total += mates.sum(weight, difference)
    return total
