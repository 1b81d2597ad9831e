"""The loop that is compiled: many steps, with a frame saved at each stop."""

import functools
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from swarmlab.core.links import CompiledSearch
from swarmlab.core.model import Continuous, FirstOrder
from swarmlab.core.rule import narrowed
from swarmlab.core.state import where_present
from swarmlab.simulation import rules
from swarmlab.simulation.equation import Equation
from swarmlab.simulation.rules import LinksByRule
from swarmlab.simulation.step import Arrays, Stepper, arrays_of

# A run's status. A positive one is the number of the event that ended it.
RUNNING, BLOWN, SEARCH_FAILED = 0, -1, -2
T = TypeVar("T")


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
    frame = jax.jit(functools.partial(_searched_frame, course), inline=True)

    def search_and_step(now: _Progress) -> _Progress:
        links, found = _searched(course, now.arrays, now.done)
        arrays, status = one_step(course, now.arrays, now.done, links)
        after = _Progress(arrays, now.done + 1, status)
        if not links:
            return after
        stuck = now._replace(status=jnp.array(SEARCH_FAILED))
        return jax.tree.map(functools.partial(jnp.where, found), after, stuck)

    def to_next_stop(carry: tuple) -> tuple:
        now, filled, buffers, _ = carry
        end = jnp.minimum(stops[filled], span[1])
        now = lax.while_loop(lambda p: (p.done < end) & (p.status == RUNNING), search_and_step, now)
        # The frame is always written, but it counts only at a stop or at an event.
        latest, found = frame(now.arrays, now.done)
        buffers = jax.tree.map(lambda buffer, new: buffer.at[filled].set(new), buffers, latest)
        filled += found & ((now.done == stops[filled]) | (now.status > RUNNING))
        status = jnp.where(~found & (now.status == RUNNING), SEARCH_FAILED, now.status)
        now = now._replace(status=status)
        more = (now.status == RUNNING) & (now.done < span[1]) & (stops[filled] >= 0)
        return now, filled, buffers, more

    room, (shapes, _) = len(stops) - 1, frame.eval_shape(arrays, span[0])
    empty = {name: jnp.zeros((room, *one.shape), one.dtype) for name, one in shapes.items()}
    carry = _Progress(arrays, span[0], jnp.array(RUNNING)), jnp.array(0), empty, jnp.array(True)
    now, filled, buffers, _ = lax.while_loop(lambda carry: carry[-1], to_next_stop, carry)
    return now.arrays, jnp.stack([now.done, now.status, filled]), buffers


def _searched(course: Course, arrays: Arrays, done: Array) -> tuple[LinksByRule, Array]:
    """The pairs of every compiled search, and whether all were found."""
    model, state = course.stepper.model, course.stepper.state(arrays, done)
    links, all_found = {}, jnp.array(True)
    for name, search in course.searches.items():
        pairs, found = search.links(where_present(state, state.position, jnp.nan))
        if search.finds_more:
            # Merged with this arithmetic, the step's would round otherwise than it does alone.
            seen = course.stepper.state(_written_out(arrays), done)
            pairs = narrowed(rules.named(model)[name], seen, model.box, pairs)
            pairs = _written_out(pairs)
        links[name], all_found = pairs, all_found & found
    return links, all_found


def _searched_frame(course: Course, arrays: Arrays, done: Array) -> tuple[dict[str, Array], Array]:
    """A frame, and whether its pairs were found. Only a first-order velocity needs them."""
    if not isinstance(course.stepper.model, FirstOrder):
        course = course._replace(searches={})
    links, found = _searched(course, arrays, done)
    return frame_at(course, arrays, done, links), found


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
    # Merged into the sum, the step's arithmetic would be repeated, one number at a time.
    sizes = _written_out(abs(after.position) + abs(after.velocity))
    finite = sizes.sum() < 1e100  # which NaN is not
    if isinstance(stepper.model, Continuous) and before.variables:
        for name in Equation(stepper.model, before, stepper.fixed | links).rated:
            finite &= jnp.isfinite(after[name]).all()
    return arrays_of(after), jnp.where(finite, status, BLOWN)


def frame_at(course: Course, arrays: Arrays, done: Array, links: LinksByRule) -> dict[str, Array]:
    """What a dataset holds of these arrays."""
    return course.stepper.frame(course.stepper.state(arrays, done), links)


def _written_out(arrays: T) -> T:
    """The same arrays, which XLA must now store, and cannot merge into the work on either side.

    Small ones are left alone. XLA makes one kernel of a loop that touches under 1,024 bytes, and
    such a kernel cannot hold the barrier. Keep it out of sums over mates: there it changes the
    order of the terms on some processors, and so a seed's numbers.
    """
    size = sum(array.size * array.dtype.itemsize for array in jax.tree.leaves(arrays))
    return lax.optimization_barrier(arrays) if size >= 1024 else arrays
