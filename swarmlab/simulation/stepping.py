"""Stepping a run from frame to frame, in short calls that leave room for Ctrl-C."""

import functools
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from swarmlab.core.links import CompiledSearch, Links
from swarmlab.core.model import Continuous, FirstOrder
from swarmlab.core.rule import Rule
from swarmlab.simulation import rules
from swarmlab.simulation.advance import Arrays, Stepper, key_data
from swarmlab.simulation.advance import arrays as arrays_of
from swarmlab.simulation.compiling import compiled
from swarmlab.simulation.equation import Equation
from swarmlab.simulation.rules import LinksByRule, among_present
from swarmlab.simulation.setup import Setup

# A run's status. A positive one is the number of the event that ended it.
RUNNING, BLOWN, SEARCH_FAILED = 0, -1, -2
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

    def part(self, start: int, stop: int | None) -> "Batch":
        """Some of the frames, with no event."""
        some = slice(start, stop)
        arrays = {name: values[some] for name, values in self.arrays.items()}
        return Batch(self.step[some], arrays, self.meshes[some])


class _Course(NamedTuple):
    """A run's steps, of which the last may be shorter, and the searches that are compiled in."""

    stepper: Stepper
    steps: int
    last_dt: float
    searches: dict[str, CompiledSearch]


class _Place(NamedTuple):
    """How far a run has got: its arrays after `step` steps, and the frames still to be saved."""

    arrays: Arrays
    step: int
    stops: np.ndarray


