"""Tracing a user's model: for a digest of what its step computes, and to refuse its mistakes.

The mistakes are those that would run without an error, but not as they were meant. Most tests trace
the step in a setting that a correct model cannot tell from any other.
"""

import functools
import inspect
import random
import threading
from collections.abc import Callable, Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, jaxprs_in_params
from jaxtyping import Array

from swarmlab.core import checks
from swarmlab.core.geometry import Key
from swarmlab.core.links import Links
from swarmlab.core.mates import SCOPE
from swarmlab.core.model import Model
from swarmlab.core.state import State, with_absent_at
from swarmlab.simulation import rules
from swarmlab.simulation.compiling import program
from swarmlab.simulation.compiling.digest import digest
from swarmlab.simulation.compiling.program import KEEPS_VALUES, Signatures, transforming
from swarmlab.simulation.rules import LinksByRule
from swarmlab.simulation.step import arrays_of, sample_step
from swarmlab.system import references

_FROZEN_NOISE = (
    "draws random numbers from np.random, or from a generator or a fixed key. Its equation is "
    "traced once, so every step would get the same ones. Draw noise with jax.random from the key "
    "of step or noisy, and a fixed trait as a variable in start."
)
_BY_HAND = (
    "reduces, indexes or reshapes an array of pairs by hand. Such an array holds pairs that are "
    "not mates, and its layout changes with the size of the group. Use mates.sum, mean, min, max, "
    "choose or compare."
)
_ONE_LAYOUT = (
    "fails when its pairs are laid out as in a large group. Either it combines pairs with an array "
    "per animal, which needs mates.own(x) or mates.theirs(x), or it reduces or indexes pairs by "
    "hand, which needs mates.sum, mean, min, max, choose or compare."
)
_READS_ABSENT = (
    "uses the position or velocity of absent animals, which are only zeros, as "
    "state.position.mean(0) does. Leave them out with state['present'], and place an animal in "
    "the step that brings it back."
)
_IN_A_STEP = {"attends_to", "velocity", "acceleration", "step", "rates", "noisy", "noisy_rates"}
_KEY = jax.ShapeDtypeStruct((), jax.eval_shape(jax.random.key, 0).dtype)
_passed: set[tuple[type, str, bool]] = set()
_one_at_a_time = threading.RLock()  # so that a sweep's threads do not repeat or disturb an audit


def step_signature(
    model: Model,
    state: State,
    links: LinksByRule,
    *,
    derivative: bool = False,
    known: Signatures | None = None,
) -> str:
    """A digest of a model's rules, equation, noise and events, for a group of this shape.

    A user's model is audited the first time that its signature is seen.

    Args:
        derivative: True also covers the custom derivatives of the model's functions.
        known: as in `signature_of`.
    """
    function = _differentiated_step if derivative else sample_step
    signature = program.signature_of(function, model, state, links, 1.0, _KEY, known=known)
    case = type(model), signature, transforming()
    if signature and case not in _passed:
        with _one_at_a_time:
            if case not in _passed and (mistake := _mistake(model, state, signature)):
                raise TypeError(f"{type(model).__name__} {mistake}")
            _passed.add(case)
    return signature


def _differentiated_step(
    model: Model, state: State, links: LinksByRule, dt: Array, key: Key
) -> object:
    def stepped(model: Model, state: State) -> State:
        return sample_step(model, state, links, dt, key)[0]

    tangents = eqx.filter((model, state), eqx.is_inexact_array)
    return eqx.filter_jvp(stepped, (model, state), tangents)


