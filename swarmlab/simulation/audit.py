"""One check of a user's model, for code that runs without an error but not as it was meant.

Each test traces the step in a setting that a correct model cannot tell from any other.
"""

import functools
from collections.abc import Iterator

import jax
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, jaxprs_in_params

from swarmlab.core import checks
from swarmlab.core.links import Links
from swarmlab.core.mates import SCOPE
from swarmlab.core.model import Model
from swarmlab.core.state import State, with_absent_at
from swarmlab.simulation import rules
from swarmlab.simulation.compiling.digest import digest
from swarmlab.simulation.compiling.program import KEEPS_VALUES, compiled, traced
from swarmlab.simulation.rules import LinksByRule
from swarmlab.simulation.step import arrays_of, sample_step

_IMPURE = (
    "gives other numbers each time that it is traced, as np.random does. It is traced once, so "
    "every step gets the same ones. Draw noise with jax.random from the key of step or noisy, and "
    "a fixed trait as a variable in start."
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


def findings(model: Model, state: State, signature: str) -> list[str]:
    """What is wrong with a model, each as the end of a sentence."""
    # Two primes, so that no other axis has these lengths.
    rows, width = [prime for prime in (211, 223, 227, 229, 233) if state.size % prime][:2]
    own, mate = np.zeros(rows, np.int32), np.zeros((rows, width), np.int32)
    links = dict.fromkeys(rules.named(model), Links(own, mate, np.zeros(state.size, bool)))
    trace = functools.partial(traced, sample_step, model, state, links, 1.0)
    try:
        first = trace()
    except (TypeError, ValueError, IndexError) as error:
        return [f"{_ONE_LAYOUT} The error was: {error.__cause__ or error}"]
    if checks.traced(first.consts):  # it has read what an earlier trace stored
        raise TypeError(f"{type(model).__name__} {KEEPS_VALUES}")
    found = [_BY_HAND] if any(_loses_an_axis(first.jaxpr, n) for n in (rows, width)) else []
    try:
        with jax.checking_leaks():
            trace()
    except Exception as error:  # JAX gives this error no class of its own
        if "Leaked trace" not in str(error):
            raise
        return [*found, KEEPS_VALUES]
    calls_python = any("callback" in equation.params for equation in _equations(first.jaxpr))
    if not calls_python and digest(first) != digest(trace()):
        found.append(_IMPURE)
    if "present" in state and _reads_absent(model, state, links, signature):
        found.append(_READS_ABSENT)
    return found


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
    call = compiled(sample_step, model, signature, optimise=False)
    a, b = (call(with_absent_at(state, value), links, model.usual_dt)[0] for value in (0.0, 0.37))
    compared = np.asarray(a.present) & ~left_out
    one, other = ([np.asarray(x)[compared] for x in jax.tree.leaves(arrays_of(s))] for s in (a, b))
    return not all(np.allclose(x, y, equal_nan=True) for x, y in zip(one, other, strict=True))
