"""A digest of a traced computation and its constants, which is the same in every process."""

import functools
import hashlib
import uuid
import weakref
from collections.abc import Iterator

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var

_known: weakref.WeakKeyDictionary[Jaxpr, str] = weakref.WeakKeyDictionary()
_type_name = functools.lru_cache(1024)(str)


def digest(value: object) -> str:
    """A short text that identifies a jaxpr, an array, a plain value, or a list of them."""
    return hashlib.sha256("\0".join(_words(value)).encode()).hexdigest()[:20]


def _words(value: object) -> Iterator[str]:
    if isinstance(value, ClosedJaxpr):  # which in JAX 0.12 is the same class as Jaxpr
        yield from _words([_of_operations(value.jaxpr), value.consts])
    elif isinstance(value, Jaxpr):
        yield _of_operations(value)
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


def _of_operations(jaxpr: Jaxpr) -> str:
    if jaxpr not in _known:  # JAX reuses the jaxprs of its own functions
        _known[jaxpr] = digest("\0".join(_operations(jaxpr)))
    return _known[jaxpr]


def _operations(jaxpr: Jaxpr) -> Iterator[str]:
    """A jaxpr's own text leaves out arrays, and holds names and addresses that do not matter."""
    numbers: dict[Var, int] = {}

    def name(atom: Var | Literal) -> object:
        """A constant's digest, or a variable's number in the order of first use."""
        if isinstance(atom, Literal):
            return digest(np.asarray(atom.val))
        return numbers.setdefault(atom, len(numbers))

    def named(atoms: list[Var | Literal]) -> str:
        return ", ".join(f"{name(atom)}: {_type_name(atom.aval)}" for atom in atoms)

    yield named([*jaxpr.constvars, *jaxpr.invars])
    for equation in jaxpr.eqns:
        params = sorted(equation.params.items())
        if equation.primitive.name.startswith("custom_") and "call_jaxpr" in equation.params:
            # Its own rule for derivatives shows when a derivative is traced.
            params = [("call_jaxpr", equation.params["call_jaxpr"])]
        elif "callback" in equation.params:  # Python that cannot be traced, so only its identity
            params.append(("identity", hash(equation.params["callback"])))
        yield f"{equation.primitive.name} {named([*equation.invars, *equation.outvars])}"
        for key, value in params:
            yield key
            yield from _words(value)
    yield named([*jaxpr.outvars])
