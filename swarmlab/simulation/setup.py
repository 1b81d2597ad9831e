"""A run's arguments, checked and completed before anything is compiled."""

import dataclasses
import json
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from swarmlab.core import box, checks, walls
from swarmlab.core.dataset import UNWRAPPED
from swarmlab.core.model import Discrete, Model
from swarmlab.core.parameters import check_simplex, describe
from swarmlab.core.rule import only_searches
from swarmlab.core.state import State
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation import arguments, rules
from swarmlab.simulation.compiling import Signatures
from swarmlab.simulation.integrators import Method
from swarmlab.simulation.probe import step_signature
from swarmlab.system import machine
from swarmlab.system.version import __version__

Start = State | Callable[[int, np.random.Generator], State] | None


@dataclasses.dataclass(frozen=True)
class Setup:
    """Everything that determines a run."""

    model: Model
    state: State
    duration: float
    dt: float
    seed: int
    fixed: rules.LinksByRule
    method: Method
    signatures: Signatures | None = None  # which the runs of one sweep share

    @property
    def frame_bytes(self) -> int:
        """The memory that one saved frame takes."""
        return 2 * self.state.position.nbytes + sum(v.nbytes for v in self.state.variables.values())

    def signature(self) -> str:
        """A digest of what the model's step computes in this run."""
        return step_signature(self.model, self.state, self.fixed, known=self.signatures)

    @property
    def steps(self) -> int:
        """The number of steps. The last is shorter if dt does not divide the duration."""
        return math.ceil(self.duration / self.dt * (1 - 1e-12))

    def time(self, step: int | np.ndarray) -> np.ndarray:
        """The time after a number of steps, without the digits that rounding adds."""
        elapsed = np.round(
            step * self.dt, 12 - math.floor(math.log10(self.dt * max(self.steps, 1)))
        )
        return self.state.time + np.where(step >= self.steps, self.duration, elapsed)

    def stops(self, every: float, first: float = 0, last: float | None = None) -> np.ndarray:
        """The steps nearest to every `every` from `first` to `last`, both ends included."""
        begin = min(round(first / self.dt), self.steps)
        end = self.steps if last is None or last >= self.duration else round(last / self.dt)
        between = np.arange(begin, end, max(every / self.dt, 1)).round().astype(np.int64)
        return np.unique(np.append(between, end))

    def attrs(self, model: Model | None = None) -> dict[str, Any]:
        """What a dataset records about the run. A sweep passes the model that it started from."""
        model = self.model if model is None else model
        values = {
            k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in model.parameters().items()
        }
        optional = {
            "box": model.box,
            "walls": (drawn := walls.outlines(model)) and json.dumps(drawn),
            "tolerance": self.method.name == "dopri5" and self.method.tolerance,
            "length_unit": model.length_unit,
            "time_unit": model.time_unit,
            "moving_frame": int(model.moving_frame),
        }
        return {
            "model": type(model).__name__,
            "parameters": json.dumps(values, default=describe),
            "seed": self.seed,
            "dt": self.dt,
            "method": self.method.name,
            "swarmlab_version": __version__,
            "jax_version": jax.__version__,
        } | {name: value for name, value in optional.items() if value}


def setup(
    model: Model,
    start: Start = None,
    *,
    size: int | None = None,
    dimension: int | None = None,
    duration: float,
    dt: float | None = None,
    save_every: float | None = None,
    seed: int = 0,
    graph: Graph | None = None,
    method: str | None = None,
    tolerance: float = 1e-8,
    unwrapped: bool = False,
    signatures: Signatures | None = None,
) -> Setup:
    """Check `simulate`'s arguments, and fill in the model's usual values."""
    arguments.check_model(model)
    seed = arguments.checked_seed(seed)
    duration = checks.number("duration", duration, at_least=0)
    tolerance = checks.number("tolerance", tolerance, at_least=1e-14)
    given = _start(model, start, size, dimension, seed)
    if unwrapped and isinstance(given, State) and UNWRAPPED not in given:
        variables = given.variables | {UNWRAPPED: given.position}
        given = State(given.position, given.velocity, time=given.time, variables=variables)
    state = arguments.checked_state(model, given, "start")
    method = arguments.checked_method(model, method, state)
    searches = any(map(only_searches, rules.named(model).values()))
    if method == "dopri5" and dt is None and not searches:  # the solver picks its own steps
        dt = (
            (duration / 100 or None)
            if save_every is None
            else checks.number("save_every", save_every, above=0)
        )
    dt = arguments.checked_dt(model, dt)
    if duration / dt > 1e15:
        raise ValueError(f"duration {duration:g} is more than 1e15 steps of dt {dt:g}")
    if isinstance(model, Discrete) and not model.any_dt:
        checks.count("duration / dt", round(duration / dt, 9))
    if any(callable(value) for value in model.parameters().values()):
        for time in np.linspace(state.time, state.time + duration, 101):
            check_simplex(model, time)
    fixed = rules.fixed(model, graph, state.size)
    return Setup(model, state, duration, dt, seed, fixed, Method(method, tolerance), signatures)


def _start(model: Model, start: Start, size: int | None, dimension: int | None, seed: int) -> State:
    if size is not None:
        size = checks.count("size", size, at_least=1, at_most=10**8)
    if dimension is not None:
        dimension = checks.choice(
            "dimension", checks.count("dimension", dimension), model.dimensions
        )
    vectors = [
        value
        for value in (model.box, *model.parameters().values())
        if isinstance(value, tuple) and not any(isinstance(one, walls.Wall) for one in value)
    ]
    usual = len(vectors[0]) if vectors and len(vectors[0]) <= 3 else model.usual_dimension
    usual = usual if usual in model.dimensions else model.dimensions[0]
    if size is not None and not isinstance(start, State):
        # A run holds about sixteen arrays of the state's shape at once.
        needed = 16 * 8.0 * size * (dimension or usual)
        machine.must_fit(needed, f"A run of {size:,} animals", "Use a smaller size.")
    rng = np.random.default_rng(seed)
    if start is None:
        box.checked(model.box, dimension)
        return model.start(size or model.usual_size, dimension or usual, rng)
    state = start(size or model.usual_size, rng) if callable(start) else start
    for name, asked in {"size": size, "dimension": dimension}.items():
        if isinstance(state, State) and asked not in (None, getattr(state, name)):
            raise ValueError(f"{name} is {asked}, but start has {name} {getattr(state, name)}")
    return state
