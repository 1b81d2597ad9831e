"""The one way to compile a function of a model, and the one way to tell that its code changed.

A model's numbers are arguments of the compiled program, so changing one compiles nothing. All else
that its equation reads, such as a global or a helper, is frozen into the program. So a program is
kept under the signature of what the model computes.
"""

import dataclasses
import functools
import logging
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, get_opaque_trace_state, jaxprs_in_params
from jax.tree_util import PyTreeDef
from jaxtyping import Array, PyTree

from swarmlab.simulation.compiling import cache
from swarmlab.simulation.compiling.digest import digest

XlaOptions = tuple[tuple[str, str | int], ...]
_UNWANTED_PASSES = (
    "tree_reduction_rewriter",  # splits small sums into slow pieces
    "cpu-parallel-task-assigner",  # takes a sweep's cores, and rounds a sum by how many there are
    "cse_barrier_expander",  # removes an optimization_barrier before it has any effect
)
_OPTIONS: XlaOptions = (
    ("xla_disable_hlo_passes", ",".join(_UNWANTED_PASSES)),
    ("xla_cpu_experimental_ynn_fusion_type", ""),
    ("xla_cpu_scheduler_type", "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"),  # one thread, no hand-offs
    ("xla_cpu_prefer_vector_width", 512),
)
_UNOPTIMISED: XlaOptions = (("xla_backend_optimization_level", 0),)

_PYTHONS = ("__replace__", "__annotate_func__")  # what Python 3.13 and 3.14 add to a dataclass
KEEPS_VALUES = (
    "stores a value from one step outside the state, as in a list. The equation is traced once, so "
    "later steps never see it. Keep a memory in a variable of the state."
)
CALLS_PYTHON = " and a callback"  # ends a signature that cannot cover all that is computed
Signatures = dict[Hashable, str]


def compiled(
    function: Callable[..., Any],
    first: PyTree,
    signature: str,
    *,
    optimise: bool = True,
    options: XlaOptions = (),
    on_cpu: bool = True,
) -> Callable[..., Any]:
    """`function`, compiled and bound to its first argument.

    Args:
        first: a tree that holds a model. Its numbers are traced, and the rest of it is static.
        signature: one that covers all that `function` uses of the model.
        optimise: False for work so small that optimising it would take longer than doing it.
        options: further options for XLA, which are left out if it does not know them.
        on_cpu: False lets JAX choose the device, as it does for a user's own function.
    """
    cache.use()
    numbers, static = _split(first)
    # JAX takes options only for the outermost jit, and ours are for a CPU.
    tuned = not transforming() and (on_cpu or jax.default_backend() == "cpu")
    program = _jitted(function, static, signature, optimise, options, tuned)
    if transforming() or not on_cpu:
        return functools.partial(program, numbers)
    device = _cpu()
    with jax.default_device(device):  # numbers that are already there need no copy at each call
        numbers = jax.device_put(numbers)

    def call(*args: PyTree) -> PyTree:
        with jax.default_device(device):
            return program(numbers, *args)

    return call


def for_each(
    function: Callable[..., Any], trees: Sequence[PyTree], signature: str, capacity: int
) -> PyTree:
    """`function` of each tree, stacked, from one compiled call. The trees differ only in numbers.

    It takes them one after another, and so gives the same bits as a call for each.

    Args:
        capacity: the most trees that a call is to take, so that fewer compile nothing anew.
    """
    numbers, statics = zip(*map(_split, trees), strict=True)
    if len(set(statics)) > 1:
        raise ValueError("The trees differ in more than their numbers")
    padded = numbers + numbers[:1] * (capacity - len(numbers))
    stacked = jax.tree.map(lambda *rows: np.array(rows), *padded)
    results = compiled(_in_turn, _Task(function, statics[0]), signature)(stacked, len(trees))
    return jax.tree.map(lambda rows: np.asarray(rows)[: len(trees)], results)


def _in_turn(task: "_Task", stacked: dict[str, Any], count: Array) -> PyTree:
    one = jax.jit(_of_numbers(task.function, task.static), inline=True)  # so it is traced once

    def row(k: Array | int) -> dict[str, Any]:
        return jax.tree.map(lambda rows: rows[k], stacked)

    def with_row(k: Array, results: PyTree) -> PyTree:
        return jax.tree.map(lambda rows, new: rows.at[k].set(new), results, one(row(k)))

    capacity, shapes = len(stacked["float"]), one.eval_shape(row(0))
    empty = jax.tree.map(lambda one: jnp.zeros((capacity, *one.shape), one.dtype), shapes)
    return jax.lax.fori_loop(0, count, with_row, empty)


def _cpu() -> jax.Device | None:
    """The device of our engines, whose sums repeat bit for bit. None if the user has barred it."""
    has_cpu = "cpu" in (jax.config.values["jax_platforms"] or "cpu")
    return jax.local_devices(backend="cpu")[0] if has_cpu else None


