"""One step of any model, as a pure function. Runs, sweeps, sliders and fits are built on it."""

import functools
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from swarmlab.core import checks
from swarmlab.core.box import shortest, wrapped
from swarmlab.core.dataset import UNWRAPPED
from swarmlab.core.geometry import Key, Scalar, Vectors
from swarmlab.core.links import Links
from swarmlab.core.model import Continuous, Discrete, FirstOrder, Model
from swarmlab.core.rule import only_searches
from swarmlab.core.state import State, unchecked, where_present, with_absent_at
from swarmlab.neighbours import Delaunay
from swarmlab.simulation import integrators, rules
from swarmlab.simulation.equation import Equation, field
from swarmlab.simulation.integrators import Method
from swarmlab.simulation.rules import LinksByRule, Mates

Arrays: TypeAlias = tuple[Array, Array, dict[str, Array]]  # position, velocity and variables


class Stepper(NamedTuple):
    """All that a run's steps depend on, besides the state's arrays."""

    model: Model
    method: Method
    fixed: LinksByRule
    start_time: Scalar
    dt: Scalar
    key_data: ArrayLike

    def state(self, arrays: Arrays, done: Scalar) -> State:
        """These arrays as the state after `done` steps."""
        position, velocity, variables = arrays
        return unchecked(position, velocity, self.start_time + done * self.dt, variables)

    def step(self, state: State, done: Scalar, dt: Scalar, links: LinksByRule) -> State:
        """The step that follows `done` others. `links` are the pairs that searches found for it."""
        # Steps are numbered from time zero, so that a continued run draws the same noise. A start
        # halfway between two steps rounds down, whatever its last digits.
        earlier = jnp.floor(self.start_time / self.dt + (0.5 - 1e-6)).astype(int)
        key = jax.random.wrap_key_data(jnp.asarray(self.key_data), impl="threefry2x32")
        key = jax.random.fold_in(key, (earlier + done).astype(jnp.uint32))
        return step(self.model, self.method, state, self.fixed | links, dt, key)

    def frame(self, state: State, links: LinksByRule) -> dict[str, Array]:
        """What a dataset holds of a state.

        A first-order model's velocity is its equation's value, without noise. If the model reads
        the velocity of its last step, that is held too, so that the run can be continued.
        """
        extra = {}
        if isinstance(self.model, FirstOrder):
            if _remembers_velocity(self.model, state, self.fixed):
                extra["last_velocity"] = where_present(state, state.velocity, np.nan)
            velocity = field(self.model, state, rules.mates(self.model, state, self.fixed | links))
            state = unchecked(state.position, velocity, state.time, state.variables)
        state = with_absent_at(state, np.nan)
        return {"position": state.position, "velocity": state.velocity} | extra | state.variables


def step(
    model: Model, method: Method, state: State, links: LinksByRule, dt: Scalar, key: Key
) -> State:
    """The state a step later. Fixed-step methods keep the same neighbours throughout it."""
    mates = rules.mates(model, state, links)
    if isinstance(model, Continuous):
        after = _integrated(Equation(model, state, links), method, mates, dt, key)
    else:
        assert isinstance(model, Discrete)
        after = _mapped(model, state, mates, dt, key)
    variables = dict(after.variables)
    if UNWRAPPED in state:
        travelled = state[UNWRAPPED] + _displacement(model, state, after, dt)
        variables[UNWRAPPED] = where_present(state, travelled, after.position)  # for a newcomer
    position = wrapped(after.position, model.box)
    return with_absent_at(unchecked(position, after.velocity, state.time + dt, variables), 0.0)


def _integrated(equation: Equation, method: Method, mates: Mates, dt: Scalar, key: Key) -> State:
    before = equation.state
    if method.name == "dopri5":
        y = integrators.dopri5(equation.rate, before.time, equation.start, dt, method)
    else:
        rate = functools.partial(equation.rate, held=mates, noise=(dt, key))
        y = integrators.FIXED_STEP[method.name](rate, before.time, equation.start, dt)
    after = equation.state_at(before.time, y)
    if equation.model.order == 1:  # its velocity is the mean over the step
        return unchecked(after.position, (y[0] - before.position) / dt, after.time, after.variables)
    return after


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
    move, box = after.position - before.position, model.box
    if isinstance(model, Continuous) or box is None:
        return move
    # A map may have wrapped the position itself, so whole laps show only in a velocity that leads
    # to the same place.
    arrived, flights = wrapped(after.position, box), (dt * before.velocity, dt * after.velocity)

    def laps() -> Vectors:
        result = jnp.zeros_like(move)
        for flight in flights:
            miss = shortest(arrived - before.position - flight, box)
            leads_there = abs(miss) < 1e-9 * abs(flight)
            result = jnp.where(leads_there, flight - shortest(flight, box), result)
        return result

    fast = jnp.array([(flight != shortest(flight, box)).any() for flight in flights]).any()
    return shortest(move, box) + jax.lax.cond(fast, laps, lambda: jnp.zeros_like(move))


def sample_step(
    model: Model, state: State, links: LinksByRule, dt: Scalar
) -> tuple[State, list[Array]]:
    """One Euler step and its events, to be traced. A rule with no form in JAX gets no pairs."""
    nobody = Links(np.zeros(1, np.int32), np.zeros(1, np.int32), np.zeros(state.size, bool))
    searched = [name for name, rule in rules.named(model).items() if only_searches(rule)]
    links = dict.fromkeys(searched, nobody) | links
    after = step(model, Method("euler"), state, links, dt, jax.random.key(0))
    return after, list(model.events(state, after).values())


def _remembers_velocity(model: FirstOrder, state: State, fixed: LinksByRule) -> bool:
    """Whether a first-order model reads `state.velocity`, which is then that of the last step."""
    for name, rule in rules.named(model).items():
        if name not in fixed and only_searches(rule) and type(rule) is not Delaunay:
            return True  # a user's search cannot be traced, so it may

    def from_velocity(velocity: Array) -> object:
        moving = unchecked(state.position, velocity, state.time, state.variables)
        return sample_step(model, moving, fixed, 1.0)

    jaxpr = jax.make_jaxpr(from_velocity)(state.velocity).jaxpr
    return any(used is jaxpr.invars[0] for equation in jaxpr.eqns for used in equation.invars)


def arrays_of(state: State) -> Arrays:
    """What a step changes, besides the time."""
    return state.position, state.velocity, state.variables


def key_data(seed: int | Key) -> ArrayLike:
    """The two 32-bit words of a seed or of a JAX key."""
    if isinstance(seed, jax.Array):
        if jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
            seed = jax.random.key_data(seed)
        if seed.shape == (2,) and seed.dtype == np.uint32:
            return seed
        if seed.shape == () and seed.dtype.kind in "iu":
            return jnp.stack(divmod(seed.astype(int), 2**32)).astype(np.uint32)
        raise TypeError(f"seed must be one whole number or one jax.random.key, but got {seed!r}")
    return np.array(divmod(checks.count("seed", seed, at_least=0, at_most=2**63), 2**32), np.uint32)
