"""Steel (2011), arXiv:1103.2184."""

import numpy as np

from swarmlab.core.geometry import Vectors
from swarmlab.core.model import SecondOrder
from swarmlab.core.parameters import parameter
from swarmlab.core.state import State
from swarmlab.neighbours import Everyone, Neighbours, Rule


class SteelOlfatiSaber(SecondOrder):
    """Steel's (2011) simplification of Olfati-Saber's model: matching, and a cubic spring.

    dvᵢ/dt = Σ (vⱼ − vᵢ) / ‖rᵢⱼ‖² + Σ (‖rᵢⱼ‖² − d) rᵢⱼ. Two on one spot ignore each other.
    """

    squared_spacing: float = parameter(
        2.0, "square of the rest length", symbol="d", above=0, slider=(0.5, 5)
    )

    usual_size = 5

    def attends_to(self) -> Rule:
        return Everyone()

    def acceleration(self, state: State, mates: Neighbours) -> Vectors:
        mates = mates.where(mates.squared_distance > 0)
        matching = mates.sum(1 / mates.squared_distance, mates.relative(state.velocity))
        return matching + mates.sum(mates.squared_distance - self.squared_spacing, mates.offset)

    def start(self, size: int, dimension: int, rng: np.random.Generator) -> State:
        """A jittered grid, since a close pair makes the equation stiff."""
        side = int(np.ceil(size ** (1 / dimension)))
        grid = np.indices([side] * dimension).reshape(dimension, -1).T[:size]
        position = self.squared_spacing**0.5 * (grid + rng.uniform(-0.2, 0.2, grid.shape))
        return State(position, np.tile(np.eye(dimension)[0], (size, 1)))
