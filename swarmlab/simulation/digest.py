"""A digest of a traced computation and its constants, which is the same in every process."""

import hashlib
import uuid
from collections.abc import Iterator

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var


def digest(value: object) -> str:
    """A short text that identifies a jaxpr, an array, a plain value, or a list of them."""
    return hashlib.sha256("\0".join(_words(value)).encode()).hexdigest()[:20]


def _words(value: object) -> Iterator[str]:
    if isinstance(value, ClosedJaxpr):
        yield from _words([value.jaxpr, value.consts])
    elif isinstance(value, Jaxpr):
        yield from _operations(value)
    elif isinstance(value, jax.core.Tracer):  # a value from an outer transformation never recurs
        yield uuid.uuid4().hex
    elif isinstance(value, np.ndarray | jax.Array):
        is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
        array = np.asarray(jax.random.key_data(value) if is_key else value)
        yield f"{value.dtype}{value.shape} {hashlib.sha256(array.tobytes()).hexdigest()}"
    elif isinstance(value, list | tuple) and type(value).__str__ is object.__str__:
        yield f"{len(value)} items"
        for item in value:
            yield from _words(item)
    else:
        yield str(value)


def _operations(jaxpr: Jaxpr) -> Iterator[str]:
    """A jaxpr's own text leaves out arrays, and holds names and addresses that do not matter."""
    numbers: dict[Var, int] = {}

    def named(atoms: list[Var | Literal]) -> list[object]:
        return [
            [atom.aval, np.asarray(atom.val)]
            if isinstance(atom, Literal)
            else f"{numbers.setdefault(atom, len(numbers))}: {atom.aval}"
            for atom in atoms
        ]

    yield from _words(named([*jaxpr.constvars, *jaxpr.invars]))
    for equation in jaxpr.eqns:
        params = sorted(equation.params.items())
        if equation.primitive.name.startswith("custom_") and "call_jaxpr" in equation.params:
            params = [equation.params["call_jaxpr"]]  # its derivative shows when that is traced
        elif "callback" in equation.params:  # Python that cannot be traced, so only its identity
            params.append(("identity", hash(equation.params["callback"])))
        operands = named([*equation.invars, *equation.outvars])
        yield from _words([equation.primitive.name, params, operands])
    yield from _words(named([*jaxpr.outvars]))
