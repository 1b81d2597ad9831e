"""Checks of the arguments that the engines share. Traced numbers pass, since none can be read."""

import contextlib
import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from swarmlab.core import box, checks
from swarmlab.core.box import wrapped
from swarmlab.core.geometry import Key
from swarmlab.core.model import Continuous, Discrete, FirstOrder, Model
from swarmlab.core.parameters import declarations
from swarmlab.core.state import State, unchecked, with_absent_at
from swarmlab.simulation.compiling.program import transforming
from swarmlab.simulation.equation import noise_of_ones
from swarmlab.simulation.integrators import FIXED_STEP, Method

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


def checked_state(model: Model, state: object, name: str, on_device: bool = False) -> State:
    """`state`, if it suits the model, as the model sees it: in the box, with a velocity.

    Its arrays are NumPy's, unless they are traced, or are to stay `on_device`.
    """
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
    if not on_device and not checks.traced(state):
        state = jax.tree.map(np.asarray, state)
    return in_the_box(state, model.box)


def in_the_box(state: State, sides: box.Box) -> State:
    """A state as a model sees it: inside the box, with a velocity, and with the absent at zero."""
    xp = jnp if isinstance(state.position, jax.Array) or checks.traced((state, sides)) else np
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


def checked_method(model: Model, method: str | None, dt: float | None, state: State) -> Method:
    """The integrator: the model's usual one by default. It subdivides only if no `dt` is given."""
    if not isinstance(model, Continuous):
        return Method(checks.choice("method for a discrete model", method or "map", ["map"]))
    method = model.usual_method if method is None else method
    checks.choice("method", method, [*FIXED_STEP, "dopri5"])
    if method == "dopri5" and _has_noise(model, state):
        raise ValueError("method 'dopri5' cannot take noise: make it a plain 0, or use 'rk4'")
    return Method(str(method), subdivides=dt is None and method in FIXED_STEP)


def _has_noise(model: Continuous, state: State) -> bool:
    with jax.ensure_compile_time_eval():  # so that a zero noise shows as such, even under jit
        ones = noise_of_ones(model, state, model.usual_dt, jax.random.key(0))
        changed = [(values != 1).any() for values in ones]
    return checks.traced(changed) or any(changed)


def seed_words(seed: int | Key) -> ArrayLike:
    """The two 32-bit words of a seed or of a JAX key."""
    if isinstance(seed, jax.Array):
        if jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
            seed = jax.random.key_data(seed)
        if seed.shape == (2,) and seed.dtype == np.uint32:
            return seed
        if seed.shape == () and seed.dtype.kind in "iu":
            return jnp.stack(divmod(seed.astype(int), 2**32)).astype(np.uint32)
        raise TypeError(f"seed must be one whole number or one jax.random.key, but got {seed!r}")
    return np.array(divmod(checks.count("seed", seed, at_least=0, at_most=2**63), 2**32), np.uint32)
