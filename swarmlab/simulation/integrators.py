"""One step of any model: where a model's equation is called."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from swarmlab.core.geometry import Key, Scalar, wrapped
from swarmlab.core.mates import Neighbours
from swarmlab.core.model import Continuous, Discrete, Model
from swarmlab.core.state import State, unchecked
from swarmlab.simulation import rules
from swarmlab.simulation.rules import LinksByRule, Mates

METHODS = ("euler", "rk4", "dopri5")
Variables: TypeAlias = tuple[Array, ...]  # (position,) or (position, velocity)
Rate: TypeAlias = Callable[[Scalar, Variables], Variables]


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
    else:
        assert isinstance(model, Continuous)
        y = variables(model, state)
        if method.name == "dopri5":
            rate = rate_of(model, state, lambda now: rules.mates(model, now, links))
            y = _dopri5(rate, state.time, y, dt, method)
        else:
            rate = rate_of(model, state, _held(mates), (dt, key))
            y = {"euler": _euler, "rk4": _rk4}[method.name](rate, state.time, y, dt)
        position, velocity = y[0], y[1] if model.order == 2 else (y[0] - state.position) / dt
    return unchecked(wrapped(position, model.box), velocity, state.time + dt)


def variables(model: Continuous, state: State) -> Variables:
    """The part of a state that the model integrates."""
    return (state.position, state.velocity)[: model.order]


def field(model: Continuous, state: State, mates: Mates) -> Array:
    """The model's velocity or acceleration, checked for shape."""
    value = model._field(state, mates)
    if jnp.shape(value) != state.position.shape:
        raise ValueError(
            f"{type(model).__name__}'s equation must return one vector per animal, of shape "
            f"{state.position.shape}, but gave {jnp.shape(value)}"
        )
    return jnp.asarray(value, float)


def rate_of(
    model: Continuous,
    state: State,
    mates_at: Callable[[State], Mates],
    noise: tuple[Scalar, Key] | None = None,
) -> Rate:
    """The right-hand side d(variables)/dt. `noise` is a step's (dt, key), or None for none."""

    def rate(time: Scalar, y: Variables) -> Variables:
        now = unchecked(y[0], y[1] if model.order == 2 else state.velocity, time)
        value = field(model, now, mates_at(now))
        return *y[1:], value if noise is None else model.noisy(value, *noise)

    return rate


def _held(mates: Mates) -> Callable[[State], Mates]:
    """The same pairs at other positions."""

    def at(state: State) -> Mates:
        return jax.tree.map(
            lambda m: Neighbours(state.position, m._box, m._mask, m._links),
            mates,
            is_leaf=lambda node: isinstance(node, Neighbours),
        )

    return at


def _along(y: Variables, slope: Variables, dt: Scalar) -> Variables:
    return tuple(value + dt * change for value, change in zip(y, slope, strict=True))


def _euler(rate: Rate, time: Scalar, y: Variables, dt: Scalar) -> Variables:
    return _along(y, rate(time, y), dt)


def _rk4(rate: Rate, time: Scalar, y: Variables, dt: Scalar) -> Variables:
    # A loop over the stages compiles the equation once, not four times.
    def stage(
        carry: tuple[Variables, Variables], tableau: Array
    ) -> tuple[tuple[Variables, Variables], None]:
        slope, total = carry
        slope = rate(time + tableau[0] * dt, _along(y, slope, tableau[0] * dt))
        return (slope, _along(total, slope, tableau[1] * dt)), None

    tableau = jnp.array([[0, 1 / 6], [1 / 2, 1 / 3], [1 / 2, 1 / 3], [1, 1 / 6]])
    return jax.lax.scan(stage, (jax.tree.map(jnp.zeros_like, y), y), tableau)[0][1]


def _dopri5(rate: Rate, time: Scalar, y: Variables, dt: Scalar, method: Method) -> Variables:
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
