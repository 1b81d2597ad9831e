"""Olfati-Saber (2006), IEEE Trans. Autom. Control 51, 401–420."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from swarmlab.core.box import shortest
from swarmlab.core.geometry import Vectors, as_vector, root
from swarmlab.core.model import SecondOrder, ball, headings
from swarmlab.core.parameters import parameter
from swarmlab.core.state import State
from swarmlab.neighbours import Neighbours, Rule, Within


class OlfatiSaber(SecondOrder):
    """Olfati-Saber (2006): a smooth lattice potential, velocity matching and a moving target.

    The target starts at the origin. The pull towards its velocity is c₂ = 2√c₁, which damps the
    group's centre critically. With `navigation=0` there is no target.
    """

    spacing: float = parameter(7.0, "distance of no force", symbol="d", above=0, slider=(2, 12))
    reach: float = parameter(
        1.2, "range of interaction, in spacings", symbol="r/d", above=1, slider=(1.05, 2)
    )
    strength: float = parameter(5.0, "largest pair force", symbol="a", at_least=0, slider=(0, 10))
    smoothing: float = parameter(
        0.1, "rounding of the norm at zero", symbol="ε", above=0, slider=(0.01, 1)
    )
    plateau: float = parameter(
        0.2,
        "share of the range at full weight",
        symbol="h",
        at_least=0,
        at_most=0.99,
        slider=(0, 0.9),
    )
    navigation: float = parameter(
        0.02, "pull towards the target", symbol="c₁", at_least=0, slider=(0, 0.3)
    )
    target_velocity: float | tuple[float, ...] = parameter(
        1.0, "a vector, or a speed along x", symbol="v*", kind="vector", slider=(0, 5)
    )

    usual_size = 30
    usual_dt = 0.02

    def attends_to(self) -> Rule:
        return Within(self.reach * self.spacing)

    def acceleration(self, state: State, mates: Neighbours) -> Vectors:
        def smooth_norm(square: Array | float) -> Array:
            return (jnp.sqrt(1 + self.smoothing * square) - 1) / self.smoothing

        gap = smooth_norm(mates.squared_distance)
        share = gap / smooth_norm((self.reach * self.spacing) ** 2)
        fading = jnp.clip((share - self.plateau) / (1 - self.plateau), 0, 1)
        bump = (1 + jnp.cos(jnp.pi * fading)) / 2
        stretch = gap - smooth_norm(self.spacing**2)
        force = self.strength * stretch / jnp.sqrt(1 + stretch**2) / (1 + self.smoothing * gap)
        flocking = mates.sum(bump, force, mates.offset)
        flocking += mates.sum(bump, mates.relative(state.velocity))
        target = as_vector(self.target_velocity, state.dimension)
        behind = shortest(target * state.time - state.position, self.box)
        slower = target - state.velocity
        return flocking + self.navigation * behind + 2 * root(jnp.asarray(self.navigation)) * slower

    def start(self, size: int, dimension: int, rng: np.random.Generator) -> State:
        radius = self.spacing * size ** (1 / dimension)
        return State(ball(size, dimension, radius, rng), headings(size, dimension, rng))
