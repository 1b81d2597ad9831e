"""Pearce and Turner (2014), arXiv:1407.2234."""

import jax
import numpy as np

from swarmlab.core.geometry import Key, Scalar, unit
from swarmlab.core.model import Discrete, ball, headings
from swarmlab.core.parameters import parameter
from swarmlab.core.state import State
from swarmlab.neighbours import Delaunay, Neighbours, Rule


class PearceTurner(Discrete):
    """Pearce and Turner (2014): align with Delaunay neighbours, and turn inwards on the hull.

    The model has no length but the step, yet it holds a flock together in open space.
    """

    noise: float = parameter(
        0.45, "weight of a random direction", symbol="φn", at_least=0, at_most=1, slider=(0, 1)
    )
    edge: float = parameter(
        0.5,
        "weight of turning inwards, on the hull",
        symbol="φe",
        at_least=0,
        at_most=1,
        slider=(0, 1),
    )
    speed: float = parameter(1.0, "length of a step", symbol="v₀", above=0, slider=(0.2, 3))
    alignment: bool = parameter(True, "False gives the gas of eq. 5")
    turn_first: bool = parameter(False, "update sequentially; eqs 1 and 2 are simultaneous")

    usual_size = 100
    usual_dimension = 3
    dimensions = (2, 3)
    time_unit = "steps"

    def attends_to(self) -> Rule:
        return Delaunay()

    def step(self, state: State, mates: Neighbours, dt: Scalar, key: Key) -> State:
        heading = unit(state.velocity)
        surface = mates.where(mates.theirs(mates.on_hull))
        share = self.edge * mates.on_hull[:, None]  # eq. 4
        wish = share * surface.mean(surface.direction)  # eq. 5
        if self.alignment:
            wish += (1 - share) * unit(mates.sum(mates.theirs(heading)))  # eq. 3
        # Single precision is ample for a random direction, and XLA draws it much faster.
        random = unit(jax.random.normal(key, heading.shape, "float32").astype(float))
        velocity = (1 - self.noise) * unit(wish) + self.noise * random  # eq. 2
        velocity = self.speed * unit(velocity)
        move = velocity if self.turn_first else self.speed * heading
        return State(state.position + move, velocity)  # eq. 1

    def start(self, size: int, dimension: int, rng: np.random.Generator) -> State:
        position = ball(size, dimension, size ** (1 / dimension), rng)
        return State(self.speed * position, self.speed * headings(size, dimension, rng))