def signature_of(
    function: Callable[..., Any], first: PyTree, *args: PyTree, known: Signatures | None = None
) -> str:
    """A digest of what `function(first, *args)` computes, whatever the numbers in its arguments.

    The function is traced anew, which sees every edit wherever it was made. The package's own
    models read nothing that a user edits, so they are not traced, and their signature is empty.

    Args:
        known: signatures to reuse and add to, for as long as no code can change, as in one sweep.
    """
    if _is_the_packages_own(first):
        return ""
    numbers, static = _split(first)
    leaves, structure = jax.tree.flatten((numbers, args))
    key = function, static, structure, tuple(map(np.shape, leaves))
    known = {} if known is None else known
    if key not in known:
        trace = traced(function, first, *args)
        known[key] = digest(trace) + (CALLS_PYTHON if _calls_python(trace.jaxpr) else "")
    return known[key]


def _calls_python(jaxpr: Jaxpr) -> bool:
    return any(
        "callback" in operation.params
        or any(map(_calls_python, jaxprs_in_params(operation.params)))
        for operation in jaxpr.eqns
    )


def traced(function: Callable[..., Any], first: PyTree, *args: PyTree) -> ClosedJaxpr:
    """The operations of `function(first, *args)`, traced anew."""
    numbers, static = _split(first)
    return jax.make_jaxpr(_of_numbers(function, static))(numbers, *args)


def reads(function: Callable[[Any], PyTree], argument: Any) -> bool:
    """Whether the result of `function` is computed from its `argument`, an array."""
    jaxpr = jax.make_jaxpr(function)(argument).jaxpr
    return not computed_from_inputs(jaxpr).isdisjoint(map(id, jaxpr.outvars))


def computed_from_inputs(jaxpr: Jaxpr) -> set[int]:
    """The `id` of each of a trace's values that is not a constant."""
    reached = set(map(id, jaxpr.invars))
    for operation in jaxpr.eqns:
        if not reached.isdisjoint(map(id, operation.invars)):
            reached.update(map(id, operation.outvars))
    return reached


def transforming() -> bool:
    """Whether this call is inside one of JAX's transformations, such as jit, grad or vmap."""
    now = get_opaque_trace_state()
    with jax.core.eval_context():
        return now != get_opaque_trace_state()


def _is_the_packages_own(tree: PyTree) -> bool:
    """Whether `tree` holds only numbers, text and swarmlab's classes with their own methods."""
    parts: list[object] = []

    def note_class(node: object) -> bool:
        """`is_leaf` is JAX's one way to visit the inner nodes of a tree."""
        if isinstance(node, eqx.Module):
            for cls in type(node).__mro__[: type(node).__mro__.index(eqx.Module)]:
                methods = [m for k, m in vars(cls).items() if callable(m) and k not in _PYTHONS]
                parts.extend([cls, *(getattr(method, "__func__", method) for method in methods)])
        return False

    leaves = jax.tree.leaves(tree, is_leaf=note_class)
    plain = all(eqx.is_array_like(leaf) or isinstance(leaf, str) for leaf in leaves)
    return plain and all(str(getattr(p, "__module__", "")).startswith("swarmlab.") for p in parts)


class _Static(NamedTuple):
    """A tree without its numbers. A slot is a number's kind and place, or "" and a static leaf."""

    structure: PyTreeDef
    slots: tuple[tuple[str, Any], ...]


@dataclasses.dataclass(frozen=True)
class _Task:
    """A function, and what its trees share. To JAX it is one static leaf."""

    function: Callable[..., Any]
    static: _Static


def _split(tree: PyTree) -> tuple[dict[str, Any], _Static]:
    """Single numbers are packed into two arrays, since each argument of a call has its price."""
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
    arrays = {"float": np.array(packed["float"], float), "int": np.array(packed["int"], np.int64)}
    return packed | arrays, _Static(structure, tuple(slots))


def _of_numbers(function: Callable[..., Any], static: _Static) -> Callable[..., Any]:
    """A new function, which JAX has never traced, that takes the numbers of a split tree."""

    def run(numbers: dict[str, Any], *args: PyTree) -> PyTree:
        leaves = [numbers[kind][at] if kind else at for kind, at in static.slots]
        try:
            return function(jax.tree.unflatten(static.structure, leaves), *args)
        except jax.errors.UnexpectedTracerError as error:
            raise TypeError(f"This model {KEEPS_VALUES}") from error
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
                "mates.sum(number, vectors), and bring in an array per animal with mates.own(x) or "
                f"mates.theirs(x). JAX said: {error}"
            ) from error

    run.__name__ = function.__name__
    return run


@functools.lru_cache(maxsize=256)
def _jitted(
    function: Callable[..., Any],
    static: _Static,
    _signature: str,
    optimise: bool,
    further: XlaOptions,
    tuned: bool,
) -> Callable[..., Any]:
    """`_signature` is not used, except that an edited model then misses this cache."""
    if not tuned:
        return jax.jit(_of_numbers(function, static))
    options = _known(_OPTIONS + further + (() if optimise else _UNOPTIMISED))
    return jax.jit(_of_numbers(function, static), compiler_options=dict(options))


@functools.cache
def _known(options: XlaOptions) -> XlaOptions:
    """Those of the options that this XLA has. Usually one trial shows that it has them all."""
    try:
        jax.jit(jax.lax.optimization_barrier, compiler_options=dict(options)).lower(0).compile()
    except jax.errors.JaxRuntimeError:
        if len(options) > 1:
            return tuple(option for option in options if _known((option,)))
        message = "This JAX lacks the option %s, so swarmlab may be slower than usual."
        logging.getLogger("swarmlab").warning(message, options[0][0])
        return ()
    return options
