"""Cristiani, Frasca and Piccoli (2011), J. Math. Biol. 62, 569–588."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from swarmlab.core.geometry import Key, Scalar, Vectors, capped, turned
from swarmlab.core.model import FirstOrder
from swarmlab.core.parameters import parameter
from swarmlab.core.state import State
from swarmlab.neighbours import Nearest, Neighbours, Rule


def _cone(about: str, symbol: str) -> Any:
    return parameter(360.0, about, symbol=symbol, unit="°", above=0, at_most=360, slider=(10, 360))


class CristianiFrascaPiccoli(FirstOrder):
    """Cristiani, Frasca and Piccoli (2011): cohesion and repulsion, each in its own cone.

    The frame travels with the group along +x, and the cones point that way. Wide cones give
    clusters, two narrow ones a line, and narrow repulsion alone gives vees.
    """

    spacing: float = parameter(
        10.0,
        "distance at which the two forces balance",
        symbol="ξ",
        unit="BL",
        above=0,
        slider=(1, 20),
    )
    neighbours: int = parameter(
        7, "mates heeded in each zone", symbol="n", at_least=1, slider=(1, 30)
    )
    cohesion_angle: float = _cone("full width of the cohesion cone", "αc")
    repulsion_angle: float = _cone("full width of the repulsion cone", "αr")
    short_range: float = parameter(
        1.0, "radius of all-round repulsion", symbol="Rsr", unit="BL", at_least=0, slider=(0, 5)
    )
    max_speed: float = parameter(
        10.0, "speed cap", symbol="vmax", unit="BL/TU", above=0, slider=(2, 30)
    )
    noise: float = parameter(
        0.0,
        "largest random turn in a step",
        symbol="αnoise",
        unit="°",
        at_least=0,
        at_most=180,
        slider=(0, 30),
    )
    repulsion_cutoff: float = parameter(
        0.0, "weaker repulsions count as zero", unit="BL/TU", at_least=0, slider=(0, 20)
    )
    cohesion: float = parameter(
        1.0, "overall rate", symbol="Fc", unit="1/TU", above=0, slider=(0.1, 3)
    )

    usual_size = 30
    usual_method = "euler"  # as in the paper
    dimensions = (2, 3)
    length_unit = "BL"
    time_unit = "TU"
    moving_frame = True

    def attends_to(self) -> dict[str, Rule]:
        return {
            "cohesion": Nearest(self.neighbours, self.cohesion_angle, facing="x"),
            "repulsion": Nearest(
                self.neighbours, self.repulsion_angle, facing="x", or_within=self.short_range
            ),
        }

    def velocity(self, state: State, mates: dict[str, Neighbours]) -> Vectors:
        pulling, pushing = mates["cohesion"], mates["repulsion"]
        strength = self.cohesion * self.spacing**2  # Fr; the repulsion is Fr / distance
        square = pushing.squared_distance
        felt = (square > 0) & (strength**2 >= self.repulsion_cutoff**2 * square)
        push = jnp.where(felt, strength / jnp.where(felt, square, 1), 0)
        total = self.cohesion * pulling.sum(pulling.offset) - pushing.sum(push, pushing.offset)
        return capped(total, self.max_speed)  # eq. 2

    def noisy(self, rate: Vectors, dt: Scalar, key: Key) -> Vectors:
        def turn() -> Vectors:
            angle_key, side_key = jax.random.split(key)
            share = jax.random.uniform(angle_key, (len(rate),), minval=-1, maxval=1)
            return turned(rate, self.noise * share, side_key)

        return jax.lax.cond(self.noise > 0, turn, lambda: rate)

    def start(self, size: int, dimension: int, rng: np.random.Generator) -> State:
        return State(rng.uniform(0, 15, (size, dimension)))
