"""One step of a differential equation dy/dt = rate(t, y), where y is a tuple of arrays."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array

from swarmlab.core.geometry import Scalar

Coordinates: TypeAlias = tuple[Array, ...]
Rate: TypeAlias = Callable[[Scalar, Coordinates], Coordinates]
Noise: TypeAlias = Callable[[Coordinates], Coordinates]  # what a step's noise adds to a rate


class Method(NamedTuple):
    """How to integrate.

    Attributes:
        subdivides: whether a step is taken in pieces where its error asks for that.
        tolerance: the relative and absolute error of "dopri5".
        reverse_mode: whether loops of unknown length must allow `jax.grad`, which slows them.
        pieces: if above 0, a power of two. Each step then takes that many, whatever their error.
    """

    name: str
    subdivides: bool = False
    tolerance: float = 1e-8
    reverse_mode: bool = False
    pieces: int | None = None


class Solved(NamedTuple):
    """One step of a fixed length, after which y has changed by dt × `slope`.

    The noise is drawn for the rate at the start of the step, and held through it, which is Itô's
    convention.

    Attributes:
        slope, first_slope: the mean rate over the step and the rate at its start, with their noise.
        noise: the part of those that is noise.
        squared_bend: computes how far the rate is from what the method can follow, squared. For
            dy/dt = λy, the bend is λ dt of the slope for Euler, and about (λ dt)² / 4 for rk4.
    """

    slope: Coordinates
    first_slope: Coordinates
    noise: Coordinates
    squared_bend: Callable[[], Coordinates]


def along(y: Coordinates, slope: Coordinates, dt: Scalar) -> Coordinates:
    """y + dt × slope."""
    return tuple(value + dt * change for value, change in zip(y, slope, strict=True))


def _euler(rate: Rate, noise: Noise, time: Scalar, y: Coordinates, dt: Scalar) -> Solved:
    plain = rate(time, y)
    added = noise(plain)
    slope = along(plain, added, 1)

    def squared_bend() -> Coordinates:
        at_the_end = rate(time + dt, along(y, slope, dt))
        return tuple((last - first) ** 2 for first, last in zip(plain, at_the_end, strict=True))

    return Solved(slope, slope, added, squared_bend)


def _rk4(rate: Rate, noise: Noise, time: Scalar, y: Coordinates, dt: Scalar) -> Solved:
    def stage(carry: tuple, ahead: Array) -> tuple[tuple, Coordinates]:
        slope, added = carry
        plain = rate(time + ahead * dt, along(y, slope, ahead * dt))
        added = jax.tree.map(lambda a, b: jnp.where(ahead == 0, a, b), noise(plain), added)
        slope = along(plain, added, 1)
        return (slope, added), slope

    # A loop over the four stages compiles the equation once, not four times.
    zeros = jax.tree.map(jnp.zeros_like, y)
    (_, added), stages = jax.lax.scan(stage, (zeros, zeros), jnp.array([0, 0.5, 0.5, 1]))
    return Solved(
        tuple((k[0] + 2 * (k[1] + k[2]) + k[3]) / 6 for k in stages),
        tuple(k[0] for k in stages),
        added,
        lambda: tuple((k[0] - 2 * k[2] + k[3]) ** 2 + (k[2] - k[1]) ** 2 for k in stages),
    )


FIXED_STEP = {"euler": _euler, "rk4": _rk4}


def dopri5(rate: Rate, time: Scalar, y: Coordinates, dt: Scalar, method: Method) -> Coordinates:
    """Dormand and Prince's adaptive method. It gives NaN if it cannot reach the end of the step."""
    import diffrax  # only now, since it is slow to import

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, _: rate(jnp.asarray(t), y)),
        diffrax.Dopri5(),
        time,
        time + dt,
        None,
        y,
        stepsize_controller=diffrax.PIDController(rtol=method.tolerance, atol=method.tolerance),
        adjoint=diffrax.DirectAdjoint() if method.reverse_mode else diffrax.ForwardMode(),
        max_steps=20_000,
        throw=False,
    )
    solved = solution.result == diffrax.RESULTS.successful
    return jax.tree.map(lambda ends: jnp.where(solved, ends[0], jnp.nan), solution.ys)
