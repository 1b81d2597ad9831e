"""A model's own equation as a function of one flat vector, with its neighbours held fixed."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from swarmlab.core.model import Continuous, Model
from swarmlab.core.state import State, unchecked
from swarmlab.simulation import integrators, rules
from swarmlab.simulation.compiling import compiled
from swarmlab.simulation.rules import Found
from swarmlab.simulation.setup import check_model, checked_state
from swarmlab.system import machine


def prepared(model: Model, state: Any, name: str) -> tuple[Continuous, State]:
    """The model and the state, if a Jacobian makes sense for them and fits in memory."""
    check_model(model)
    if not isinstance(model, Continuous):
        raise TypeError(
            f"{type(model).__name__} is a discrete map, which has no Jacobian in continuous time. "
            "Perturb a run with simulate, or write the model as a FirstOrder or SecondOrder."
        )
    state = checked_state(model, state, name)
    count = model.order * state.position.size
    machine.must_fit(
        64.0 * count**2, f"Analysing a Jacobian of {count:,} variables", "Use fewer animals."
    )
    return model, state


def held_links(model: Model, state: State, fixed: Found) -> Found:
    """Every rule's pairs at `state`, padded so that similar graphs share a compilation."""
    return {name: links.padded() for name, links in rules.links(model, state, fixed).items()}


def flat(model: Continuous, state: State) -> np.ndarray:
    """All the positions, animal by animal, and for a second-order model all the velocities."""
    return np.ravel(integrators.variables(model, state))


def rate(model: Continuous, state: State, found: Found, y: Array, time: Any) -> Array:
    """dy/dt, without noise."""
    equation = integrators.rate_of(model, state, lambda now: rules.mates(model, now, found))
    return jnp.stack(equation(time, tuple(y.reshape(model.order, *state.position.shape)))).ravel()


def _slopes(model: Continuous, state: State, found: Found, y: Array, directions: Array) -> Any:
    def slope(direction: Array) -> Any:
        equation = functools.partial(rate, model, state, found)
        return jax.jvp(equation, (y, state.time), (direction[:-1], direction[-1]))

    return jax.vmap(slope, out_axes=(None, 0))(directions)


def slopes(
    model: Continuous, state: State, found: Found, y: np.ndarray, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """dy/dt at `y`, and its derivative along each row of `directions`, whose last entry is time."""
    pairs = sum(links.mate.size for links in found.values())
    call = compiled(_slopes, model, brief=pairs * len(y) < 10**6)
    rows = int(np.clip(2**17 // pairs, 1, 32))
    padded = np.pad(directions, ((0, -len(directions) % rows), (0, 0)))
    results = [call(state, found, y, batch) for batch in padded.reshape(-1, rows, len(y) + 1)]
    return np.asarray(results[0][0]), np.concatenate([r[1] for r in results])[: len(directions)]


def jacobian(model: Continuous, state: State, found: Found) -> tuple[np.ndarray, float]:
    """The Jacobian at `state`, and how far the state is from rigid motion at constant velocity."""
    y = flat(model, state)
    value, columns = slopes(model, state, found, y, np.eye(len(y) + 1))
    matrix, explicit = columns[:-1].T + 0.0, columns[-1]
    rates = value.reshape(model.order, *state.position.shape)
    for what, numbers in {"equation": value, "derivative of the equation": matrix}.items():
        if not np.isfinite(numbers).all():
            animal = (
                np.argwhere(~np.isfinite(numbers))[0, 0] % state.position.size // state.dimension
            )
            raise ValueError(
                f"The {what} is not finite for animal {animal} at this state. Check the forces at "
                "its mates' distances, and use swarmlab.norm for a length that can be zero."
            )
    travel = np.zeros_like(rates)
    travel[0] = rates[0].mean(axis=0)
    # In the group's frame nothing may move, and nothing may be about to: a fixed or moving
    # target makes the equation change as the group travels.
    drift = matrix @ travel.ravel() + explicit
    return matrix, float(max(abs(rates - travel).max(), abs(drift).max()))


def switching(model: Continuous, state: State, fixed: Found, found: Found) -> tuple[int, ...]:
    """The animals whose mates change, or whose equation jumps or kinks, under a tiny nudge."""
    rng, y = np.random.default_rng(0), flat(model, state)
    shape = (model.order, *state.position.shape)
    length = np.ptp(state.position, axis=0).max() / state.size or 1.0
    direction = np.append(rng.normal(size=y.shape), 0)[None]
    value, (change,) = slopes(model, state, found, y, direction)
    scale = abs(change).max()
    animals: set[int] = set()
    for nudge in (
        1e-7
        * length
        * np.repeat(rng.normal(size=(2, *y.shape)), 2, axis=0)
        * [[1], [-1], [1], [-1]]
    ):
        parts = (y + nudge).reshape(shape)
        nearby = unchecked(parts[0], parts[-1] if model.order == 2 else state.velocity, state.time)
        for name, links in rules.links(model, nearby, fixed).items():
            before, after = (pairs.pairs() @ [state.size, 1] for pairs in (found[name], links))
            animals |= set((np.setxor1d(before, after) // state.size).tolist())
        new_value, (new_change,) = slopes(model, state, found, y + nudge, direction)
        jumps = (abs(new_value - value) > 1e-4 * scale * length) | (
            abs(new_change - change) > 1e-3 * scale
        )
        animals |= set(np.flatnonzero(jumps.reshape(shape).any(axis=(0, 2))).tolist())
    return tuple(sorted(animals))
