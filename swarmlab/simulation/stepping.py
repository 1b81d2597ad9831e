"""Stepping a run from frame to frame, in short calls that leave room for Ctrl-C."""

import itertools
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import NamedTuple

import jax
import numpy as np

from swarmlab.core.links import CompiledSearch, Links
from swarmlab.core.model import FirstOrder
from swarmlab.core.state import State
from swarmlab.simulation import loop
from swarmlab.simulation.compiling.program import compiled
from swarmlab.simulation.rules import among_present
from swarmlab.simulation.setup import Setup
from swarmlab.simulation.step import Stepper, arrays_of, key_data

_CALL_SECONDS = 0.2
# Searching from inside the compiled loop saves a fixed cost at each step, which tells only in a
# small group, and only if the run has some length.
_MOST_TO_SEARCH_INSIDE, _LEAST_STEPS = 5000, 20


class BlowUp(FloatingPointError):
    """A run left the finite numbers."""


class Batch(NamedTuple):
    """Consecutive frames of a run.

    Attributes:
        step: the number of steps before each frame.
        arrays: the dataset's variables by name, each over (frame, individual, ...).
        meshes: each frame's triangulation, if one was made, for measures to reuse.
        ended: the event that ended the run at the last of these frames, if any.
    """

    step: np.ndarray
    arrays: dict[str, np.ndarray]
    meshes: list[Links | None]
    ended: str = ""

    def part(self, frames: slice) -> "Batch":
        """Some of the frames, with no event."""
        arrays = {name: values[frames] for name, values in self.arrays.items()}
        return Batch(self.step[frames], arrays, self.meshes[frames])

    @property
    def last(self) -> "Batch":
        """The last frame."""
        return self.part(slice(-1, None))


def joined(*parts: Batch) -> Batch:
    """Consecutive batches as one."""
    step = np.concatenate([part.step for part in parts])
    arrays = {k: np.concatenate([part.arrays[k] for part in parts]) for k in parts[0].arrays}
    meshes = [mesh for part in parts for mesh in part.meshes]
    return Batch(step, arrays, meshes, parts[-1].ended)


def batches(
    setup: Setup, stops: np.ndarray, cancel: threading.Event | None = None
) -> Iterator[Batch]:
    """Yield the frames at the steps `stops`, or up to and at the event that ends the run."""
    runner = _Runner(setup, stops)
    # Both loops move the runner on. The one in Python starts wherever the one in JAX had to give
    # up, which is usually at the very start or not at all.
    for batch in itertools.chain(runner.in_jax(), runner.in_python()):
        if cancel is not None and cancel.is_set():
            raise CancelledError
        if batch is not None:
            yield batch


