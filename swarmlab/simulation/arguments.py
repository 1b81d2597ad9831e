"""Checks of the arguments that the engines share. Traced numbers pass, since none can be read."""

import contextlib
import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from swarmlab.core import box, checks
from swarmlab.core.box import wrapped
from swarmlab.core.model import Continuous, Discrete, FirstOrder, Model
from swarmlab.core.parameters import declarations
from swarmlab.core.state import State, unchecked, with_absent_at
from swarmlab.simulation.compiling.program import transforming
from swarmlab.simulation.equation import has_noisy_rates, with_noise
from swarmlab.simulation.integrators import FIXED_STEP

P = ParamSpec("P")
T = TypeVar("T")
_USE_ADVANCE = (
    "This call needs plain numbers, so it cannot run under jax.jit, grad, vmap or scan. Use "
    "swarmlab.advance, which can."
)


def outside_transformations(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function that needs plain numbers say so, however a tracer reaches it."""

    @functools.wraps(function)
    def guarded(*args: P.args, **options: P.kwargs) -> T:
        if not transforming():
            return function(*args, **options)
        if not checks.traced((args, options)):
            with contextlib.suppress(jax.errors.JAXTypeError):
                return function(*args, **options)
        raise TypeError(_USE_ADVANCE)

    return guarded


def check_model(model: object, traced: bool = False) -> None:
    """Refuse anything but a model that has been built, with plain numbers unless `traced`."""
    if not isinstance(model, Continuous | Discrete):
        hint = f": call it, as in {model.__name__}()" if isinstance(model, type) else ""
        raise TypeError(f"model must be a swarmlab model, but got {model!r:.80}{hint}")
    if not traced and checks.traced(model):
        raise TypeError(_USE_ADVANCE)
    if not jax.config.read("jax_enable_x64"):
        raise RuntimeError("swarmlab needs 64-bit arithmetic: set jax_enable_x64 back to True")


def checked_state(model: Model, state: object, name: str) -> State:
    """`state`, if it suits the model, as the model sees it: in the box, with a velocity."""
    kind = type(model).__name__
    if not isinstance(state, State):
        raise TypeError(f"{name} must be a State(position, velocity), not {type(state).__name__}")
    if state.position.ndim != 2:
        raise ValueError(
            f"{name} must be one group, of shape (individual, space), but has "
            f"{state.position.shape}. For many groups, use jax.vmap."
        )
    if state.dimension not in model.dimensions:
        allowed = " or ".join(map(str, model.dimensions))
        raise ValueError(f"{name} has dimension {state.dimension}, but {kind} works in {allowed}")
    if state.velocity is None and not isinstance(model, FirstOrder):
        raise ValueError(f"{name} has no velocity, but {kind} needs State(position, velocity)")
    for key, declared in declarations(type(model)).items():
        form, value = declared.kind, getattr(model, key)
        if form == "varying" and np.ndim(value) and len(value) != state.size:
            raise ValueError(f"{key} has {len(value)} values, but there are {state.size} animals")
        if form == "vector" and isinstance(value, tuple) and len(value) != state.dimension:
            raise ValueError(f"{key} is {value}, but {name} has dimension {state.dimension}")
    box.checked(model.box, state.dimension)
    if clash := model.roles(state.size).keys() & state.variables.keys():
        raise ValueError(f"The name {clash.pop()!r} is both a role and a variable: rename one")
    return _in_the_box(state, model.box)


def _in_the_box(state: State, sides: box.Box) -> State:
    xp = jnp if checks.traced((state, sides)) else np
    # The absent lose their NaN first, or wrapping it would spoil a derivative in the box's side.
    state = with_absent_at(state, 0.0)
    position = xp.asarray(state.position, float)
    velocity = xp.zeros_like(position) if state.velocity is None else state.velocity
    variables = {name: xp.asarray(value) for name, value in state.variables.items()}
    time = xp.float64(state.time)
    return unchecked(wrapped(position, sides), xp.asarray(velocity, float), time, variables)


def checked_dt(model: Model, dt: float | None) -> float:
    """The step: the model's usual one by default, and no other for a map with a fixed step."""
    dt = model.usual_dt if dt is None else dt
    if not checks.traced(dt):
        dt = checks.number("dt", dt, above=0)
    fixed_step = isinstance(model, Discrete) and not model.any_dt
    if fixed_step and (checks.traced(dt) or dt != model.usual_dt):
        name = type(model).__name__
        raise ValueError(
            f"dt must be {model.usual_dt:g} for the map {name}, but got {dt}. A map whose step "
            "makes use of dt sets any_dt = True."
        )
    return dt


def checked_method(model: Model, method: str | None, state: State) -> str:
    """The name of the integrator: the model's usual one by default."""
    if not isinstance(model, Continuous):
        return checks.choice("method for a discrete model", method or "map", ["map"])
    method = model.usual_method if method is None else method
    checks.choice("method", method, [*FIXED_STEP, "dopri5"])
    if method == "dopri5" and _has_noise(model, state):
        raise ValueError("method 'dopri5' cannot take noise: make it a plain 0, or use 'euler'")
    return str(method)


def _has_noise(model: Continuous, state: State) -> bool:
    with jax.ensure_compile_time_eval():  # so that a zero noise shows as such, even under jit
        plain, step = [], (model.usual_dt, jax.random.key(0))
        if type(model).noisy is not Continuous.noisy:
            plain.append(model.noisy(jnp.ones(state.position.shape), *step))
        rates = {k: jnp.ones(v.shape) for k, v in state.variables.items() if v.dtype == float}
        if rates and has_noisy_rates(model):
            plain += with_noise(model, rates, *step).values()
        changed = [(values != 1).any() for values in plain]
    return checks.traced(changed) or any(changed)
