"""One step of any model, as a pure function. Runs, sweeps, sliders and fits are built on it."""

import functools
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from swarmlab.core.box import displacement, wrapped
from swarmlab.core.dataset import UNWRAPPED
from swarmlab.core.geometry import Key, Scalar, Vectors
from swarmlab.core.links import Links
from swarmlab.core.model import Continuous, Discrete, FirstOrder, Model
from swarmlab.core.rule import only_searches
from swarmlab.core.state import State, unchecked, where_present, with_absent_at
from swarmlab.neighbours import Delaunay
from swarmlab.simulation import integrators, rules
from swarmlab.simulation.compiling.program import reads
from swarmlab.simulation.equation import Equation, field
from swarmlab.simulation.integrators import Method, Solved
from swarmlab.simulation.rules import LinksByRule, Mates

Arrays: TypeAlias = tuple[Array, Array, dict[str, Array]]  # position, velocity and variables


class StepInputs(NamedTuple):
    """What a step is given, besides the state.

    Attributes:
        links: the pairs from searches and fixed graphs. Other rules select from all pairs.
        key: for the step's noise.
    """

    model: Model
    method: Method
    links: LinksByRule
    dt: Scalar
    key: Key


def step(inputs: StepInputs, state: State) -> State:
    """The state a step later."""
    model, method, links, dt, key = inputs
    if isinstance(model, Discrete):
        after = _mapped(model, state, rules.mates(model, state, links), dt, key)
        return _finished(model, state, after, dt)
    if method.name != "dopri5":
        return integrated(inputs, state)[0]
    assert isinstance(model, Continuous)
    equation = Equation(model, state, links)
    y = integrators.dopri5(equation.rate, state.time, equation.start, dt, method)
    return _arrived(equation, y, (y[0] - state.position) / dt, dt)


def integrated(inputs: StepInputs, state: State) -> tuple[State, Equation, Solved]:
    """A step of "euler" or "rk4", which keep their mates through it, and how it was solved."""
    model, method, links, dt, key = inputs
    assert isinstance(model, Continuous)
    equation = Equation(model, state, links)
    rate = functools.partial(equation.rate, held=rules.mates(model, state, links))
    noise = functools.partial(equation.noise, dt=dt, key=key)
    solved = integrators.FIXED_STEP[method.name](rate, noise, state.time, equation.start, dt)
    y = integrators.along(equation.start, solved.slope, dt)
    return _arrived(equation, y, solved.slope[0] - solved.noise[0], dt), equation, solved


def _arrived(equation: Equation, y: integrators.Coordinates, drift: Vectors, dt: Scalar) -> State:
    """The state at `y`. A first-order model's velocity is `drift`, its mean without the noise."""
    after = equation.state_at(equation.state.time, y)
    if equation.model.order == 1:
        after = unchecked(after.position, drift, after.time, after.variables)
    return _finished(equation.model, equation.state, after, dt)


def _finished(model: Model, before: State, after: State, dt: Scalar) -> State:
    """`after` at its time, inside the box, and with its unwrapped positions."""
    variables = dict(after.variables)
    if UNWRAPPED in before:
        travelled = before[UNWRAPPED] + _displacement(model, before, after, dt)
        variables[UNWRAPPED] = where_present(before, travelled, after.position)  # for a newcomer
    position = wrapped(after.position, model.box)
    return with_absent_at(unchecked(position, after.velocity, before.time + dt, variables), 0.0)


def _mapped(model: Discrete, state: State, mates: Mates, dt: Scalar, key: Key) -> State:
    after = model.step(state, mates, dt, key)
    if not isinstance(after, State) or after.velocity is None:
        raise TypeError(f"{type(model).__name__}.step must return State(position, velocity)")
    variables = dict(state.variables)
    for name, new in after.variables.items():
        old = state[name]
        if new.shape != old.shape or not np.can_cast(new.dtype, old.dtype):
            raise ValueError(
                f"The variable {name!r} starts as {old.dtype} of shape {old.shape}, but step "
                f"returns {new.dtype} of shape {new.shape}. Give it one type and shape in both."
            )
        variables[name] = jnp.asarray(new, old.dtype)
    return unchecked(after.position, after.velocity, state.time, variables)


def _displacement(model: Model, before: State, after: State, dt: Scalar) -> Vectors:
    """How far each animal went in a step, which may be many times round the box."""
    if isinstance(model, Continuous) or model.box is None:
        return after.position - before.position
    flights = dt * before.velocity, dt * after.velocity  # a map may wrap the position itself
    return displacement(before.position, after.position, flights, model.box)


def is_finite(model: Model, state: State, links: LinksByRule) -> Array:
    """Whether the positions, the velocities and the variables that have a rate are finite."""
    sizes = abs(state.position) + abs(state.velocity)
    finite = sizes.sum() < 1e100  # which NaN is not
    if isinstance(model, Continuous):
        for name in Equation(model, state, links).rated:
            finite &= jnp.isfinite(state[name]).all()
    return finite


def frame(model: Model, state: State, fixed: LinksByRule, found: LinksByRule) -> dict[str, Array]:
    """What a dataset holds of a state, given the pairs of `fixed` graphs and of searches.

    A first-order model's velocity is its equation's value, without noise. If the model reads the
    velocity of its last step, that is held too, so that the run can be continued.
    """
    extra = {}
    if isinstance(model, FirstOrder):
        if reads_velocity(model, state, fixed):
            extra["last_velocity"] = where_present(state, state.velocity, np.nan)
        velocity = field(model, state, rules.mates(model, state, fixed | found))
        state = unchecked(state.position, velocity, state.time, state.variables)
    state = with_absent_at(state, np.nan)
    return {"position": state.position, "velocity": state.velocity} | extra | state.variables


def reads_velocity(model: FirstOrder, state: State, fixed: LinksByRule) -> bool:
    """Whether a first-order model's equation or rule uses the velocity of its last step."""
    for name, rule in rules.named(model).items():
        if name not in fixed and only_searches(rule) and type(rule) is not Delaunay:
            return True  # a user's search cannot be traced, so it may

    def from_velocity(velocity: Array) -> object:
        moving = unchecked(state.position, velocity, state.time, state.variables)
        return sample_step(model, moving, fixed, 1.0, jax.random.key(0))

    return reads(from_velocity, state.velocity)


def sample_step(
    model: Model, state: State, links: LinksByRule, dt: Scalar, key: Key
) -> tuple[State, list[Array]]:
    """One Euler step and its events, to be traced. A rule with no form in JAX gets no pairs."""
    nobody = Links(np.zeros(1, np.int32), np.zeros(1, np.int32), np.zeros(state.size, bool))
    searched = [name for name, rule in rules.named(model).items() if only_searches(rule)]
    links = dict.fromkeys(searched, nobody) | links
    after = step(StepInputs(model, Method("euler"), links, dt, key), state)
    return after, list(model.events(state, after).values())


def arrays_of(state: State) -> Arrays:
    """What a step changes, besides the time."""
    return state.position, state.velocity, state.variables
