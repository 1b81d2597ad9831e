"""A run's arguments, checked and completed before anything is compiled."""

import dataclasses
import json
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from swarmlab.core import checks
from swarmlab.core.geometry import wrapped
from swarmlab.core.mates import only_searches
from swarmlab.core.model import Continuous, Discrete, FirstOrder, Model
from swarmlab.core.parameters import check_simplex, declarations, describe
from swarmlab.core.state import State, unchecked
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation import rules
from swarmlab.simulation.integrators import METHODS, Method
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
    fixed: rules.Found
    method: Method

    @property
    def steps(self) -> int:
        """The number of steps. The last is shorter if dt does not divide the duration."""
        return math.ceil(self.duration / self.dt * (1 - 1e-12))

    def time(self, step: Any) -> Any:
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
) -> Setup:
    """Check `simulate`'s arguments, and fill in the model's usual values."""
    check_model(model)
    seed = checks.count("seed", seed, at_least=0, at_most=2**63)
    duration = checks.number("duration", duration, at_least=0)
    if isinstance(model, Continuous):
        method = checks.choice("method", model.usual_method if method is None else method, METHODS)
    else:
        method = checks.choice("method for a discrete model", method or "map", ["map"])
    if (
        method == "dopri5"
        and dt is None
        and not any(map(only_searches, rules.rules(model).values()))
    ):
        # The solver picks its own steps between frames.
        dt = (
            (duration / 100 or None)
            if save_every is None
            else checks.number("save_every", save_every, above=0)
        )
    dt = checks.number("dt", model.usual_dt if dt is None else dt, above=0)
    if duration / dt > 1e15:
        raise ValueError(f"duration {duration:g} is more than 1e15 steps of dt {dt:g}")
    if isinstance(model, Discrete) and not model.any_dt:
        if dt != model.usual_dt:
            name = type(model).__name__
            raise ValueError(f"dt must be {model.usual_dt:g} for the map {name}, but got {dt:g}")
        checks.count("duration / dt", round(duration / dt, 9))
    state = checked_state(model, _start(model, start, size, dimension, seed), "start")
    if any(callable(value) for value in model.parameters().values()):
        for time in np.linspace(state.time, state.time + duration, 101):
            check_simplex(model, time)
    fixed = rules.fixed(model, graph, state.size)
    if method == "dopri5":
        _check_quiet(model, state)
    tolerance = checks.number("tolerance", tolerance, at_least=1e-14)
    return Setup(model, state, duration, dt, seed, fixed, Method(str(method), tolerance))


def _check_quiet(model: Any, state: State) -> None:
    if type(model).noisy is not Continuous.noisy:
        ones = jax.numpy.ones(state.position.shape)
        if (model.noisy(ones, model.usual_dt, jax.random.key(0)) != ones).any():
            raise ValueError("method 'dopri5' cannot take noise: turn it off, or use 'euler'")


def check_model(model: Any) -> None:
    """Refuse anything but a model that has been built."""
    if not isinstance(model, Continuous | Discrete):
        hint = f": call it, as in {model.__name__}()" if isinstance(model, type) else ""
        raise TypeError(f"model must be a swarmlab model, but got {model!r:.80}{hint}")


def checked_state(model: Model, state: Any, name: str) -> State:
    """`state`, if it suits the model, inside the box and with a velocity."""
    kind = type(model).__name__
    if not isinstance(state, State):
        raise TypeError(
            f"{name} must be a State(position, velocity), but got {type(state).__name__}"
        )
    if state.dimension not in model.dimensions:
        allowed = " or ".join(map(str, model.dimensions))
        raise ValueError(f"{name} has dimension {state.dimension}, but {kind} works in {allowed}")
    if state.velocity is None and not isinstance(model, FirstOrder):
        raise ValueError(
            f"{name} has no velocity, which {kind} needs: use State(position, velocity)"
        )
    for key, value in model.parameters().items():
        form = declarations(type(model))[key].kind
        if form == "varying" and np.ndim(value) and len(value) != state.size:
            raise ValueError(f"{key} has {len(value)} values, but there are {state.size} animals")
        if form == "vector" and np.ndim(value) and len(value) != state.dimension:
            raise ValueError(f"{key} is {value}, but {name} has dimension {state.dimension}")
    position = wrapped(np.asarray(state.position), model.box)
    velocity = np.zeros_like(position) if state.velocity is None else np.asarray(state.velocity)
    return unchecked(position, velocity, np.float64(state.time))


def _start(model: Model, start: Start, size: Any, dimension: Any, seed: int) -> Any:
    if size is not None:
        size = checks.count("size", size, at_least=1, at_most=10**8)
    if dimension is not None:
        dimension = checks.choice(
            "dimension", checks.count("dimension", dimension), model.dimensions
        )
    rng = np.random.default_rng(seed)
    if start is None:
        vectors = [v for v in model.parameters().values() if isinstance(v, tuple)]
        usual = len(vectors[0]) if vectors and len(vectors[0]) <= 3 else model.usual_dimension
        usual = usual if usual in model.dimensions else model.dimensions[0]
        return model.start(size or model.usual_size, dimension or usual, rng)
    state = start(size or model.usual_size, rng) if callable(start) else start
    for name, asked in {"size": size, "dimension": dimension}.items():
        if isinstance(state, State) and asked not in (None, getattr(state, name)):
            raise ValueError(f"{name} is {asked}, but start has {name} {getattr(state, name)}")
    return state
