"""Whether a step of a continuous model was short enough. No threshold here depends on the units."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from swarmlab.core.geometry import Scalar, unit
from swarmlab.core.state import State, where_present
from swarmlab.simulation import rules
from swarmlab.simulation.equation import Equation
from swarmlab.simulation.integrators import Solved


class _Limits(NamedTuple):
    """How large a step's bend may be: the change in the rate that its method cannot follow.

    Attributes:
        accurate: as a share of the slope, below which a step is accurate.
        stable: the same, below which it is only stable. That is enough if the bend is negligible.
        negligible: the bend times dt, as a share of the coordinate's spread over the group.
    """

    accurate: float
    stable: float
    negligible: float


# An accurate step covers about a third (rk4) or a twentieth (Euler) of the fastest time scale.
# The stable limits are the bends of dy/dt = λy at λ dt = −2.6 and −2, where each is about to grow.
_LIMITS = {"rk4": _Limits(0.03, 4.6, 0.02), "euler": _Limits(0.05, 2.01, 0.001)}
_SETTLED = 0.05  # a spread that has shrunk counts as at least this share of what it was at first
_ROUNDING = 1e-12
_OF_THE_REACH = 0.05  # how far animals may move through the group with the same mates
_RADIANS = 0.1  # and how far their cones may turn
Spreads = dict[str, Array]


def min_spreads(start: State) -> Spreads:
    """For each array of a run, by name, the least that its spread over the group counts as."""
    arrays = {"position": start.position, "velocity": start.velocity} | start.variables
    floats = {name: values for name, values in arrays.items() if values.dtype == float}
    squares = [_about_the_mean(start, values) ** 2 for values in floats.values()]
    return dict(zip(floats, _SETTLED * _root_means(start, squares), strict=True))


def error(
    equation: Equation, solved: Solved, method: str, dt: Scalar, least: Spreads
) -> tuple[Array, Array]:
    """A step's error, as a multiple of what is allowed: if the equation is smooth, and if it jumps.

    A jump would pass for an instability however short the step, so it need only be negligible.
    """
    state, model, y = equation.state, equation.model, equation.start
    # Each of these holds one number for each coordinate, such as the position and the velocity.
    bend = _root_means(state, solved.squared_bend())
    slope = _root_means(state, [values**2 for values in solved.slope])
    first_slope = _root_means(state, [values**2 for values in solved.first_slope])
    size = _root_means(state, [values**2 for values in y])
    spread = _root_means(state, [_about_the_mean(state, values) ** 2 for values in y])
    spread = jnp.maximum(spread, jnp.array([least[name] for name in equation.names]))
    rounding = _ROUNDING * size / dt
    if model.order == 2:  # rounding a position changes the forces, and so the velocity
        rounding = rounding.at[1].add(1e-3 * rounding[0] / dt)

    limits = _LIMITS[method]
    negligible = limits.negligible * spread / dt
    small = jnp.stack([jnp.minimum(negligible, limits.stable * first_slope), negligible])
    allowed = jnp.maximum(limits.accurate * slope[None], small) + rounding[None]
    worst = _ratio(bend[None], allowed).max(axis=1)

    # The mates are held through a step, which is wrong if the animals pass each other within it.
    (relative_speed,) = _root_means(state, [_about_the_mean(state, solved.slope[0]) ** 2])
    width = 2.5 * spread[0]  # of a square that is evenly filled
    spacing = width / jnp.sum(state.present) ** (1 / state.dimension)
    for rule in rules.named(model).values():
        if (reach := rule._reach(spacing)) is not None:
            worst = jnp.maximum(worst, _ratio(dt * relative_speed, _OF_THE_REACH * reach))
    return worst[0], worst[1]


def turn(equation: Equation, after: State) -> Scalar:
    """How far the rules' cones turned in a step, as a multiple of what is allowed."""
    facings = {getattr(rule, "facing", None) for rule in rules.named(equation.model).values()}
    names = {"velocity" if facing in ("ahead", "behind") else facing for facing in facings}
    turns = [
        (unit(after.variables.get(name, after.velocity)) - unit(before)) ** 2
        for name, before in zip(equation.names, equation.start, strict=True)
        if name in names
    ]
    return _root_means(after, turns).max() / _RADIANS if turns else 0.0


def _ratio(amount: Array, allowed: Scalar) -> Array:
    """It is 0 for no amount, and infinite for one that is not a number."""
    ratio = jnp.where(amount == 0, 0, amount / allowed)
    return jnp.where(jnp.isnan(ratio), jnp.inf, ratio)


def _root_means(state: State, squares: Sequence[Array]) -> Array:
    """For each array of squares, the root of its total for each animal that is present."""
    totals = jnp.stack([where_present(state, values, 0.0).sum() for values in squares])
    return jnp.sqrt(totals / jnp.maximum(jnp.sum(state.present), 1))


def _about_the_mean(state: State, values: Array) -> Array:
    total = where_present(state, values, 0.0).sum(axis=0, keepdims=True)
    return values - total / jnp.maximum(jnp.sum(state.present), 1)
