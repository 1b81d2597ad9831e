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
from swarmlab.simulation.compiling import transforming
from swarmlab.simulation.integrators import METHODS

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


def checked_state(model: Model, state: object, name: str) -> State:
    """`state`, if it suits the model, as the model sees it: in the box, with a velocity."""
    kind = type(model).__name__
    if not isinstance(state, State):
        raise TypeError(
            f"{name} must be a State(position, velocity), but got {type(state).__name__}"
        )
    if state.position.ndim != 2:
        raise ValueError(
            f"{name} must be one group, of shape (individual, space), but has "
            f"{state.position.shape}. For many groups, use jax.vmap."
        )
    if state.dimension not in model.dimensions:
        allowed = " or ".join(map(str, model.dimensions))
        raise ValueError(f"{name} has dimension {state.dimension}, but {kind} works in {allowed}")
    if state.velocity is None and not isinstance(model, FirstOrder):
        raise ValueError(
            f"{name} has no velocity, which {kind} needs: use State(position, velocity)"
        )
    for key, declared in declarations(type(model)).items():
        form, value = declared.kind, getattr(model, key)
        if form == "varying" and np.ndim(value) and len(value) != state.size:
            raise ValueError(f"{key} has {len(value)} values, but there are {state.size} animals")
        if form == "vector" and isinstance(value, tuple) and len(value) != state.dimension:
            raise ValueError(f"{key} is {value}, but {name} has dimension {state.dimension}")
    box.checked(model.box, state.dimension)
    for role in model.roles(state.size).keys() & state.variables.keys() if state.variables else ():
        raise ValueError(f"The name {role!r} is both a role and a variable: rename one of them")
    xp = jnp if checks.traced((state, model.box)) else np
    position = wrapped(xp.asarray(state.position, float), model.box)
    velocity = xp.zeros_like(position) if state.velocity is None else state.velocity
    variables = {name: xp.asarray(value) for name, value in state.variables.items()}
    inside = unchecked(position, xp.asarray(velocity, float), xp.float64(state.time), variables)
    return with_absent_at(inside, 0.0)


def checked_seed(seed: int) -> int:
    """`seed` as a whole number of at most 64 bits."""
    return checks.count("seed", seed, at_least=0, at_most=2**63)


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
    method = checks.choice("method", model.usual_method if method is None else method, METHODS)
    if method == "dopri5" and type(model).noisy is not Continuous.noisy:
        with jax.ensure_compile_time_eval():
            ones = jnp.ones(state.position.shape)
            noisy = (model.noisy(ones, model.usual_dt, jax.random.key(0)) != ones).any()
        if checks.traced(noisy) or noisy:
            raise ValueError(
                "method 'dopri5' cannot take noise: set it to a plain zero, or use 'euler'"
            )
    return str(method)
