"""A simulation's frames, from short calls of the compiled loop that leave room for Ctrl-C.

The first call is given the pairs that searches find from Python. After a step, the loop renews them
if the rule can search from compiled code. If it cannot, or the pairs outgrow their list, the call
ends, and the next one begins with another search from Python.
"""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from swarmlab.core.dataset import NEARBY_TIME, NEARBY_VELOCITY
from swarmlab.core.links import Links
from swarmlab.simulation import loop, rules
from swarmlab.simulation.compiling.program import compiled, for_each
from swarmlab.simulation.loop import NOT_FINITE, RUNNING, TOO_FAST, Clock
from swarmlab.simulation.setup import Simulation
from swarmlab.simulation.subdivision import MOST_TRIES

_CALL_SECONDS = 0.2
_TRIES_TO_RESIZE = 100  # a search from Python fits the lists to pairs that have become fewer


class BlowUp(FloatingPointError):
    """A run left the finite numbers, or changed too fast to be followed."""


class Batch(NamedTuple):
    """Consecutive frames of a run.

    Attributes:
        step: the number of steps before each frame.
        arrays: the dataset's variables by name, each over (frame, individual, ...).
        ended: the event that ended the run at the last of these frames, if any.
        further_tries: how many more tries than steps there have been, as steps were subdivided.
    """

    step: np.ndarray
    arrays: dict[str, np.ndarray]
    ended: str = ""
    further_tries: int = 0

    def part(self, frames: slice) -> "Batch":
        """Some of the frames, with no event."""
        arrays = {name: values[frames] for name, values in self.arrays.items()}
        return Batch(self.step[frames], arrays, "", self.further_tries)

    def between(self, first: int, last: int) -> "Batch":
        """The frames from one step to another, both included."""
        return self.part(
            slice(self.step.searchsorted(first), self.step.searchsorted(last, "right"))
        )


def joined(*parts: Batch) -> Batch:
    """Consecutive batches as one."""
    if len(parts) == 1:
        return parts[0]
    steps = np.concatenate([part.step for part in parts])
    arrays = {k: np.concatenate([part.arrays[k] for part in parts]) for k in parts[0].arrays}
    return parts[-1]._replace(step=steps, arrays=arrays)


def batches(
    simulation: Simulation, stops: np.ndarray, cancel: threading.Event | None = None
) -> Iterator[Batch]:
    """Yield the frames at the steps `stops`, or up to and at the event that ends the run."""
    if stops[0] > 0 or simulation.steps == 0 or simulation.method.name == "dopri5":
        yield from _batches(simulation, stops, cancel)
        return
    # No step leads to the first frame, so its nearby velocity is the one a step later.
    parts = _batches(simulation, np.union1d(stops, [1]), cancel)
    batch = next(parts)
    first, elapsed = batch.part(slice(1)), min(simulation.dt, simulation.duration)
    later, piece = batch.arrays["velocity"][1:2], abs(batch.arrays[NEARBY_TIME][1])
    if piece < 0.49 * elapsed:  # that step was too long, and had to be cut
        elapsed = piece / 16
        brief = simulation._replace(steps=1, duration=elapsed)
        later = next(_batches(brief, np.array([0, 1]), cancel)).arrays["velocity"][1:2]
    first.arrays.update({NEARBY_VELOCITY: later, NEARBY_TIME: np.array([elapsed])})
    yield first
    wants_step_one = 1 in stops[:2] or (batch.ended and batch.step[-1] == 1)
    rest = batch.part(slice(1 if wants_step_one else 2, None))
    if len(rest.step):
        yield rest._replace(ended=batch.ended)
    yield from parts


def _batches(
    simulation: Simulation, stops: np.ndarray, cancel: threading.Event | None
) -> Iterator[Batch]:
    model, start = simulation.model, simulation.start
    call = compiled(loop.many_steps, simulation, simulation.signature)  # given its first argument
    search = rules.searcher(model, simulation.searched)
    batch_length = min(max(2**15 // start.size, 2), 128)
    stays_compiled = rules.search_in_jax(model, start, simulation.searched)
    capacity = batch_length if stays_compiled else 1  # the frames that one call can return
    held, clock = loop.held_at_first(simulation), Clock()
    budget, waiting = _first_budget(simulation), []
    links, searched_at = None, clock.tries
    lengths: dict[str, int] = {}  # of each rule's list of pairs
    while len(stops):
        if cancel is not None and cancel.is_set():
            raise CancelledError
        ahead = np.full(capacity + 1, -1)  # the next stops, and then at least one -1
        ahead[: min(capacity, len(stops))] = stops[:capacity]
        began_at, tries_before = time.perf_counter(), clock.tries
        if links is None or clock.tries > searched_at + _TRIES_TO_RESIZE:
            state = loop.state_at(simulation, held.now, clock)
            links = {k: _fitted(new, lengths.get(k, 0)) for k, new in search(state).items()}
            lengths, searched_at = {k: len(new.own) for k, new in links.items()}, clock.tries
        limit = np.array(clock.tries + budget)
        held, links, numbers, buffers = call(held, np.array(clock.flat()), links, ahead, limit)
        count, is_fresh, clock = _unpacked(np.asarray(numbers))
        links = links if is_fresh else None
        pace = (clock.tries - tries_before + 1) / (time.perf_counter() - began_at)
        budget = int(min(max(pace * _CALL_SECONDS, 1), 30 * budget, 1e9))
        if clock.status < RUNNING:
            raise _blow_up(simulation, clock)
        if count:
            waiting.append(_batch(simulation, clock, ahead[:count], buffers))
            stops = stops[:0] if waiting[-1].ended else stops[count:]
            if not len(stops) or sum(len(part.step) for part in waiting) >= batch_length:
                yield joined(*waiting)
                waiting = []


def _fitted(links: Links, length: int) -> Links:
    """Links in a list of the last one's length if they suit it, since each length compiles anew."""
    needed = len(links.own)
    if needed > length > 0:  # they may well go on growing, but room in a long list costs more
        return links.padded(length + min(int(0.4 * length), 2**15))
    return links.padded(length) if length / 2 < needed < length else links


def _unpacked(numbers: np.ndarray) -> tuple[int, bool, Clock]:
    """The frames that a call has saved, whether its links are fresh, and its clock."""
    return int(numbers[0]), bool(numbers[1]), Clock.of(numbers[2:])


def of_many(simulations: list[Simulation], stops: np.ndarray, capacity: int) -> list[Batch | None]:
    """The frames at `stops` of small runs that are alike but for their numbers, from one call.

    The runs need no search, and the first stop is after the start. A run that blows up or needs
    many pieces is None, and is left to `batches`.
    """
    ahead = np.append(stops, -1)
    runs = [(simulation, ahead) for simulation in simulations]
    numbers, buffers = for_each(_whole_run, runs, simulations[0].signature, capacity)
    results: list[Batch | None] = []
    for k, simulation in enumerate(simulations):
        count, _, clock = _unpacked(numbers[k])
        is_over = clock.status > RUNNING or (clock.status == RUNNING and count == len(stops))
        frames = {name: rows[k] for name, rows in buffers.items()}
        results.append(_batch(simulation, clock, stops[:count], frames) if is_over else None)
    return results


def _whole_run(run: tuple[Simulation, Array]) -> tuple[Array, dict[str, Array]]:
    simulation, stops = run
    held, clock = loop.held_at_first(simulation), jnp.array(Clock().flat())
    return loop.many_steps(simulation, held, clock, {}, stops, 4 * simulation.steps + 100)[2:]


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
    return Batch(steps, frames, ended, int(clock.tries - clock.done))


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
