"""Compiling a function of a model so that changing a number compiles nothing."""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from swarmlab.simulation.fingerprint import fingerprint

# On a CPU these passes split small sums into slow pieces, and spread one run over the cores that
# a sweep wants for other runs. An option that this XLA does not know is left out.
_OPTIONS: dict[str, Any] = {
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",  # one thread, no hand-offs
    "xla_cpu_prefer_vector_width": 512,
}
_BRIEF = {"xla_backend_optimization_level": 0}


@functools.cache
def _options() -> dict[str, Any]:
    known = {}
    for name, value in _OPTIONS.items():
        try:
            jax.jit(lambda: 0, compiler_options={name: value}).lower().compile()
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known


def _split(tree: Any) -> tuple[list[Any], Hashable]:
    """A tree's numbers, and the rest of it: flags, choices, functions, structure.

    Single numbers are packed into two arrays, since each argument of a call has its price.
    """
    leaves, structure = jax.tree.flatten(tree)
    packed: dict[str, list[Any]] = {"float": [], "int": [], "array": []}
    slots = []
    for leaf in leaves:
        if isinstance(leaf, np.ndarray | jax.Array):
            kind = "array"
        elif isinstance(leaf, int | float | np.number) and type(leaf) is not bool:
            kind = "int" if isinstance(leaf, int | np.integer) else "float"
        else:
            slots.append(("", leaf))
            continue
        slots.append((kind, len(packed[kind])))
        packed[kind].append(leaf)
    numbers = [np.array(packed["float"], float), np.array(packed["int"], np.int64), packed["array"]]
    return numbers, (structure, tuple(slots))


def _join(numbers: list[Any], rest: Any) -> Any:
    structure, slots = rest
    packed = dict(zip(["float", "int", "array"], numbers, strict=True))
    return jax.tree.unflatten(structure, [packed[kind][at] if kind else at for kind, at in slots])


@functools.lru_cache(maxsize=256)
def _jitted(
    function: Callable[..., Any], rest: Hashable, brief: bool, _: str
) -> Callable[..., Any]:
    def run(numbers: list[Any], *args: Any) -> Any:
        try:
            return function(_join(numbers, rest), *args)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise TypeError(
                "JAX cannot trace this model's equation, or one of its functions. Use jax.numpy "
                "in place of math or numpy, and jnp.where in place of `if`. JAX said: "
                + str(error).splitlines()[0]
            ) from error
        except (TypeError, ValueError) as error:
            if "broadcast" not in str(error):
                raise
            raise ValueError(
                "This model's equation combines arrays of different shapes. To scale vectors by a "
                "number for each animal, write number[:, None] * vectors. For pairs, write "
                f"mates.sum(number, vectors). JAX said: {error}"
            ) from error

    run.__name__ = function.__name__
    return jax.jit(run, compiler_options=_options() | (_BRIEF if brief else {}))


def _user_code(tree: Any) -> str:
    """A digest of the user's own classes and functions, whose globals a compilation freezes."""
    own: list[Any] = []

    def note(node: Any) -> bool:
        if isinstance(node, eqx.Module) and not type(node).__module__.startswith("swarmlab."):
            own.append(type(node))
        return False

    functions = [leaf for leaf in jax.tree.leaves(tree, is_leaf=note) if callable(leaf)]
    return fingerprint([own, functions]) if own or functions else ""


def compiled(
    function: Callable[..., Any], first: Any, *, brief: bool = False
) -> Callable[..., Any]:
    """`function` compiled and bound to its first argument, a tree that holds a model.

    `brief` is for work so small that optimising it would take longer than doing it.
    """
    numbers, rest = _split(first)
    return functools.partial(
        _jitted(function, rest, brief, _user_code(first)), jax.device_put(numbers)
    )