def _mistake(model: Model, state: State, signature: str) -> str:
    """What is wrong with a model, as the end of a sentence, or nothing."""
    # Two primes, so that no other axis has these lengths.
    rows, width = [prime for prime in (211, 223, 227, 229, 233) if state.size % prime][:2]
    own, mate = np.zeros(rows, np.int32), np.zeros((rows, width), np.int32)
    links = dict.fromkeys(rules.named(model), Links(own, mate, np.zeros(state.size, bool)))
    trace = functools.partial(program.traced, sample_step, model, state, links, 1.0, _KEY)
    try:
        first = trace()
    except (TypeError, ValueError, IndexError) as error:
        return f"{_ONE_LAYOUT} The error was: {error.__cause__ or error}"
    if any(_loses_an_axis(first.jaxpr, length) for length in (rows, width)):
        return _BY_HAND
    if _has_constant_key(first.jaxpr) or _mentions_a_generator(model):
        return _FROZEN_NOISE
    if transforming():  # the other tests cannot tell the caller's tracers from the model's
        return ""
    # A true leak repeats. Another thread, such as a profiler's, may hold a value for a moment.
    if all(checks.traced(trace().consts) or _leaks(trace) for _ in range(3)):
        return KEEPS_VALUES
    if not signature.endswith(program.CALLS_PYTHON) and digest(first) != digest(trace()):
        return _FROZEN_NOISE
    if "present" in state and _reads_absent(model, state, links, signature):
        return _READS_ABSENT
    return ""


def _leaks(trace: Callable[[], object]) -> bool:
    """Whether a trace leaves one of its values behind."""
    try:
        with jax.checking_leaks():
            trace()
    except Exception as error:  # JAX gives this error no class of its own
        if "Leaked trace" not in str(error):
            raise
        return True
    return False


def _has_constant_key(step: Jaxpr) -> bool:
    """Whether a step draws from a key of `jax.random` that is the same at every step."""
    varying = program.computed_from_inputs(step)
    for operation in step.eqns:
        inner = [one for nested in jaxprs_in_params(operation.params) for one in _equations(nested)]
        if any(one.primitive.name == "random_bits" for one in [operation, *inner]):
            keys = [
                v
                for v in operation.invars
                if jnp.issubdtype(getattr(v.aval, "dtype", int), jax.dtypes.prng_key)
            ]
            if varying.isdisjoint(map(id, keys or operation.invars)):
                return True
    return False


def _mentions_a_generator(model: Model) -> bool:
    """Whether the code of a step names NumPy's or Python's random numbers.

    If it seeds them too, every trace gives the same ones, so that only its code can show it.
    """
    names, count = set(_IN_A_STEP), 0
    while len(names) > count:  # follow the methods and the parameters that those methods name
        count = len(names)
        members = [inspect.getattr_static(model, name, None) for name in names - {"start"}]
        functions = list(references.functions_from([getattr(m, "fget", m) for m in members]))
        names.update(*(references.names_in(function.__code__) for function in functions))
    values = [v for function in functions for v in references.referred_to(function).values()]
    seeders = (
        np.random.default_rng,
        np.random.RandomState,
        np.random.seed,
        random.seed,
        random.Random,
    )
    return "default_rng" in names or any(value is seeder for value in values for seeder in seeders)


def _equations(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    """The innermost operations, but not those with which `Neighbours` itself reduces its pairs."""
    for equation in jaxpr.eqns:
        if SCOPE not in str(equation.source_info.name_stack):
            nested = [inner for inner in jaxprs_in_params(equation.params) if inner.eqns]
            for inner in nested:
                yield from _equations(inner)
            if not nested:
                yield equation


def _loses_an_axis(jaxpr: Jaxpr, length: int) -> bool:
    """Whether an operation takes an array with an axis of this length, and gives none."""

    def has_axis(atoms: list) -> bool:
        return any(n and n % length == 0 for atom in atoms for n in getattr(atom.aval, "shape", ()))

    taking = (one for one in _equations(jaxpr) if has_axis(one.invars))
    return any(one.outvars and not has_axis(one.outvars) for one in taking)


def _reads_absent(model: Model, state: State, links: LinksByRule, signature: str) -> bool:
    """Whether a step changes with the numbers that stand in for the absent."""
    # If all are present, one is left out for the test. Its own step is not compared.
    left_out = (np.arange(state.size) == state.size // 2) & state.present.all()
    state = state.replace(present=state.present & ~left_out)
    call = program.compiled(sample_step, model, signature, optimise=False)
    others = links, model.usual_dt, jax.random.key(0)
    a, b = (call(with_absent_at(state, value), *others)[0] for value in (0.0, 0.37))
    compared = np.asarray(a.present) & ~left_out
    one, other = ([np.asarray(x)[compared] for x in jax.tree.leaves(arrays_of(s))] for s in (a, b))
    return not all(np.allclose(x, y, equal_nan=True) for x, y in zip(one, other, strict=True))
