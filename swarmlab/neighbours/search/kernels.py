"""How the search kernels are compiled: once, cached on disk, and free of the GIL.

A kernel's tuple `axes` has one entry per dimension, so that each dimension compiles on its own.
Kernels use plain loops where they can, since each of NumPy's functions adds to that first wait.
"""

import functools
import inspect
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, overload

from swarmlab.core.box import Box, lengths
from swarmlab.system import machine, progress

Array = np.ndarray
Axes = tuple[int, ...]
Sides = tuple[float, ...]  # of the periodic box along x, y and z, with 0 for an open axis
# Index arrays are unsigned, so that indexing with their entries needs no test for a negative.
u32, i64 = np.uint32, np.int64
ROW = 8  # mates in a row of links: longer rows sum faster, but hold more padding
_OPTIONS = {"nogil": True, "error_model": "numpy"}
_SOURCES = zlib.crc32(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py"))))


def three_sides(box: Box, dimension: int) -> Sides:
    """A box in the one form that the kernels take."""
    return (*lengths(box, dimension).tolist(), 0.0, 0.0)[:3]


def outer(function: Callable[..., Any], c_signature: str = "") -> Any:
    """Compile a kernel that Python or another kernel can call, or else a C function.

    In one dimension, all calls of a kernel must give it the same types. numba numbers a function's
    variants as it saves them, so two processes that save different ones at once can take one
    number, and one of them then leads to the other's code.
    """
    if c_signature:
        return _cached(functools.partial(numba.cfunc, c_signature), function)
    names = list(inspect.signature(function).parameters)
    if "axes" not in names:
        return _cached(numba.njit, function)
    axes = names.index("axes")
    in_dimension = {d: _cached(numba.njit, function, f"_{d}d") for d in (1, 2, 3)}

    @functools.wraps(function)
    def kernel(*args: Any) -> Any:
        return in_dimension[len(args[axes])](*args)

    @overload(kernel, strict=False)
    def within_a_kernel(*types: Any) -> Callable[..., Any]:
        compiled = in_dimension[len(types[axes])]
        return lambda *args: compiled(*args)

    return kernel


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function as a part of the kernels that call it. Python calls it uncompiled."""

    # `numba.njit` would compile it again for each constant that it is given.
    @overload(function, jit_options=_OPTIONS | options, strict=False)
    def within_a_kernel(*types: Any) -> Callable[..., Any]:
        _announce()  # numba comes here only if the kernel is not on disk
        return function

    return function


def inner(function: Callable[..., Any]) -> Any:
    """Compile a helper into the body of its caller, so that a call costs nothing."""
    return helper(function, forceinline=True)


def _cached(compiler: Callable[..., Any], function: Any, suffix: str = "") -> Any:
    """Compile a function, and keep it on disk. Where that fails, each process compiles anew."""
    copy = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    # numba notices an edit only in a kernel's own file, though it compiles in the helpers of
    # other files. It names the cache after the function, so this name covers them all.
    copy.__qualname__ = f"{function.__qualname__}{suffix}_{_SOURCES}_{machine.processor()}"
    try:
        return compiler(cache=True, **_OPTIONS)(copy)
    except RuntimeError:
        advice = "Set NUMBA_CACHE_DIR to a folder that it can write in."
        warnings.warn(f"numba cannot cache, so it compiles anew. {advice}", RuntimeWarning, 1)
        return compiler(**_OPTIONS)(copy)


@functools.cache
def _announce() -> None:
    """Tell the user, once, why a first search takes so long."""
    progress.tell("Compiling a neighbour search. This takes some seconds, but only once.")


def borrowed(array: Array) -> Array:
    """A view of a contiguous array whose references numba does not count, which is faster.

    **It does not keep the array alive.** Borrow only an argument, which the caller holds, and do
    not return the view.
    """
    return array


@overload(borrowed, jit_options={"forceinline": True}, strict=False)
def _borrowed_in_a_kernel(array: Any) -> Callable[..., Any]:
    return lambda array: numba.carray(_pointer(array.ctypes.data), array.shape, array.dtype)


@intrinsic
def _pointer(_: Any, address: Any) -> tuple[Any, Callable[..., Any]]:
    """An integer as a pointer."""

    def cast(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

    return numba.types.voidptr(address), cast


@inner
def extent(x: Array, axis: int) -> tuple[float, float]:
    """The least and the greatest coordinate along an axis."""
    low, high = np.inf, -np.inf
    for i in range(len(x)):
        low, high = min(low, x[i, axis]), max(high, x[i, axis])
    return low, high
