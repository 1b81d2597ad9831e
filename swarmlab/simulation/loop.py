"""The loop that is compiled: many steps, with a frame saved at each stop."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from swarmlab.core.dataset import NEARBY_TIME, NEARBY_VELOCITY
from swarmlab.core.geometry import Scalar, stored
from swarmlab.core.model import FirstOrder, Model
from swarmlab.core.state import State, unchecked, where_present
from swarmlab.simulation import accuracy, rules, step, subdivision
from swarmlab.simulation.integrators import Method
from swarmlab.simulation.rules import LinksByRule
from swarmlab.simulation.setup import Simulation
from swarmlab.simulation.step import Arrays, StepInputs, arrays_of
from swarmlab.simulation.subdivision import MOST_TRIES, Piece

# A run's status. A positive one is the number of the event that ended it.
RUNNING, NOT_FINITE, TOO_FAST = 0, -1, -2


class Clock(NamedTuple):
    """How far a run has come.

    Attributes:
        done: the steps that are finished.
        tries: those steps, and every further piece that was tried.
        latest: the length in time of the latest try.
        piece: the part of the present step to try next.
    """

    done: Scalar = 0
    tries: Scalar = 0
    status: Scalar = RUNNING
    latest: Scalar = 0.0
    piece: Piece = Piece()

    def flat(self) -> list[Scalar]:
        """The numbers, to pass as one array, since each argument of a call has its price."""
        return [self.done, self.tries, self.status, self.latest, *self.piece]

    @classmethod
    def of(cls, numbers: Array | np.ndarray) -> "Clock":
        """The inverse of `flat`."""
        done, tries, status = numbers[:3].astype(int)
        return cls(done, tries, status, numbers[3], Piece(*numbers[4:]))


class Held(NamedTuple):
    """The arrays that pass from one try to the next, and from one call to the next.

    Attributes:
        now: those of the state.
        earlier_velocity: the velocity before the latest try.
        step_start: those at the start of the step, if its events need them after several pieces.
    """

    now: Arrays
    earlier_velocity: Array
    step_start: Arrays | None = None


class _Progress(NamedTuple):
    """What the loop carries. `fresh` says whether the `links` are those of the present state."""

    held: Held
    clock: Clock
    links: LinksByRule
    fresh: Array


def held_at_first(simulation: Simulation) -> Held:
    """The arrays with which a run starts."""
    start, has_events = simulation.start, type(simulation.model).events is not Model.events
    step_start = arrays_of(start) if has_events and simulation.method.subdivides else None
    return Held(arrays_of(start), start.velocity, step_start)


def many_steps(
    simulation: Simulation,
    held: Held,
    clock: Array,
    links: LinksByRule,
    stops: Array,
    limit: Scalar,
) -> tuple[Held, LinksByRule | None, Array, dict[str, Array]]:
    """Step until the tries reach `limit`, and save a frame at each of `stops`.

    Returns:
        The arrays then; the links, if the loop renews them; the number of frames saved, whether the
        links are fresh, and the flat clock, as one array; and the frames.
    """
    one_try = functools.partial(_one_try, simulation, accuracy.min_spreads(simulation.start))
    # The inner jit only lets a frame's shapes and its values share one trace.
    frame = jax.jit(functools.partial(_frame, simulation), inline=True)
    frame_needs_mates = (
        isinstance(simulation.model, FirstOrder) or simulation.method.name == "dopri5"
    )

    def can_go_on(now: _Progress) -> Array:
        return (now.clock.status == RUNNING) & now.fresh & (now.clock.tries < limit)

    def to_next_stop(carry: tuple) -> tuple:
        now, filled, buffers, _ = carry
        stop = stops[filled]
        now = lax.while_loop(lambda now: can_go_on(now) & (now.clock.done < stop), one_try, now)
        # The frame is always written, but it counts only at a stop or at an event.
        buffers = jax.tree.map(lambda old, new: old.at[filled].set(new), buffers, frame(now))
        counts = (now.clock.done == stop) | (now.clock.status > RUNNING)
        filled += counts & now.fresh if frame_needs_mates else counts
        return now, filled, buffers, can_go_on(now) & (stops[filled] >= 0)

    now = _Progress(held, Clock.of(clock), links, jnp.array(True))
    shapes, capacity = frame.eval_shape(now), len(stops) - 1
    empty = {name: jnp.zeros((capacity, *one.shape), one.dtype) for name, one in shapes.items()}
    carry = now, jnp.array(0), empty, jnp.array(True)
    now, filled, buffers, _ = lax.while_loop(lambda carry: carry[-1], to_next_stop, carry)
    renews = rules.search_in_jax(simulation.model, simulation.start, links)
    numbers = jnp.array([filled, now.fresh, *now.clock.flat()], float)
    return now.held, now.links if renews else None, numbers, buffers


def _one_try(simulation: Simulation, spreads: accuracy.Spreads, now: _Progress) -> _Progress:
    """The progress after one more try: of a whole step, or of a piece of one."""
    model, clock, dt = simulation.model, now.clock, _step_length(simulation, now.clock.done)
    before, links = state_at(simulation, now.held.now, clock), simulation.fixed | now.links
    inputs = StepInputs(model, simulation.method, links, dt, simulation.key(clock.done))
    after, piece = subdivision.try_piece(inputs, before, clock.piece, spreads)
    is_finished = piece.tries == 0
    after = jax.tree.map(stored, after)  # or each check below would repeat the step's arithmetic

    held = Held(arrays_of(after), where_present(before, before.velocity, jnp.nan))
    if (step_start := now.held.step_start) is not None:
        before = state_at(simulation, step_start, Clock(clock.done))
        step_start = jax.tree.map(functools.partial(jnp.where, is_finished), held.now, step_start)
        held = held._replace(step_start=step_start)
    status = jnp.where(piece.tries >= MOST_TRIES, TOO_FAST, RUNNING)
    for number, happened in enumerate(model.events(before, after).values(), 1):
        status = jnp.where(is_finished & (status == RUNNING) & jnp.any(happened), number, status)
    status = jnp.where(step.is_finite(model, after, links), status, NOT_FINITE)

    clock = Clock(clock.done + is_finished, clock.tries + 1, status, dt * clock.piece.length, piece)
    return _Progress(held, clock, *rules.renewed(model, after, now.links))


def _frame(simulation: Simulation, now: _Progress) -> dict[str, Array]:
    """What a dataset holds of the present state, with the velocity a moment away."""
    model, state = simulation.model, state_at(simulation, now.held.now, now.clock)
    nearby, moment = now.held.earlier_velocity, -now.clock.latest
    if simulation.method.name == "dopri5":  # whose own steps are hidden, so a short one is taken
        moment = jnp.asarray(1e-7 * simulation.dt)
        links, key = simulation.fixed | now.links, simulation.key(0)
        later = step.step(StepInputs(model, Method("euler"), links, moment, key), state)
        nearby = step.frame(model, later, simulation.fixed, now.links)["velocity"]
    elif isinstance(model, FirstOrder):  # rk4's mean velocity is that halfway through its step
        nearby = state.velocity
        moment *= 0.5 if simulation.method.name == "rk4" else 1
    nearby = jnp.where(moment == 0, jnp.nan, where_present(state, nearby, jnp.nan))
    arrays = step.frame(model, state, simulation.fixed, now.links)
    return arrays | {NEARBY_VELOCITY: nearby, NEARBY_TIME: jnp.asarray(moment)}


def _step_length(simulation: Simulation, done: Scalar) -> Scalar:
    """The last step is shorter, unless `dt` divides the duration but for rounding."""
    left = simulation.duration - done * simulation.dt
    where: Any = jnp.where if isinstance(left, jax.Array) else np.where
    return where(left < simulation.dt * (1 - 1e-6), left, simulation.dt)


def state_at(simulation: Simulation, arrays: Arrays, clock: Clock) -> State:
    """The state that has these arrays, at the clock's time."""
    position, velocity, variables = arrays
    # Once the last step is done, the time that is left is 0 or negative, and is added whole.
    share = clock.piece.start + (clock.done == simulation.steps)
    elapsed = clock.done * simulation.dt + share * _step_length(simulation, clock.done)
    return unchecked(position, velocity, simulation.start.time + elapsed, variables)
