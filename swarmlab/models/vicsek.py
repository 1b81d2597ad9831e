"""Vicsek, Czirók, Ben-Jacob, Cohen and Shochet (1995), Phys. Rev. Lett. 75, 1226–1229."""

import jax
import numpy as np

from swarmlab.core.box import Box
from swarmlab.core.geometry import Key, Scalar, turned, unit
from swarmlab.core.model import Discrete, periodic, scattered
from swarmlab.core.parameters import parameter
from swarmlab.core.state import State
from swarmlab.neighbours import Neighbours, Rule, Within


class Vicsek(Discrete):
    """Vicsek et al. (1995): take the mean heading of all within a radius, oneself included.

    As in the paper, a step moves along the old heading. `noise` is in degrees, so the paper's
    η = 2 radians is 114.6.
    """

    noise: float = parameter(
        60.0,
        "full width of the random turn",
        symbol="η",
        unit="°",
        at_least=0,
        at_most=360,
        slider=(0, 360),
    )
    radius: float = parameter(1.0, "range of alignment", symbol="r", above=0, slider=(0.2, 3))
    speed: float = parameter(0.03, "length of a step", symbol="v", above=0, slider=(0.01, 0.5))
    box: Box = periodic(10.0, slider=(6, 30))

    usual_size = 300
    dimensions = (2, 3)
    time_unit = "steps"

    def attends_to(self) -> Rule:
        return Within(self.radius)

    def step(self, state: State, mates: Neighbours, dt: Scalar, key: Key) -> State:
        heading, (angle_key, side_key) = unit(state.velocity), jax.random.split(key)
        mean = unit(heading + mates.sum(mates.theirs(heading)), otherwise=heading)
        turn = self.noise * (jax.random.uniform(angle_key, (state.size,)) - 0.5)
        velocity = self.speed * turned(mean, turn, side_key)
        return State(state.position + self.speed * heading, velocity)

    def start(self, size: int, dimension: int, rng: np.random.Generator) -> State:
        return scattered(size, dimension, self.box, rng, self.speed)
