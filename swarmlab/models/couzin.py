"""Couzin, Krause, James, Ruxton and Franks (2002), J. Theor. Biol. 218, 1–11."""

import jax
import jax.numpy as jnp
import numpy as np

from swarmlab.core.geometry import EDGE, Key, Scalar, dot, turned, unit
from swarmlab.core.model import Discrete, ball, headings
from swarmlab.core.parameters import parameter
from swarmlab.core.state import State
from swarmlab.neighbours import Neighbours, Rule, Within


class Couzin(Discrete):
    """Couzin et al. (2002): avoid those too near; otherwise align with and approach those in sight.

    Widening the zone of orientation turns a swarm into a torus, and then into a parallel group.
    """

    repulsion_radius: float = parameter(
        1.0, "end of the zone of repulsion", symbol="rr", unit="BL", above=0, slider=(0.2, 3)
    )
    orientation_width: float = parameter(
        2.0, "width of the zone of orientation", symbol="Δro", unit="BL", at_least=0, slider=(0, 15)
    )
    attraction_width: float = parameter(
        12.0, "width of the zone of attraction", symbol="Δra", unit="BL", at_least=0, slider=(0, 15)
    )
    blind_angle: float = parameter(
        90.0,
        "full width of the unseen cone behind",
        unit="°",
        at_least=0,
        at_most=360,
        slider=(0, 160),
    )
    turning_rate: float = parameter(
        40.0, "fastest turn", symbol="θ", unit="°/s", above=0, slider=(10, 100)
    )
    speed: float = parameter(3.0, "constant speed", symbol="s", unit="BL/s", above=0, slider=(1, 5))
    noise: float = parameter(
        3.0, "deviation of the wished direction", symbol="σ", unit="°", at_least=0, slider=(0, 12)
    )

    usual_size = 100
    usual_dimension = 3
    usual_dt = 0.1
    any_dt = True
    dimensions = (2, 3)
    length_unit = "BL"
    time_unit = "s"

    def attends_to(self) -> Rule:
        return Within(self.repulsion_radius + self.orientation_width + self.attraction_width)

    def step(self, state: State, mates: Neighbours, dt: Scalar, key: Key) -> State:
        heading, (angle_key, side_key, tie_key) = unit(state.velocity), jax.random.split(key, 3)
        near = mates.within(self.repulsion_radius)
        edge = -jnp.cos(jnp.radians(self.blind_angle) / 2) - EDGE
        seen = mates.where(dot(mates.direction, mates.own(heading)) >= edge)
        aligning = mates.squared_distance <= (self.repulsion_radius + self.orientation_width) ** 2
        social = seen.sum(jnp.where(aligning[..., None], mates.theirs(heading), mates.direction))
        wish = unit(jnp.where(near.count[:, None] > 0, -near.sum(near.direction), social), heading)
        wish = turned(wish, self.noise * jax.random.normal(angle_key, (state.size,)), side_key)

        most = jnp.minimum(jnp.radians(self.turning_rate) * dt, jnp.pi)  # the turn of one step
        along = dot(wish, heading)[:, None]
        side = wish - along * heading
        any_side = turned(heading, jnp.full(state.size, 90), tie_key)  # for a wish straight behind
        side = unit(jnp.where(dot(side, side)[:, None] > EDGE**2, side, any_side))
        partway = jnp.cos(most) * heading + jnp.sin(most) * side
        heading = jnp.where(along >= jnp.cos(most), wish, partway)
        return State(state.position + dt * self.speed * heading, self.speed * heading)

    def start(self, size: int, dimension: int, rng: np.random.Generator) -> State:
        position = ball(size, dimension, 1.5 * self.repulsion_radius * size ** (1 / dimension), rng)
        return State(position, self.speed * headings(size, dimension, rng))
