"""What a model's step computes, found by tracing it once without running it."""

import warnings

import equinox as eqx
import numpy as np
from jaxtyping import Array

from swarmlab.core.model import Model
from swarmlab.core.state import State
from swarmlab.simulation import audit
from swarmlab.simulation.compiling.program import Signatures, signature_of, transforming
from swarmlab.simulation.rules import LinksByRule
from swarmlab.simulation.step import sample_step

_findings: dict[tuple[type, str], list[str]] = {}


def step_signature(
    model: Model,
    state: State,
    links: LinksByRule,
    *,
    derivative: bool = False,
    known: Signatures | None = None,
) -> str:
    """The signature of a model's rules, equation, noise and events, for a group of this shape.

    With `derivative`, it also covers the custom derivatives of the model's functions. A user's
    model is audited the first time that its signature is seen, and warned of each time.
    """
    probe = _differentiated_step if derivative else sample_step
    known = {} if known is None else known
    count = len(known)
    signature = signature_of(probe, model, state, links, np.float64(1), known=known)
    newly_traced = len(known) > count
    if newly_traced and not transforming():
        if (type(model), signature) not in _findings:
            _findings[type(model), signature] = audit.findings(model, state, signature)
        for finding in _findings[type(model), signature]:
            warnings.warn(f"{type(model).__name__} {finding}", stacklevel=1)
    return signature


def _differentiated_step(model: Model, state: State, links: LinksByRule, dt: Array) -> object:
    def stepped(model: Model, state: State) -> State:
        return sample_step(model, state, links, dt)[0]

    tangents = eqx.filter((model, state), eqx.is_inexact_array)
    return eqx.filter_jvp(stepped, (model, state), tangents)
