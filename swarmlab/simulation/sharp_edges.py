"""Refusing the derivative in a parameter that acts only through a sharp edge or a count.

Such a parameter changes a run in jumps, between which JAX would find a derivative of zero.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from swarmlab.core import checks
from swarmlab.core.model import Model
from swarmlab.core.state import State
from swarmlab.simulation.compiling.program import reads, transforming
from swarmlab.simulation.rules import LinksByRule
from swarmlab.simulation.step import arrays_of, sample_step


def guarded(model: Model, state: State, fixed: LinksByRule) -> Model:
    """The same model, whose traced parameters are checked if and when they are differentiated."""
    if not transforming():
        return model
    # The check may come after the present trace has ended, so it keeps only the tracers' shapes.
    numbers = jax.tree.map(lambda x: _shape(x) if checks.traced(x) else x, model)
    outline = numbers, *jax.tree.map(_shape, (state, fixed))

    def guard(path: tuple[Any, ...], value: Any) -> Any:
        if not (checks.traced(value) and eqx.is_inexact_array(value)):
            return value
        return _when_differentiated(functools.partial(_check, path, *outline))(value)

    return jax.tree.map_with_path(guard, model)


def _shape(array: Array) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(array.shape, array.dtype)


def _when_differentiated(check: Callable[[], None]) -> Callable[[Array], Array]:
    identity = jax.custom_jvp(lambda value: value)

    @identity.defjvp
    def checked(values: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        check()
        return values[0], tangents[0]

    return identity


def _check(path: tuple[Any, ...], model: Model, state: State, fixed: LinksByRule) -> None:
    def trace(model: Model, state: State, fixed: LinksByRule) -> None:
        def stepped(value: Array) -> Any:
            changed = jax.tree.map_with_path(lambda at, old: value if at == path else old, model)
            return arrays_of(sample_step(changed, state, fixed, 1.0, jax.random.key(0))[0])

        value = dict(jax.tree.leaves_with_path(model))[path]
        _, tangents = eqx.filter_jvp(stepped, (value,), (jnp.ones_like(value),))
        if not jax.tree.leaves(tangents) and reads(stepped, value):
            raise ValueError(
                f"{jax.tree_util.keystr(path)[1:]} acts only through a sharp edge or a count, so "
                "the run changes in jumps and has no gradient in it. Give the zone a soft edge, as "
                "in Within(radius, softness=0.1), or try values with sweep or fit."
            )

    traced, plain = eqx.partition((model, state, fixed), lambda x: type(x) is jax.ShapeDtypeStruct)
    jax.eval_shape(lambda traced: trace(*eqx.combine(traced, plain)), traced)
