"""D'Orsogna, Chuang, Bertozzi and Chayes (2006), Phys. Rev. Lett. 96, 104302."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from swarmlab.core.geometry import Vectors, dot
from swarmlab.core.model import SecondOrder, ball, headings
from swarmlab.core.parameters import parameter
from swarmlab.core.state import State
from swarmlab.neighbours import Everyone, Neighbours, Rule


class DOrsogna(SecondOrder):
    """D'Orsogna et al. (2006): self-propulsion, friction and a Morse potential, with no alignment.

    dv/dt = (α − β|v|²) v − ∇ Σ (Cr exp(−d/lr) − Ca exp(−d/la)). Speeds settle near √(α/β). A random
    start gives a mill, and an aligned one a flock.
    """

    propulsion: float = parameter(1.6, "self-propulsion", symbol="α", at_least=0, slider=(0, 4))
    friction: float = parameter(0.5, "cubic friction", symbol="β", at_least=0, slider=(0.1, 2))
    attraction: float = parameter(
        1.0, "depth of attraction", symbol="Ca", at_least=0, slider=(0, 2)
    )
    attraction_range: float = parameter(2.0, "its range", symbol="la", above=0, slider=(0.5, 5))
    repulsion: float = parameter(2.0, "height of repulsion", symbol="Cr", at_least=0, slider=(0, 3))
    repulsion_range: float = parameter(0.5, "its range", symbol="lr", above=0, slider=(0.1, 2))

    usual_size = 80  # far fewer cannot hold each other against their own propulsion
    usual_dt = 0.05

    def attends_to(self) -> Rule:
        return Everyone()

    def acceleration(self, state: State, mates: Neighbours) -> Vectors:
        def force(depth: float, reach: float) -> Array:
            """The slope of one term of the potential."""
            return depth / reach * jnp.exp(-mates.distance / reach)

        pull = force(self.attraction, self.attraction_range)
        push = force(self.repulsion, self.repulsion_range)
        drive = self.propulsion - self.friction * dot(state.velocity, state.velocity)
        return drive[:, None] * state.velocity + mates.sum(pull - push, mates.direction)

    def start(self, size: int, dimension: int, rng: np.random.Generator) -> State:
        position = ball(size, dimension, self.attraction_range, rng)
        return State(position, headings(size, dimension, rng))