def frames(run: Setup, stops: np.ndarray, cancel: threading.Event | None = None) -> Iterator[Batch]:
    """Yield the frames at the steps `stops`, or up to and at the event that ends the run."""
    last_dt = run.duration - (run.steps - 1) * run.dt
    last_dt = run.dt if abs(last_dt / run.dt - 1) < 1e-6 else last_dt
    stepper = Stepper(run.model, run.method, run.fixed, run.state.time, run.dt, key_data(run.seed))
    # An adaptive solver must see neighbours change within a step, which only JAX can show it.
    searching = rules.searching(run.model, run.state, run.fixed, run.method.name == "dopri5")
    course = _Course(stepper, run.steps, last_dt, _compiled_searches(run, searching))
    room = int(np.clip(2**15 // run.state.size, 1, 128))
    loop = _loop_with_searches if searching and not course.searches else _loop_in_jax
    for batch in loop(run, course, searching, _Place(arrays_of(run.state), 0, stops), room):
        if cancel is not None and cancel.is_set():
            raise CancelledError
        if batch is not None:
            yield batch


def _compiled_searches(run: Setup, searching: dict[str, Rule]) -> dict[str, CompiledSearch]:
    """The rules' searches for the compiled loop to call: all of them, or else none."""
    pays = run.state.size <= _MOST_TO_SEARCH_INSIDE and run.steps >= _LEAST_STEPS
    if not pays or "present" in run.state or isinstance(run.model, FirstOrder):
        return {}
    searches = {}
    for name, rule in searching.items():
        if (search := rule._compiled_search(run.state, run.model.box)) is None:
            return {}
        searches[name] = search
    return searches


def _with_room(course: _Course, searching: dict[str, Rule], arrays: Arrays, step: int) -> _Course:
    """`course`, with room for as many pairs as a search from Python finds at present."""
    now = course.stepper.state(_in_numpy(arrays), step)
    searches = {
        name: course.searches[name].with_room_for(rule.search(now, course.stepper.model.box))
        for name, rule in searching.items()
    }
    return course._replace(searches=searches)


def _loop_in_jax(
    run: Setup, course: _Course, searching: dict[str, Rule], place: _Place, room: int
) -> Iterator[Batch | None]:
    """Each compiled call fills up to `room` frames, within a budget of steps."""
    (arrays, step, stops), done = place, 0
    code, call = run.signature(), None
    pairs = run.state.size * (20 if searching else run.state.size)  # a first guess at a step's work
    budget = 1 if run.method.name == "dopri5" else int(np.clip(1e6 / pairs, 1, 1000))
    while done < len(stops):
        ahead = np.full(room + 1, -1)
        ahead[: len(stops[done : done + room])] = stops[done : done + room]
        if searching or call is None:
            call = compiled(_many_steps, _with_room(course, searching, arrays, step), code)
        began, before = time.perf_counter(), step
        arrays, outcome, buffers = call(arrays, np.array([step, step + budget]), ahead)
        step, status, filled = np.asarray(outcome).tolist()
        if status == SEARCH_FAILED and step == before and not filled:  # so not for want of room
            place = _Place(arrays, step, stops[done:])
            yield from _loop_with_searches(run, course, searching, place, room)
            return
        pace = (step - before + 1) / (time.perf_counter() - began)
        budget = int(np.clip(pace * _CALL_SECONDS, 1, 30 * budget))
        ended = _ended(run, status, step)
        saved = {name: np.asarray(values)[:filled] for name, values in buffers.items()}
        if (
            filled
            and not np.isfinite(saved["velocity"][-1][~np.isnan(saved["position"][-1])]).all()
        ):
            _ended(run, BLOWN, step)
        steps = np.minimum(ahead[:filled], step)
        yield Batch(steps, saved, [None] * filled, ended) if filled else None
        done = len(stops) if ended else done + filled


def _loop_with_searches(
    run: Setup, course: _Course, searching: dict[str, Rule], place: _Place, room: int
) -> Iterator[Batch | None]:
    """A Python loop that alternates a search outside JAX with one compiled step."""
    call = compiled(_one_step, course, code := run.signature())
    observe = compiled(_frame, course, code) if isinstance(run.model, FirstOrder) else None
    (arrays, step, stops), done, ended = place, 0, ""
    box, mesh = run.model.box, None
    kept: list[tuple[int, dict[str, Array], Links | None]] = []
    # Equinox is slow to bind a method, so that is done once.
    searches = {name: rule.search for name, rule in searching.items()}
    state_at, frame_of = course.stepper.state, course.stepper.frame
    while True:
        now = state_at(_in_numpy(arrays), step)
        # No step follows the last frame, so only a velocity or a measure's mesh needs its pairs.
        wanted = observe or mesh or not (ended or step == stops[-1])
        links = {k: among_present(one, now, box) for k, one in searches.items()} if wanted else {}
        if ended or step == stops[done]:
            frame = observe(arrays, step, links) if observe else frame_of(now, links)
            mesh = next((pairs for pairs in links.values() if pairs.on_hull is not None), None)
            kept.append((step, frame, mesh))
            done = len(stops) if ended else done + 1
            if len(kept) == room or done == len(stops):
                steps, each, meshes = zip(*kept, strict=True)
                saved = {name: np.stack([one[name] for one in each]) for name in frame}
                yield Batch(np.array(steps), saved, list(meshes), ended)
                kept = []
            if done == len(stops):
                return
        arrays, status = call(arrays, step, links)
        step += 1
        ended = _ended(run, int(np.asarray(status)), step)
        del links  # a large flock's pairs are most of its memory
        yield None


def _in_numpy(arrays: Arrays) -> Any:
    variables = {name: np.asarray(values) for name, values in arrays[2].items()}
    return np.asarray(arrays[0]), np.asarray(arrays[1]), variables


def _ended(run: Setup, status: int, step: int) -> str:
    """The name of the event that `status` stands for, if any. A blow-up raises."""
    if status == BLOWN:
        advice = f"Try a smaller step than dt={run.dt:g}."
        if run.method.name == "dopri5":
            advice += " The adaptive solver also stalls where neighbours keep switching: try 'rk4'."
        if step <= 1:
            advice += " As this is the first step, check that the forces are finite at the start."
        raise BlowUp(
            f"{type(run.model).__name__} blew up at time {run.time(step):g} (step {step}): its "
            f"state is no longer finite. {advice}"
        )
    return list(run.model.events(run.state, run.state))[status - 1] if status > 0 else ""


def _one_step(
    course: _Course, arrays: Arrays, done: Array, links: LinksByRule
) -> tuple[Arrays, Array]:
    """The arrays a step later, and the run's status."""
    stepper = course.stepper
    before = stepper.state(arrays, done)
    dt = jnp.where(done == course.steps - 1, course.last_dt, stepper.dt)
    after = stepper.step(before, done, dt, links)
    status = jnp.array(RUNNING)
    for number, happened in enumerate(stepper.model.events(before, after).values(), 1):
        status = jnp.where((status == RUNNING) & jnp.any(happened), number, status)
    finite = (abs(after.position) + abs(after.velocity)).sum() < 1e100
    if isinstance(stepper.model, Continuous) and before.variables:
        for name in Equation(stepper.model, before, stepper.fixed | links).rated:
            finite &= jnp.isfinite(after[name]).all()
    return arrays_of(after), jnp.where(finite, status, BLOWN)


def _frame(course: _Course, arrays: Arrays, done: Array, links: LinksByRule) -> dict[str, Array]:
    return course.stepper.frame(course.stepper.state(arrays, done), links)


class _Progress(NamedTuple):
    arrays: Arrays
    done: Array
    status: Array


def _many_steps(
    course: _Course, arrays: Arrays, span: Array, stops: Array
) -> tuple[Arrays, Array, dict[str, Array]]:
    """Take the steps from `span[0]` to at most `span[1]`, and save a frame at each of `stops`."""
    frame = jax.jit(lambda arrays, done: _frame(course, arrays, done, {}), inline=True)

    def one_step(now: _Progress) -> _Progress:
        results = {name: search.links(now.arrays[0]) for name, search in course.searches.items()}
        links = {name: pairs for name, (pairs, _) in results.items()}
        arrays, status = _one_step(course, now.arrays, now.done, links)
        after = _Progress(arrays, now.done + 1, status)
        stuck = now._replace(status=jnp.array(SEARCH_FAILED))
        for _, found in results.values():
            after = jax.tree.map(functools.partial(jnp.where, found), after, stuck)
        return after

    def one_frame(carry: tuple) -> tuple:
        now, filled, buffers, _ = carry
        target = jnp.minimum(stops[filled], span[1])
        now = lax.while_loop(lambda p: (p.done < target) & (p.status == RUNNING), one_step, now)
        buffers = jax.tree.map(lambda b, new: b.at[filled].set(new), buffers, frame(*now[:2]))
        filled += (now.done == stops[filled]) | (now.status > RUNNING)
        more = (now.status == RUNNING) & (now.done < span[1]) & (stops[filled] >= 0)
        return now, filled, buffers, more

    now = _Progress(arrays, span[0], jnp.array(RUNNING))
    shapes = frame.eval_shape(*now[:2])
    empty = {
        name: jnp.zeros((len(stops) - 1, *one.shape), one.dtype) for name, one in shapes.items()
    }
    carry = now, jnp.array(0), empty, jnp.array(True)
    now, filled, buffers, _ = lax.while_loop(lambda carry: carry[-1], one_frame, carry)
    return now.arrays, jnp.stack([now.done, now.status, filled]), buffers