class _Runner:
    """A run under way: its `arrays` after `step` steps, and the `stops` that are still to come.

    `ended` names the event that has ended it, if any.

    Both of its loops yield None when they have no frame, so that the run can be cancelled.
    """

    def __init__(self, setup: Setup, stops: np.ndarray) -> None:
        self.setup, self.stops, self.signature = setup, stops, setup.signature()
        self.arrays, self.step, self.ended = arrays_of(setup.state), 0, ""
        self.room = int(np.clip(2**15 // setup.state.size, 1, 128))  # frames in a batch
        seed = key_data(setup.options.seed)
        stepper = Stepper(setup.model, setup.method, setup.fixed, setup.state.time, setup.dt, seed)
        last_dt = setup.options.duration - (setup.steps - 1) * setup.dt
        if abs(last_dt / setup.dt - 1) < 1e-6:  # so dt divides the duration, but for rounding
            last_dt = setup.dt
        self.course = loop.Course(stepper, setup.steps, last_dt, {})

    def in_jax(self) -> Iterator[Batch | None]:
        """Each compiled call fills up to a batch of frames, within a budget of steps."""
        setup, searches = self.setup, _compiled_searches(self.setup)
        if len(searches) < len(setup.searching):
            return
        # The first budget is a guess from the number of pairs. Later ones follow the clock.
        mates_each = 20 if searches else setup.state.size
        budget = int(np.clip(1e6 / (setup.state.size * mates_each), 1, 1000))
        if setup.method.name == "dopri5":
            budget = 1
        call = None
        while len(self.stops) and not self.ended:
            if searches or call is None:  # the pairs may have outgrown their room
                course = self.course._replace(searches=self._with_room(searches))
                call = compiled(loop.many_steps, course, self.signature, often=False)
            ahead = np.full(self.room + 1, -1)  # the next stops, and then at least one -1
            ahead[: min(self.room, len(self.stops))] = self.stops[: self.room]
            began, before = time.perf_counter(), self.step
            span = np.array([before, before + budget])
            self.arrays, outcome, buffers = call(self.arrays, span, ahead)
            self.step, status, filled = np.asarray(outcome).tolist()
            if status == loop.SEARCH_FAILED and self.step == before and not filled:
                return  # it had just been given room, so the search itself has given up
            pace = (self.step - before + 1) / (time.perf_counter() - began)
            budget = int(np.clip(pace * _CALL_SECONDS, 1, 30 * budget))
            saved = {name: np.asarray(values)[:filled] for name, values in buffers.items()}
            # A first-order model's velocity is computed for the frame, after the loop's own check.
            seen = ~np.isnan(saved["position"][-1:])
            finite = np.isfinite(saved["velocity"][-1:][seen]).all()
            self.ended = self._ended(status if finite else loop.BLOWN)
            steps = np.minimum(ahead[:filled], self.step)
            # The frame at an event is missing if its search failed. Python then makes that one.
            is_over = self.ended and self.step in steps
            self.stops = self.stops[:0] if is_over else self.stops[filled:]
            event = self.ended if is_over else ""
            yield Batch(steps, saved, [None] * filled, event) if filled else None

    def in_python(self) -> Iterator[Batch | None]:
        """Alternate the searches, outside JAX, with one compiled step."""
        if not len(self.stops):
            return
        model, stepper = self.setup.model, self.course.stepper
        one_step = compiled(loop.one_step, self.course, self.signature)
        frame_at = compiled(loop.frame_at, self.course, self.signature)
        # Equinox is slow to bind a method, so that is done once.
        searches = {name: rule.search for name, rule in self.setup.searching.items()}
        first_order, mesh, ended = isinstance(model, FirstOrder), None, self.ended
        waiting: list[Batch] = []
        while True:
            now, links = self._state(), {}
            last = ended or self.step == self.stops[-1]
            # After the last step, only a first-order velocity or a measure's mesh needs the pairs.
            if not last or first_order or mesh:
                links = {name: among_present(one, now, model.box) for name, one in searches.items()}
            if ended or self.step == self.stops[0]:
                if first_order:
                    frame = frame_at(self.arrays, self.step, links)
                else:  # there is nothing to compute, and so nothing to compile
                    frame = stepper.frame(now, links)
                mesh = next((pairs for pairs in links.values() if pairs.on_hull is not None), None)
                arrays = {name: np.asarray(values)[None] for name, values in frame.items()}
                waiting.append(Batch(np.array([self.step]), arrays, [mesh], ended))
                self.stops = self.stops[1:]
                if last or len(waiting) == self.room:
                    yield joined(*waiting)
                    waiting = []
            if last:
                return
            self.arrays, status = one_step(self.arrays, self.step, links)
            self.step += 1
            ended = self._ended(int(np.asarray(status)))
            del links  # a large flock's pairs are most of its memory
            yield None

    def _state(self) -> State:
        return self.course.stepper.state(jax.tree.map(np.asarray, self.arrays), self.step)

    def _with_room(self, searches: dict[str, CompiledSearch]) -> dict[str, CompiledSearch]:
        """The searches, with room for as many pairs as a search from Python finds at present."""
        rules, box = self.setup.searching, self.setup.model.box
        found = {name: among_present(rules[name].search, self._state(), box) for name in searches}
        return {name: search.with_room_for(found[name]) for name, search in searches.items()}

    def _ended(self, status: int) -> str:
        """The name of the event that `status` stands for, if any. A blow-up raises."""
        setup = self.setup
        if status == loop.BLOWN:
            advice = f"Try a smaller step than dt={setup.dt:g}."
            if setup.method.name == "dopri5":
                advice += " Or try 'rk4', since 'dopri5' stalls where neighbours keep switching."
            if self.step <= 1:
                advice += " This is the first step, so check that the forces are finite there."
            raise BlowUp(
                f"{type(setup.model).__name__} blew up at time {setup.time(self.step):g} (step "
                f"{self.step}): its state is no longer finite. {advice}"
            )
        return list(setup.model.events(setup.state, setup.state))[status - 1] if status > 0 else ""


def _compiled_searches(setup: Setup) -> dict[str, CompiledSearch]:
    """Those of the searches that the compiled loop can call, if that pays."""
    if setup.state.size > _MOST_TO_SEARCH_INSIDE or setup.steps < _LEAST_STEPS:
        return {}
    state, box = setup.state, setup.model.box
    found = {name: rule._compiled_search(state, box) for name, rule in setup.searching.items()}
    return {name: search for name, search in found.items() if search is not None}
