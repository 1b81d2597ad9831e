"""One step of any model: where a model's equation is called."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from swarmlab.core.box import shortest, wrapped
from swarmlab.core.dataset import UNWRAPPED
from swarmlab.core.geometry import Key, Scalar
from swarmlab.core.mates import Neighbours
from swarmlab.core.model import Continuous, Discrete, Model
from swarmlab.core.state import State, unchecked, with_absent_at
from swarmlab.simulation import rules
from swarmlab.simulation.equation import Coordinates, Equation
from swarmlab.simulation.rules import LinksByRule, Mates

METHODS = ("euler", "rk4", "dopri5")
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


EULER = Method("euler")


def step(
    model: Model,
    method: Method,
    state: State,
    links: LinksByRule,
    dt: Scalar,
    key: Key,
    present: Array | np.ndarray | None = None,
) -> State:
    """The state a step later. Fixed-step methods keep the same neighbours throughout it."""
    mates = rules.mates(model, state, links, present)
    if isinstance(model, Discrete):
        after = model.step(state, mates, dt, key)
        if not isinstance(after, State) or after.velocity is None:
            raise TypeError(f"{type(model).__name__}.step must return State(position, velocity)")
        position, velocity = after.position, after.velocity
        variables = state.variables | {k: _like(state, k, v) for k, v in after.variables.items()}
    else:
        assert isinstance(model, Continuous)
        equation = Equation(model, state, links, present)
        if method.name == "dopri5":
            y = _dopri5(equation.rate, state.time, equation.start, dt, method)
        else:
            rate = functools.partial(equation.rate, mates_at=_held(mates), noise=(dt, key))
            y = {"euler": _euler, "rk4": _rk4}[method.name](rate, state.time, equation.start, dt)
        position, velocity = y[0], y[1] if model.order == 2 else (y[0] - state.position) / dt
        variables = equation.state_at(state.time, y).variables
    if UNWRAPPED in variables:
        travelled = state[UNWRAPPED] + shortest(position - state.position, model.box)
        stayed = state["present"][:, None] if "present" in state else True
        variables = variables | {UNWRAPPED: jnp.where(stayed, travelled, position)}
    after = unchecked(wrapped(position, model.box), velocity, state.time + dt, variables)
    return with_absent_at(after, 0.0)


def _like(state: State, name: str, value: Array) -> Array:
    """A variable's next value, which must keep its shape, and fit its type without rounding."""
    old = state[name]
    if value.shape != old.shape or not np.can_cast(value.dtype, old.dtype):
        raise ValueError(
            f"The variable {name!r} starts as {old.dtype} of shape {old.shape}, but step returns "
            f"{value.dtype} of shape {value.shape}. Give it the same type and shape in both."
        )
    return jnp.asarray(value, old.dtype)


def _held(mates: Mates) -> Callable[[State], Mates]:
    """The same pairs at other positions."""

    def at(state: State) -> Mates:
        return jax.tree.map(
            lambda m: m._at(state.position),
            mates,
            is_leaf=lambda node: isinstance(node, Neighbours),
        )

    return at


def _along(y: Coordinates, slope: Coordinates, dt: Scalar) -> Coordinates:
    return tuple(value + dt * change for value, change in zip(y, slope, strict=True))


def _euler(rate: Rate, time: Scalar, y: Coordinates, dt: Scalar) -> Coordinates:
    return _along(y, rate(time, y), dt)


def _rk4(rate: Rate, time: Scalar, y: Coordinates, dt: Scalar) -> Coordinates:
    # A loop over the stages compiles the equation once, not four times.
    def stage(
        carry: tuple[Coordinates, Coordinates], tableau: Array
    ) -> tuple[tuple[Coordinates, Coordinates], None]:
        slope, total = carry
        slope = rate(time + tableau[0] * dt, _along(y, slope, tableau[0] * dt))
        return (slope, _along(total, slope, tableau[1] * dt)), None

    tableau = jnp.array([[0, 1 / 6], [1 / 2, 1 / 3], [1 / 2, 1 / 3], [1, 1 / 6]])
    return jax.lax.scan(stage, (jax.tree.map(jnp.zeros_like, y), y), tableau)[0][1]


def _dopri5(rate: Rate, time: Scalar, y: Coordinates, dt: Scalar, method: Method) -> Coordinates:
    import diffrax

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
