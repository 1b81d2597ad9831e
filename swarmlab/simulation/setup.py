"""A `Simulation`, and how it is made from a model and the options of a run."""

import json
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from swarmlab.core import box, checks, walls
from swarmlab.core.dataset import UNWRAPPED
from swarmlab.core.geometry import Key, Scalar
from swarmlab.core.model import Discrete, Model
from swarmlab.core.parameters import check_simplex, declarations, describe
from swarmlab.core.rule import only_searches
from swarmlab.core.state import State
from swarmlab.simulation import arguments, rules
from swarmlab.simulation.audit import step_signature
from swarmlab.simulation.compiling.program import Signatures
from swarmlab.simulation.integrators import Method
from swarmlab.simulation.options import RunOptions
from swarmlab.system import machine
from swarmlab.system.version import __version__


class Simulation(NamedTuple):
    """Everything that decides a run. Compiled code takes it as an argument.

    Attributes:
        start: the first state, as the model sees it.
        steps: how many there are. The last is shorter if `dt` does not divide the `duration`.
        seed: its two 32-bit words.
        fixed: the pairs of each rule that a graph replaces.
        searched: the names of the rules whose pairs come from a search, and not from all pairs.
        signature: a digest of what the model's step computes, under which its program is kept.
    """

    model: Model
    start: State
    method: Method
    dt: float
    steps: int
    duration: float
    seed: ArrayLike
    fixed: rules.LinksByRule
    searched: tuple[str, ...]
    signature: str

    def key(self, done: Scalar) -> Key:
        """The random key of the step that follows `done` others."""
        # Steps are numbered from time zero, so that a continued run draws the same noise. A run
        # that starts between two of them has noise of its own, and does not repeat either's.
        earlier, between = divmod(jnp.round(1024 * self.start.time / self.dt).astype(int), 1024)
        words = jnp.asarray(self.seed) ^ (jnp.array([1 << 21, 0]) * between).astype(jnp.uint32)
        key = jax.random.wrap_key_data(words, impl="threefry2x32")
        return jax.random.fold_in(key, (earlier + done).astype(jnp.uint32))

    def time(self, step: int | np.ndarray) -> np.ndarray:
        """The time after a number of steps, without the digits that rounding adds."""
        digits = 12 - math.floor(math.log10(self.dt * max(self.steps, 1)))
        elapsed = np.round(step * self.dt, digits)
        return self.start.time + np.where(step >= self.steps, self.duration, elapsed)

    def stops(
        self,
        every: float | None,
        window: tuple[float, float] | None = None,
        measure_count: int = 0,
        advice: str = "or pass measures= to keep only numbers",
    ) -> np.ndarray:
        """The steps at which to save a frame. It refuses more than would fit in memory.

        Args:
            every: the time between frames. None gives about a hundred.
            window: the first and the last time after the start. By default the whole run.
            measure_count: if given, only so many numbers are kept of each frame.
            advice: what else to do about frames that would not fit.
        """
        first, last = window or (0, self.duration)
        arrays = *[self.start.position] * 3, *self.start.variables.values()  # with two velocities
        frame_bytes = 16 * measure_count if measure_count else sum(one.nbytes for one in arrays)
        if every is None:
            intervals = min(max(2**28 // frame_bytes - 1, 1), 100)
            every = self.dt * max(math.ceil((last - first) / self.dt / intervals - 1e-9), 1)
        count = (last - first) / max(every, self.dt) + 2
        what = f"{count:,.0f} frames of {self.start.size:,} animals"
        advice = f"Use a larger save_every than {every:g}, {advice}."
        machine.must_fit(count * (frame_bytes + 32), what, advice)
        begin = min(round(first / self.dt), self.steps)
        end = self.steps if last >= self.duration else round(last / self.dt)
        between = np.arange(begin, end, max(every / self.dt, 1)).round().astype(np.int64)
        return np.unique(np.append(between, end))

    def attrs(self, model: Model | None = None) -> dict[str, Any]:
        """What a dataset records about the run. A sweep passes the model that it started from."""
        model = model or self.model
        outlines = walls.outlines(model)
        high, low = np.asarray(self.seed).tolist()
        optional = {
            "box": model.box,
            "walls": json.dumps(outlines) if outlines else None,
            "tolerance": self.method.tolerance if self.method.name == "dopri5" else None,
            "length_unit": model.length_unit,
            "time_unit": model.time_unit,
            "moving_frame": int(model.moving_frame),
        }
        return {
            "model": type(model).__name__,
            "parameters": parameters_text(model),
            "seed": high * 2**32 + low,
            "dt": self.dt,
            "method": self.method.name,
            "swarmlab_version": __version__,
            "jax_version": jax.__version__,
        } | {name: value for name, value in optional.items() if value}


def parameters_text(model: Model) -> str:
    """A model's parameters as JSON, which is how a dataset records them."""

    def plain(value: object) -> object:
        return value.tolist() if isinstance(value, np.ndarray) else describe(value)

    return json.dumps(model.parameters(), default=plain)


def set_up(
    model: Model, options: RunOptions, signatures: Signatures | None = None, seed: int | None = None
) -> Simulation:
    """Check the options against the model, fill in its usual values, and draw the start.

    Args:
        signatures: those that are known already, which the runs of one sweep share.
        seed: takes the place of that in the options.
    """
    arguments.check_model(model)
    seed = options.seed if seed is None else seed
    start = arguments.checked_state(model, _start(model, options, seed), "start")
    method = arguments.checked_method(model, options.method, options.dt, start)
    method = method._replace(tolerance=options.tolerance)
    dt, duration = _dt(model, method, options), options.duration
    steps = math.ceil(duration / dt * (1 - 1e-12))
    if any(callable(value) for value in model.parameters().values()):  # weights may vary in time
        for time in np.linspace(start.time, start.time + duration, 101):
            check_simplex(model, time)
    fixed = rules.fixed(model, options.graph, start.size)
    # "dopri5" must see neighbours change within a step, which only all pairs can show it.
    searched = rules.searched(model, start, fixed, only_if_needed=method.name == "dopri5")
    signature = step_signature(model, start, fixed, known=signatures)
    words = arguments.seed_words(seed)
    return Simulation(model, start, method, dt, steps, duration, words, fixed, searched, signature)


def with_seed(simulation: Simulation, options: RunOptions, seed: int) -> Simulation:
    """What `set_up` gives for another seed, if the start does not decide which rules search."""
    model, start = simulation.model, simulation.start
    if not isinstance(options.start, State):
        drawn = _start(model, options, seed)
        if isinstance(drawn, State) and _form(drawn) == _form(
            start
        ):  # so it passes the same checks
            start = arguments.in_the_box(drawn, model.box)
        else:
            start = arguments.checked_state(model, drawn, "start")
    return simulation._replace(start=start, seed=arguments.seed_words(seed))


def _form(state: State) -> tuple[object, ...]:
    return type(state.position), state.position.shape, type(state.velocity), *state.variables


def _dt(model: Model, method: Method, options: RunOptions) -> float:
    dt, duration = options.dt, options.duration
    picks_its_steps = method.name == "dopri5" and dt is None
    if picks_its_steps and not any(map(only_searches, rules.named(model).values())):
        dt = options.save_every or duration / 100 or None  # which need only suit the frames
    dt = arguments.checked_dt(model, dt)
    if duration / dt > 1e15:
        raise ValueError(f"duration {duration:g} is more than 1e15 steps of dt {dt:g}")
    if isinstance(model, Discrete) and not model.any_dt:
        checks.count("duration / dt", round(duration / dt, 9))
    return dt


def _start(model: Model, options: RunOptions, seed: int) -> State:
    state, size = options.start, options.size or model.usual_size
    dimension = _usual_dimension(model) if options.dimension is None else options.dimension
    checks.choice("dimension", dimension, model.dimensions)
    if not isinstance(state, State):  # a run holds about sixteen arrays of the state's shape
        needed = 16 * 8.0 * size * dimension
        machine.must_fit(needed, f"A run of {size:,} animals", "Use a smaller size.")
    rng = np.random.default_rng(seed)
    if state is None:
        box.checked(model.box, options.dimension)
        state = model.start(size, dimension, rng)
    elif callable(state):
        state = state(size, rng)
    if not isinstance(state, State):
        return state  # for `checked_state` to refuse
    for name, asked in {"size": options.size, "dimension": options.dimension}.items():
        if options.start is not None and asked not in (None, getattr(state, name)):
            raise ValueError(f"{name} is {asked}, but start has {name} {getattr(state, name)}")
    if options.unwrapped and UNWRAPPED not in state:
        variables = state.variables | {UNWRAPPED: state.position}
        return State(state.position, state.velocity, time=state.time, variables=variables)
    return state


def _usual_dimension(model: Model) -> int:
    """That of a box or a vector that is given axis by axis, or else the model's usual one."""
    declared = declarations(type(model))
    by_axis = [getattr(model, name) for name in declared if declared[name].kind == "vector"]
    lengths = [len(value) for value in (model.box, *by_axis) if isinstance(value, tuple)]
    usual = lengths[0] if lengths and lengths[0] <= 3 else model.usual_dimension
    return usual if usual in model.dimensions else model.dimensions[0]
