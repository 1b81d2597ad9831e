"""The loop that turns a simulation into frames, in short compiled calls.

Each call is given the pairs that searches find at its start. After a step, the loop renews them if
the rule can search from compiled code. If it cannot, or the pairs outgrow their list, the call
ends, and the next one begins with a search from Python.
"""

import functools
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from swarmlab.core.geometry import Scalar
from swarmlab.core.model import FirstOrder, Model
from swarmlab.core.state import State, unchecked
from swarmlab.simulation import accuracy, rules, step, subdivision
from swarmlab.simulation.compiling.program import compiled
from swarmlab.simulation.rules import LinksByRule
from swarmlab.simulation.setup import Simulation
from swarmlab.simulation.step import Arrays, arrays_of
from swarmlab.simulation.subdivision import MOST_TRIES, Piece

_CALL_SECONDS = 0.2  # Ctrl-C waits for a call to end
# A run's status. A positive one is the number of the event that ended it.
RUNNING, NOT_FINITE, TOO_FAST = 0, -1, -2


class BlowUp(FloatingPointError):
    """A run left the finite numbers, or changed too fast to be followed."""


class Batch(NamedTuple):
    """Consecutive frames of a run.

    Attributes:
        step: the number of steps before each frame.
        arrays: the dataset's variables by name, each over (frame, individual, ...).
        ended: the event that ended the run at the last of these frames, if any.
        subdivided: whether any step so far was taken in pieces.
    """

    step: np.ndarray
    arrays: dict[str, np.ndarray]
    ended: str = ""
    subdivided: bool = False

    def part(self, frames: slice) -> "Batch":
        """Some of the frames, with no event."""
        arrays = {name: values[frames] for name, values in self.arrays.items()}
        return Batch(self.step[frames], arrays, "", self.subdivided)


def joined(*parts: Batch) -> Batch:
    """Consecutive batches as one."""
    steps = np.concatenate([part.step for part in parts])
    arrays = {k: np.concatenate([part.arrays[k] for part in parts]) for k in parts[0].arrays}
    return parts[-1]._replace(step=steps, arrays=arrays)


class Clock(NamedTuple):
    """How far a run has come.

    Attributes:
        done: the steps that are finished.
        tries: those steps, and every further piece that was tried.
        piece: the part of the present step to try next.
    """

    done: Scalar = 0
    tries: Scalar = 0
    status: Scalar = RUNNING
    piece: Piece = Piece()

    def packed(self) -> Array:
        """The numbers in one array, since each argument and result of a call has its price."""
        return jnp.array([self.done, self.tries, self.status, *self.piece], float)

    @classmethod
    def unpacked(cls, numbers: Array | np.ndarray) -> "Clock":
        """The inverse of `packed`."""
        done, tries, status = numbers[:3].astype(int)
        return cls(done, tries, status, Piece(*numbers[3:]))


class _Progress(NamedTuple):
    """What the compiled loop carries.

    Attributes:
        began: the arrays at the start of the step, for its events, if it may be taken in pieces.
        fresh: whether the `links` are those of the `arrays`.
    """

    arrays: Arrays
    began: Arrays | None
    clock: Clock
    links: LinksByRule
    fresh: Array


