"""Cucker and Smale (2007), IEEE Trans. Autom. Control 52, 852–862."""

import jax.numpy as jnp

from swarmlab.core.geometry import Vectors
from swarmlab.core.model import SecondOrder
from swarmlab.core.parameters import parameter
from swarmlab.core.state import State
from swarmlab.neighbours import Everyone, Neighbours, Rule


class CuckerSmale(SecondOrder):
    """Cucker and Smale (2007): match the others' velocities, the nearer ones more strongly.

    dvᵢ/dt = Σⱼ K (vⱼ − vᵢ) / (σ² + ‖rᵢⱼ‖²)^β. With σ = 0, two on one spot ignore each other.
    """

    coupling: float = parameter(1.0, "strength of matching", symbol="K", at_least=0, slider=(0, 2))
    softening: float = parameter(
        1.0, "distance below which it levels off", symbol="σ", at_least=0, slider=(0.1, 2)
    )
    decay: float = parameter(
        0.25, "how fast it fades with distance", symbol="β", at_least=0, slider=(0, 1.5)
    )

    usual_size = 30

    def attends_to(self) -> Rule:
        return Everyone()

    def acceleration(self, state: State, mates: Neighbours) -> Vectors:
        mates = mates.where(self.softening**2 + mates.squared_distance > 0)
        # XLA vectorises an exponential, but not a power.
        weight = self.coupling * jnp.exp(
            -self.decay * jnp.log(self.softening**2 + mates.squared_distance)
        )
        return mates.sum(weight, mates.relative(state.velocity))
