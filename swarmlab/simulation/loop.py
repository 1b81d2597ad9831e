"""The loop that is compiled: many steps, with a frame saved at each stop."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from swarmlab.core.links import CompiledSearch
from swarmlab.core.model import Continuous
from swarmlab.simulation.equation import Equation
from swarmlab.simulation.rules import LinksByRule
from swarmlab.simulation.step import Arrays, Stepper, arrays_of

# A run's status. A positive one is the number of the event that ended it.
RUNNING, BLOWN, SEARCH_FAILED = 0, -1, -2


class Course(NamedTuple):
    """A run's steps, of which the last may be shorter, and the searches that are compiled in."""

    stepper: Stepper
    steps: int
    last_dt: float
    searches: dict[str, CompiledSearch]


class _Progress(NamedTuple):
    arrays: Arrays
    done: Array
    status: Array


def many_steps(
    course: Course, arrays: Arrays, span: Array, stops: Array
) -> tuple[Arrays, Array, dict[str, Array]]:
    """Take the steps from `span[0]` to at most `span[1]`, and save a frame at each of `stops`.

    Returns:
        The arrays then; the steps done, the status and the number of frames; and those frames.
    """
    # The inner jit only lets its shapes and its values share one trace.
    frame = jax.jit(lambda arrays, done: frame_at(course, arrays, done, {}), inline=True)

    def search_and_step(now: _Progress) -> _Progress:
        results = {name: search.links(now.arrays[0]) for name, search in course.searches.items()}
        links = {name: pairs for name, (pairs, _) in results.items()}
        arrays, status = one_step(course, now.arrays, now.done, links)
        after = _Progress(arrays, now.done + 1, status)
        stuck = now._replace(status=jnp.array(SEARCH_FAILED))
        for _, found in results.values():
            after = jax.tree.map(functools.partial(jnp.where, found), after, stuck)
        return after

    def to_next_stop(carry: tuple) -> tuple:
        now, filled, buffers, _ = carry
        end = jnp.minimum(stops[filled], span[1])
        now = lax.while_loop(lambda p: (p.done < end) & (p.status == RUNNING), search_and_step, now)
        # The frame is always written, but it counts only at a stop or at an event.
        latest = frame(now.arrays, now.done)
        buffers = jax.tree.map(lambda buffer, new: buffer.at[filled].set(new), buffers, latest)
        filled += (now.done == stops[filled]) | (now.status > RUNNING)
        more = (now.status == RUNNING) & (now.done < span[1]) & (stops[filled] >= 0)
        return now, filled, buffers, more

    room, shapes = len(stops) - 1, frame.eval_shape(arrays, span[0])
    empty = {name: jnp.zeros((room, *one.shape), one.dtype) for name, one in shapes.items()}
    carry = _Progress(arrays, span[0], jnp.array(RUNNING)), jnp.array(0), empty, jnp.array(True)
    now, filled, buffers, _ = lax.while_loop(lambda carry: carry[-1], to_next_stop, carry)
    return now.arrays, jnp.stack([now.done, now.status, filled]), buffers


def one_step(
    course: Course, arrays: Arrays, done: Array, links: LinksByRule
) -> tuple[Arrays, Array]:
    """The arrays a step later, and the run's status."""
    stepper = course.stepper
    before = stepper.state(arrays, done)
    dt = jnp.where(done == course.steps - 1, course.last_dt, stepper.dt)
    after = stepper.step(before, done, dt, links)
    status = jnp.array(RUNNING)
    for number, happened in enumerate(stepper.model.events(before, after).values(), 1):
        status = jnp.where((status == RUNNING) & jnp.any(happened), number, status)
    finite = (abs(after.position) + abs(after.velocity)).sum() < 1e100  # which NaN is not
    if isinstance(stepper.model, Continuous) and before.variables:
        for name in Equation(stepper.model, before, stepper.fixed | links).rated:
            finite &= jnp.isfinite(after[name]).all()
    return arrays_of(after), jnp.where(finite, status, BLOWN)


def frame_at(course: Course, arrays: Arrays, done: Array, links: LinksByRule) -> dict[str, Array]:
    """What a dataset holds of these arrays."""
    return course.stepper.frame(course.stepper.state(arrays, done), links)
