"""Families of force functions (Li, Lukeman and Edelstein-Keshet 2008, §3.3). Positive attracts."""

import jax.numpy as jnp
from jaxtyping import Array

from swarmlab.core.parameters import Parameters, parameter


class Hill(Parameters):
    """c [(1 + kᵐ/d₀ᵐ) xᵐ / (xᵐ + kᵐ) − 1] (eq. 32), fading as a Gaussian past `sensing_range`."""

    strength: float = parameter(1.0, "repulsion at contact", symbol="c", slider=(0, 3))
    half_saturation: float = parameter(
        4.0, "middle of the rise", symbol="k", above=0, slider=(1, 8)
    )
    zero: float = parameter(2.0, "distance of no force", symbol="d₀", above=0, slider=(0.5, 5))
    steepness: float = parameter(1.0, "Hill's exponent", symbol="m", at_least=1, slider=(1, 5))
    sensing_range: float | None = parameter(
        None, "where the fading starts", symbol="xf", above=0, slider=(2, 20)
    )
    fading: float = parameter(2.0, "length of the fading", above=0)

    def __call__(self, x: Array) -> Array:
        k, m = self.half_saturation, self.steepness
        force = self.strength * ((1 + (k / self.zero) ** m) * x**m / (x**m + k**m) - 1)
        if self.sensing_range is None:
            return force
        return force * jnp.exp(-((jnp.maximum(x - self.sensing_range, 0) / self.fading) ** 2))


class Exponential(Parameters):
    """A exp(−x/a) − R exp(−x/r) (eq. 33). The defaults are those of the paper's Fig. 9."""

    attraction: float = parameter(0.5, "strength of attraction", symbol="A", slider=(0, 1))
    attraction_range: float = parameter(50.0, "its range", symbol="a", above=0, slider=(1, 100))
    repulsion: float = parameter(1.0, "strength of repulsion", symbol="R", slider=(0, 3))
    repulsion_range: float = parameter(1.0, "its range", symbol="r", above=0, slider=(0.2, 3))

    def __call__(self, x: Array) -> Array:
        pull = self.attraction * jnp.exp(-x / self.attraction_range)
        return pull - self.repulsion * jnp.exp(-x / self.repulsion_range)


class InversePower(Parameters):
    """A / xᵃ − R / xʳ."""

    attraction: float = parameter(1.0, "strength of attraction", symbol="A", slider=(0, 3))
    attraction_power: float = parameter(1.0, "its exponent", symbol="a", slider=(0, 3))
    repulsion: float = parameter(1.0, "strength of repulsion", symbol="R", slider=(0, 3))
    repulsion_power: float = parameter(2.0, "its exponent", symbol="r", slider=(0, 4))

    def __call__(self, x: Array) -> Array:
        return self.attraction / x**self.attraction_power - self.repulsion / x**self.repulsion_power


class Tanh(Parameters):
    """C tanh(v/ρ), for velocity matching. A negative strength drives velocities apart."""

    strength: float = parameter(1.0, "largest force", symbol="C", slider=(-1, 2))
    scale: float = parameter(
        1.0, "speed at which it saturates", symbol="ρ", above=0, slider=(0.1, 3)
    )

    def __call__(self, x: Array) -> Array:
        return self.strength * jnp.tanh(x / self.scale)