def batches(
    simulation: Simulation, stops: np.ndarray, cancel: threading.Event | None = None
) -> Iterator[Batch]:
    """Yield the frames at the steps `stops`, or up to and at the event that ends the run."""
    model, start = simulation.model, simulation.start
    call = compiled(_call, simulation, simulation.signature)  # with its first argument filled in
    search = rules.searcher(model, simulation.searched)
    batch_length = min(max(2**15 // start.size, 1), 128)
    stays_compiled = rules.search_in_jax(model, start, simulation.searched)
    capacity = batch_length if stays_compiled else 1  # the frames that one call can return
    keeps_began = simulation.method.subdivides and type(model).events is not Model.events
    arrays = (arrays_of(start), (arrays_of(start) if keeps_began else None))
    clock, packed = Clock(), np.array([0, 0, RUNNING, *Piece()], float)
    budget, waiting = _first_budget(simulation), []
    while len(stops):
        if cancel is not None and cancel.is_set():
            raise CancelledError
        ahead = np.full(capacity + 1, -1)  # the next stops, and then at least one -1
        ahead[: min(capacity, len(stops))] = stops[:capacity]
        began_at, tries_before = time.perf_counter(), clock.tries
        links = search(_state(simulation, arrays[0], clock))
        limit = np.array(clock.tries + budget)
        arrays, packed, filled, buffers = call(arrays, packed, links, ahead, limit)
        del links  # a large flock's pairs are most of its memory
        clock = Clock.unpacked(np.asarray(packed))
        pace = (clock.tries - tries_before + 1) / (time.perf_counter() - began_at)
        budget = int(min(max(pace * _CALL_SECONDS, 1), 30 * budget, 1e9))
        if clock.status < RUNNING:
            raise _blow_up(simulation, clock)
        if count := int(filled):
            waiting.append(_batch(simulation, clock, ahead[:count], buffers))
            stops = stops[:0] if waiting[-1].ended else stops[count:]
            if not len(stops) or len(waiting) * capacity >= batch_length:
                yield joined(*waiting)
                waiting = []


def _first_budget(simulation: Simulation) -> int:
    """The tries of the first call, guessed from the number of pairs. Later ones are timed."""
    if simulation.method.name == "dopri5":
        return 1
    size = simulation.start.size
    pairs = size * (20 if simulation.searched else size)
    return min(max(10**6 // pairs, 1), 1000)


def _batch(
    simulation: Simulation, clock: Clock, stops: np.ndarray, buffers: dict[str, Array]
) -> Batch:
    """The frames that a call has saved."""
    frames = {name: np.asarray(values)[: len(stops)] for name, values in buffers.items()}
    # A first-order model's velocity is computed for the frame, after the loop's own check.
    if not np.isfinite(frames["velocity"][-1][~np.isnan(frames["position"][-1])]).all():
        raise _blow_up(simulation, clock._replace(status=NOT_FINITE))
    steps, ended = np.minimum(stops, clock.done), ""
    if clock.status > RUNNING and steps[-1] == clock.done:
        events = simulation.model.events(simulation.start, simulation.start)
        ended = list(events)[int(clock.status) - 1]
    return Batch(steps, frames, ended, bool(clock.tries > clock.done))


def _blow_up(simulation: Simulation, clock: Clock) -> BlowUp:
    name, dt = type(simulation.model).__name__, simulation.dt
    when = f"at time {simulation.time(int(clock.done)):g} (step {clock.done})"
    if clock.status == TOO_FAST:
        return BlowUp(
            f"{name} changes too fast to follow {when}: a step of {dt:g} would take over "
            f"{MOST_TRIES:,} tries. Its solution may grow without bound there, or a force may be "
            "infinite. If not, pass a dt that suits the model's own time scale."
        )
    advice = f"Try a smaller step than dt={dt:g}."
    if simulation.method.subdivides:
        advice = "Much smaller steps do not help: the equation or its solution is infinite there."
    elif simulation.method.name == "dopri5":
        advice += " Or try 'rk4', since 'dopri5' stalls where neighbours keep switching."
    elif clock.done <= 1:
        advice += " This is the first step, so check that the forces are finite there."
    return BlowUp(f"{name} blew up {when}: its state is no longer finite. {advice}")


def _step_length(simulation: Simulation, done: Scalar) -> Scalar:
    """The last step is shorter, unless `dt` divides the duration but for rounding."""
    left = simulation.duration - done * simulation.dt
    where = jnp.where if isinstance(left, jax.Array) else np.where
    return where(left < simulation.dt * (1 - 1e-6), left, simulation.dt)


def _state(simulation: Simulation, arrays: Arrays, clock: Clock) -> State:
    """The state that has these arrays, at the clock's time."""
    position, velocity, variables = arrays
    # Once the last step is done, the time that is left is 0 or negative, and is added whole.
    share = clock.piece.start + (clock.done == simulation.steps)
    elapsed = clock.done * simulation.dt + share * _step_length(simulation, clock.done)
    return unchecked(position, velocity, simulation.start.time + elapsed, variables)


def _call(
    simulation: Simulation,
    arrays: tuple[Arrays, Arrays | None],
    packed_clock: Array,
    links: LinksByRule,
    stops: Array,
    limit: Array,
) -> tuple[tuple[Arrays, Arrays | None], Array, Array, dict[str, Array]]:
    """Step until the tries reach `limit`, and save a frame at each of `stops`. This is compiled.

    Returns:
        The arrays and the packed clock then, the number of frames saved, and those frames.
    """
    model, least = simulation.model, accuracy.min_spreads(simulation.start)

    @functools.partial(jax.jit, inline=True)  # so that its shapes and its values share one trace
    def frame(now: _Progress) -> dict[str, Array]:
        state = _state(simulation, now.arrays, now.clock)
        return step.frame(model, state, simulation.fixed, now.links)

    def can_go_on(now: _Progress) -> Array:
        return (now.clock.status == RUNNING) & now.fresh & (now.clock.tries < limit)

    def to_next_stop(carry: tuple) -> tuple:
        now, filled, buffers, _ = carry
        stop = stops[filled]
        now = lax.while_loop(
            lambda now: can_go_on(now) & (now.clock.done < stop),
            functools.partial(_one_try, simulation, least),
            now,
        )
        # The frame is always written, but it counts only at a stop or at an event.
        buffers = jax.tree.map(lambda old, new: old.at[filled].set(new), buffers, frame(now))
        counts = (now.clock.done == stop) | (now.clock.status > RUNNING)
        if isinstance(model, FirstOrder):  # whose velocity in a frame depends on its mates
            counts &= now.fresh
        filled += counts
        return now, filled, buffers, can_go_on(now) & (stops[filled] >= 0)

    now = _Progress(*arrays, Clock.unpacked(packed_clock), links, jnp.array(True))
    shapes, capacity = frame.eval_shape(now), len(stops) - 1
    empty = {name: jnp.zeros((capacity, *one.shape), one.dtype) for name, one in shapes.items()}
    carry = now, jnp.array(0), empty, jnp.array(True)
    now, filled, buffers, _ = lax.while_loop(lambda carry: carry[-1], to_next_stop, carry)
    return (now.arrays, now.began), now.clock.packed(), filled, buffers


def _one_try(simulation: Simulation, least: accuracy.Spreads, now: _Progress) -> _Progress:
    """The progress after one more try: of a whole step, or of a piece of one."""
    model, clock = simulation.model, now.clock
    dt = _step_length(simulation, clock.done)
    before, links = _state(simulation, now.arrays, clock), simulation.fixed | now.links
    inputs = step.StepInputs(model, simulation.method, links, dt, simulation.key(clock.done))
    after, piece = subdivision.try_piece(inputs, before, clock.piece, least)
    is_finished = piece.tries == 0

    began = now.began
    if began is not None:
        before = _state(simulation, began, Clock(clock.done))
        began = jax.tree.map(functools.partial(jnp.where, is_finished), arrays_of(after), began)
    status = jnp.where(piece.tries >= MOST_TRIES, TOO_FAST, RUNNING)
    for number, happened in enumerate(model.events(before, after).values(), 1):
        status = jnp.where(is_finished & (status == RUNNING) & jnp.any(happened), number, status)
    status = jnp.where(step.is_finite(model, after, links), status, NOT_FINITE)

    clock = Clock(clock.done + is_finished, clock.tries + 1, status, piece)
    return _Progress(arrays_of(after), began, clock, *rules.renewed(model, after, now.links))
