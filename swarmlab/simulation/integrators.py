"""One step of a differential equation dy/dt = rate(t, y), where y is a tuple of arrays."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array

from swarmlab.core.geometry import Scalar

Coordinates: TypeAlias = tuple[Array, ...]
Rate: TypeAlias = Callable[[Scalar, Coordinates], Coordinates]


class Method(NamedTuple):
    """How to integrate.

    Attributes:
        tolerance: the adaptive method's relative and absolute error.
        reverse_mode: whether the adaptive method must allow `jax.grad`, which slows it.
    """

    name: str
    tolerance: float = 1e-8
    reverse_mode: bool = False


def _along(y: Coordinates, slope: Coordinates, dt: Scalar) -> Coordinates:
    return tuple(value + dt * change for value, change in zip(y, slope, strict=True))


def _euler(rate: Rate, time: Scalar, y: Coordinates, dt: Scalar) -> Coordinates:
    return _along(y, rate(time, y), dt)


def _rk4(rate: Rate, time: Scalar, y: Coordinates, dt: Scalar) -> Coordinates:
    def stage(carry: tuple, row: Array) -> tuple[tuple, None]:
        (slope, total), (ahead, weight) = carry, row
        slope = rate(time + ahead * dt, _along(y, slope, ahead * dt))
        return (slope, _along(total, slope, weight * dt)), None

    # For each stage: how far into the step it looks, and its weight in the sum.
    tableau = jnp.array([[0, 1 / 6], [1 / 2, 1 / 3], [1 / 2, 1 / 3], [1, 1 / 6]])
    # A loop over the stages compiles the equation once, not four times.
    (_, after), _ = jax.lax.scan(stage, (jax.tree.map(jnp.zeros_like, y), y), tableau)
    return after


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
