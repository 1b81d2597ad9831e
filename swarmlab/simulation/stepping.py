"""Stepping a run from frame to frame, in short calls that leave room for Ctrl-C."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from swarmlab.core.mates import Links, Rule
from swarmlab.core.model import FirstOrder, Model
from swarmlab.core.state import State, unchecked
from swarmlab.simulation import integrators, rules
from swarmlab.simulation.compiling import compiled
from swarmlab.simulation.rules import Found
from swarmlab.simulation.setup import Setup

RUNNING, BLOWN = 0, -1  # a positive status is the number of the event that ended the run
_CALL_SECONDS = 0.2


class BlowUp(FloatingPointError):
    """A run left the finite numbers."""


class Stretch(NamedTuple):
    """Consecutive frames of a run."""

    step: np.ndarray
    position: np.ndarray
    velocity: np.ndarray
    meshes: list[Links | None]  # each frame's triangulation, if one was made, for measures to reuse
    ended: str = ""  # the event that ended the run at the last of these frames

    def part(self, start: int, stop: int | None) -> "Stretch":
        """Some of the frames, with no event."""
        some = slice(start, stop)
        return Stretch(self.step[some], self.position[some], self.velocity[some], self.meshes[some])


class _Clock(NamedTuple):
    start: Any
    dt: Any
    last_dt: Any
    steps: Any
    offset: Any  # steps before the start, so that a continued run draws the same noise
    key: Any


def frames(
    run: Setup, stops: np.ndarray, cancel: threading.Event | None = None
) -> Iterator[Stretch]:
    """Yield the frames at the steps `stops`, or up to and at the event that ends the run."""
    last_dt = run.duration - (run.steps - 1) * run.dt
    clock = _Clock(
        float(run.state.time),
        run.dt,
        run.dt if abs(last_dt / run.dt - 1) < 1e-6 else last_dt,
        run.steps,
        round(run.state.time / run.dt) % 2**32,
        np.array(divmod(run.seed, 2**32), np.uint32),
    )
    # An adaptive solver must see neighbours change within a step, which only JAX can show it.
    searching = rules.searching(run.model, run.state, run.fixed, run.method.name == "dopri5")
    context = run.model, run.method, clock, run.fixed
    room = int(np.clip(2**15 // run.state.size, 1, 128))
    loop = (
        _searched(run, context, searching, stops, room)
        if searching
        else _selected(run, context, stops, room)
    )
    for batch in loop:
        if cancel is not None and cancel.is_set():
            raise CancelledError
        if batch is not None:
            yield batch


def _selected(run: Setup, context: Any, stops: np.ndarray, room: int) -> Iterator[Stretch | None]:
    """All in JAX: each call fills up to `room` frames, within a budget of steps."""
    call = compiled(_many_steps, context)
    arrays, step, done = (run.state.position, run.state.velocity), 0, 0
    budget = 1 if run.method.name == "dopri5" else int(np.clip(1e6 / run.state.size**2, 1, 1000))
    while done < len(stops):
        ahead = np.full(room + 1, -1)
        ahead[: len(stops[done : done + room])] = stops[done : done + room]
        began, before = time.perf_counter(), step
        arrays, outcome, position, velocity = call(arrays, np.array([step, step + budget]), ahead)
        step, status, filled = np.asarray(outcome).tolist()
        pace = (step - before + 1) / (time.perf_counter() - began)
        budget = int(np.clip(pace * _CALL_SECONDS, 1, 30 * budget))
        ended = _ended(run, status, step)
        steps = np.minimum(ahead[:filled], step)
        saved = np.asarray(position)[:filled], np.asarray(velocity)[:filled]
        if filled and not np.isfinite(saved[1][-1]).all():
            _ended(run, BLOWN, step)
        yield Stretch(steps, *saved, [], ended) if filled else None
        done = len(stops) if ended else done + filled


def _searched(
    run: Setup, context: Any, rules: dict[str, Rule], stops: np.ndarray, room: int
) -> Iterator[Stretch | None]:
    """A Python loop that alternates a search outside JAX with one compiled step."""
    call = compiled(_one_step, context)
    observe = compiled(_observe, context) if isinstance(run.model, FirstOrder) else None
    arrays, step, done, ended = (run.state.position, run.state.velocity), 0, 0, ""
    box, began, mesh = run.model.box, run.state.time, None
    kept: list[Any] = []
    searches = {name: rule.search for name, rule in rules.items()}  # equinox binds methods slowly
    while True:
        now = unchecked(np.asarray(arrays[0]), np.asarray(arrays[1]), began + step * run.dt)
        # No step follows the last frame, so only a velocity or a measure's mesh needs its pairs.
        wanted = observe or mesh or not (ended or step == stops[-1])
        found = {name: search(now, box) for name, search in searches.items()} if wanted else {}
        if ended or step == stops[done]:
            velocity = np.asarray(observe(arrays, step, found)) if observe else now.velocity
            mesh = next((links for links in found.values() if links.on_hull is not None), None)
            kept.append((step, now.position, velocity, mesh))
            done = len(stops) if ended else done + 1
            if len(kept) == room or done == len(stops):
                steps, position, velocity, meshes = zip(*kept, strict=True)
                yield Stretch(
                    np.array(steps), np.stack(position), np.stack(velocity), list(meshes), ended
                )
                kept = []
            if done == len(stops):
                return
        arrays, status = call(arrays, step, found)
        step += 1
        ended = _ended(run, int(np.asarray(status)), step)
        del found  # a large flock's pairs are most of its memory
        yield None


def _ended(run: Setup, status: int, step: int) -> str:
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
    return "" if status == RUNNING else list(run.model.events(run.state, run.state))[status - 1]


def _state(clock: _Clock, arrays: Any, step: Any) -> State:
    return unchecked(arrays[0], arrays[1], clock.start + step * clock.dt)


def _one_step(context: Any, arrays: Any, step: Any, found: Found) -> tuple[Any, jax.Array]:
    model: Model
    model, method, clock, fixed = context
    before = _state(clock, arrays, step)
    dt = jnp.where(step == clock.steps - 1, clock.last_dt, clock.dt)
    key = jax.random.wrap_key_data(clock.key, impl="threefry2x32")
    key = jax.random.fold_in(key, jnp.asarray(clock.offset + step).astype(jnp.uint32))
    after = integrators.advance(model, method, before, fixed | found, dt, key)
    status = jnp.array(RUNNING)
    for number, happened in enumerate(model.events(before, after).values(), 1):
        status = jnp.where((status == RUNNING) & jnp.any(happened), number, status)
    finite = (abs(after.position) + abs(after.velocity)).sum() < 1e100
    return (after.position, after.velocity), jnp.where(finite, status, BLOWN)


def _observe(context: Any, arrays: Any, step: Any, found: Found) -> jax.Array:
    model, _, clock, fixed = context
    return integrators.observed(model, _state(clock, arrays, step), fixed | found).velocity


def _many_steps(context: Any, arrays: Any, span: jax.Array, stops: jax.Array) -> Any:
    def one_step(carry: Any) -> Any:
        arrays, step, _ = carry
        arrays, status = _one_step(context, arrays, step, {})
        return arrays, step + 1, status

    def one_frame(carry: Any) -> Any:
        progress, filled, position, velocity, _ = carry
        target = jnp.minimum(stops[filled], span[1])
        progress = lax.while_loop(lambda c: (c[1] < target) & (c[2] == RUNNING), one_step, progress)
        arrays, step, status = progress
        position = position.at[filled].set(arrays[0])
        velocity = velocity.at[filled].set(_observe(context, arrays, step, {}))
        filled += (step == stops[filled]) | (status != RUNNING)
        more = (status == RUNNING) & (step < span[1]) & (stops[filled] >= 0)
        return progress, filled, position, velocity, more

    empty = jnp.zeros((len(stops) - 1, *arrays[0].shape))
    carry = (arrays, span[0], jnp.array(RUNNING)), jnp.array(0), empty, empty, jnp.array(True)
    (arrays, step, status), filled, position, velocity, _ = lax.while_loop(
        lambda c: c[-1], one_frame, carry
    )
    return arrays, jnp.stack([step, status, filled]), position, velocity
