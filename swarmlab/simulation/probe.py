"""What a model's step computes, found by tracing it once without running it."""

import warnings

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from swarmlab.core.links import Links
from swarmlab.core.model import FirstOrder, Model
from swarmlab.core.rule import only_searches
from swarmlab.core.state import State, unchecked
from swarmlab.neighbours import Delaunay
from swarmlab.simulation import audit, integrators, rules
from swarmlab.simulation.compiling import Signatures, signature, transforming
from swarmlab.simulation.rules import LinksByRule

_findings: dict[tuple[type, str], list[str]] = {}


def step_signature(
    model: Model,
    state: State,
    links: LinksByRule,
    *,
    derivative: bool = False,
    known: Signatures | None = None,
) -> str:
    """The `signature` of a model's rules, equation, noise and events, for a group of this shape.

    With `derivative`, it also covers the custom derivatives of the model's functions. A user's
    model is audited the first time that its signature is seen, and warned of each time.
    """
    probe = _differentiated_step if derivative else _plain_step
    count = len(known or ())
    code = signature(probe, model, state, links, np.float64(1), known=known)
    if code and not transforming() and (known is None or len(known) > count):
        if (type(model), code) not in _findings:
            _findings[type(model), code] = audit.findings(_plain_step, model, state, code)
        for finding in _findings[type(model), code]:
            warnings.warn(f"{type(model).__name__} {finding}", stacklevel=1)
    return code


def remembers_velocity(model: Model, state: State, fixed: LinksByRule) -> bool:
    """Whether a first-order model reads `state.velocity`, which is then that of the last step."""
    if not isinstance(model, FirstOrder):
        return False
    for name, rule in rules.named(model).items():
        if name not in fixed and only_searches(rule) and type(rule) is not Delaunay:
            return True  # a user's search cannot be traced, so it may

    def step(velocity: Array) -> object:
        return _plain_step(
            model, unchecked(state.position, velocity, state.time, state.variables), fixed, 1.0
        )

    jaxpr = jax.make_jaxpr(step)(state.velocity).jaxpr
    return any(used is jaxpr.invars[0] for equation in jaxpr.eqns for used in equation.invars)


def _plain_step(
    model: Model, state: State, links: LinksByRule, dt: Array | float
) -> tuple[State, list[Array]]:
    """One Euler step and its events. A rule that has no form in JAX gets a placeholder's pairs."""
    placeholder = Links(np.zeros(1, np.int32), np.zeros(1, np.int32), np.zeros(state.size, bool))
    searched = [name for name, rule in rules.named(model).items() if only_searches(rule)]
    links = dict.fromkeys(searched, placeholder) | links
    after = integrators.step(model, integrators.EULER, state, links, dt, jax.random.key(0))
    return after, list(model.events(state, after).values())


def _differentiated_step(model: Model, state: State, links: LinksByRule, dt: Array) -> object:
    return eqx.filter_jvp(
        lambda model, state: _plain_step(model, state, links, dt)[0],
        (model, state),
        eqx.filter((model, state), eqx.is_inexact_array),
    )
