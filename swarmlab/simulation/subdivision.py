"""Taking a step in smaller pieces, where an estimate of its error asks for that.

Each step is first tried whole. A piece that is too inaccurate is halved and tried again, and after
an easy one the next is doubled. Every piece is a step of its own, with its own neighbours.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from swarmlab.core.geometry import Key, Scalar
from swarmlab.core.model import Continuous
from swarmlab.core.state import State, unchecked
from swarmlab.simulation import accuracy
from swarmlab.simulation.accuracy import Spreads
from swarmlab.simulation.compiling.program import reads
from swarmlab.simulation.equation import noise_of_ones
from swarmlab.simulation.step import StepInputs, integrated, step

_ROUNDS = 64
MOST_TRIES = _ROUNDS**2  # in one step
_SMALLEST = 2.0**-20  # such a piece is always taken, which gets a run past a jump in a force
_SMALLEST_FOR_A_TURN = 2.0**-5  # an animal that is nearly at rest can turn right round in any time
_EASY = 0.2  # of the allowed error, which grows about fourfold when a piece is doubled
T = TypeVar("T")


class Piece(NamedTuple):
    """The part of a step to try next.

    Attributes:
        start, length: as shares of the step.
        tries: those that the step has had so far.
        parent_error: that of the piece twice as long, if it has just been refused.
        has_jumped: 1 once the equation has been seen to jump in this step.
    """

    start: Scalar = 0.0
    length: Scalar = 1.0
    tries: Scalar = 0.0
    parent_error: Scalar = math.inf
    has_jumped: Scalar = 0.0


def try_piece(
    inputs: StepInputs, state: State, piece: Piece, spreads: Spreads
) -> tuple[State, Piece]:
    """The state after trying a piece, and the piece to try next, which may begin a new step.

    Args:
        state: the state where the piece starts. It is returned if the piece is refused.
        spreads: the `min_spreads` of the run's start, by which errors are judged.
    """
    if not inputs.method.subdivides:
        return step(inputs, state), Piece()
    part = inputs._replace(dt=inputs.dt * piece.length, key=_key(inputs, state, piece))
    after, equation, solved = integrated(part, state)
    if_smooth, if_jumping = accuracy.error(equation, solved, inputs.method.name, part.dt, spreads)
    # Halving a piece cuts the error to a quarter or less if the equation is smooth, but only to a
    # half if it jumps.
    jumps = (piece.has_jumped > 0) | (if_jumping > 0.4 * piece.parent_error)
    error = jnp.where(jumps, if_jumping, if_smooth)
    turn = jnp.where(piece.length > _SMALLEST_FOR_A_TURN, accuracy.turn(equation, after), 0)
    error = jnp.maximum(error, turn)
    if (pieces := inputs.method.pieces) is not None:
        error = jnp.where(pieces > 0, piece.length * pieces, error)
    is_taken = (error <= 1) | (piece.length <= _SMALLEST)
    start = piece.start + is_taken * piece.length
    can_double = (error < _EASY) & (start % (2 * piece.length) == 0)
    length = piece.length * jnp.where(is_taken, jnp.where(can_double, 2, 1), 0.5)
    parent_error = jnp.where(is_taken, math.inf, lax.stop_gradient(if_jumping))
    following = Piece(start, length, piece.tries + 1, parent_error, jumps.astype(float))
    return _where(is_taken, after, state), _where(start == 1, Piece(), following)


def whole_step(inputs: StepInputs, state: State, spreads: Spreads) -> State:
    """The state a step later, in as many pieces as that needs. It is NaN if they are too many."""
    if not inputs.method.subdivides:
        return step(inputs, state)

    def once_more(carry: tuple[State, Piece]) -> tuple[State, Piece]:
        return try_piece(inputs, *carry, spreads)

    def is_under_way(carry: tuple[State, Piece]) -> Array:
        return jnp.logical_and(carry[1].tries > 0, carry[1].tries < MOST_TRIES)

    first = once_more((state, Piece(*jnp.array(Piece()))))
    loop = _differentiable_while if inputs.method.reverse_mode else lax.while_loop
    after, piece = loop(is_under_way, once_more, first)
    position, velocity = _where(piece.tries > 0, (jnp.nan,) * 2, (after.position, after.velocity))
    return unchecked(position, velocity, state.time + inputs.dt, after.variables)


def _key(inputs: StepInputs, state: State, piece: Piece) -> Key:
    """White noise is drawn anew for each piece. Noise that ignores dt is that of the whole step."""
    model = inputs.model
    assert isinstance(model, Continuous)
    if not reads(lambda dt: noise_of_ones(model, state, dt, inputs.key), inputs.dt):
        return inputs.key
    # The whole step is number 0, its halves 1 and 2, its quarters 3 to 6, and so on.
    number = jnp.asarray((1 + piece.start) / piece.length - 1).astype(jnp.uint32)
    words = jax.random.key_data(inputs.key)
    return jax.random.wrap_key_data(words + number, impl=jax.random.key_impl(inputs.key))


def _where(condition: Scalar, if_true: T, if_false: T) -> T:
    return jax.tree.map(functools.partial(jnp.where, condition), if_true, if_false)


def _differentiable_while(goes_on: Callable[[T], Array], body: Callable[[T], T], first: T) -> T:
    """`lax.while_loop` for at most `MOST_TRIES` turns, in a form that `jax.grad` can reverse.

    It is two nested loops of fixed length, whose turns are skipped once they are not needed.
    """

    def if_needed(function: Callable[[T], T]) -> Callable[[T], T]:
        recomputed = jax.checkpoint(function)  # or a skipped turn would still take its memory
        return lambda carry: lax.cond(_for_any_run(goes_on(carry)), recomputed, lambda c: c, carry)

    def repeated(function: Callable[[T], T]) -> Callable[[T], T]:
        turn = if_needed(function)
        return lambda carry: lax.fori_loop(0, _ROUNDS, lambda _, carry: turn(carry), carry)

    return if_needed(repeated(repeated(lambda c: _where(goes_on(c), body(c), c))))(first)


@jax.custom_batching.custom_vmap
def _for_any_run(condition: Array) -> Array:
    """Under `jax.vmap`, one answer for the whole batch, so that a `cond` can still skip work."""
    return condition


@_for_any_run.def_vmap
def _for_any_run_of_a_batch(_: int, __: list[bool], conditions: Array) -> tuple[Array, bool]:
    return _for_any_run(conditions.any()), False
