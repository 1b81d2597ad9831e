"""Reynolds' boids (1987), in the form of Mesa's example."""

import numpy as np

from swarmlab.core.box import Box
from swarmlab.core.geometry import Key, Scalar, unit
from swarmlab.core.model import Discrete, periodic, scattered
from swarmlab.core.parameters import parameter
from swarmlab.core.state import State
from swarmlab.neighbours import Neighbours, Rule, Within


class Boids(Discrete):
    """Cohere, separate and match, with the rule and weights of Mesa's example.

    All birds update at once, where Mesa takes them one at a time in random order.
    """

    vision: float = parameter(10.0, "range of sight", above=0, slider=(1, 25))
    separation: float = parameter(1.0, "nearer mates are avoided", at_least=0, slider=(0, 10))
    box: Box = periodic(100.0, slider=(50, 200))
    speed: float = parameter(1.0, "length of a step", above=0, slider=(0.2, 5))
    cohere: float = parameter(0.03, "weight of approaching", at_least=0, slider=(0, 0.1))
    separate: float = parameter(0.015, "weight of avoiding", at_least=0, slider=(0, 0.5))
    match: float = parameter(0.05, "weight of aligning", at_least=0, slider=(0, 0.5))

    usual_size = 100
    time_unit = "steps"

    def attends_to(self) -> Rule:
        return Within(self.vision)

    def step(self, state: State, mates: Neighbours, dt: Scalar, key: Key) -> State:
        heading = unit(state.velocity)
        pull = self.cohere - self.separate * (mates.squared_distance < self.separation**2)
        steer = mates.mean(pull[..., None] * mates.offset + self.match * mates.theirs(heading))
        velocity = self.speed * unit(heading + steer, otherwise=heading)
        return State(state.position + velocity, velocity)

    def start(self, size: int, dimension: int, rng: np.random.Generator) -> State:
        return scattered(size, dimension, self.box, rng, self.speed)
