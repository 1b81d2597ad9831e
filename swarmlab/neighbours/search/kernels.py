"""How the search kernels are compiled: once, cached on disk, and free of the GIL.

A kernel's tuple `axes` has one entry per dimension, so that each dimension compiles on its own.
Kernels use plain loops where they can, since each of NumPy's functions adds to that first wait.
"""

import functools
import uuid
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.core.types import unliteral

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
    """Compile a kernel, or a C function. If no cache can be written, each process does so anew."""
    # numba notices an edit only in a kernel's own file, though it compiles in the helpers of
    # other files. It names the cache after the function, so this name covers them all.
    function.__qualname__ += f"_{_SOURCES}_{machine.processor()}"
    compiler = functools.partial(numba.cfunc, c_signature) if c_signature else _njit
    try:
        kernel: Any = compiler(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        advice = "Set NUMBA_CACHE_DIR to a folder that it can write in."
        warnings.warn(f"numba cannot cache, so it compiles anew. {advice}", RuntimeWarning, 1)
        return compiler(**_OPTIONS)(function)
    # numba numbers a kernel's variants as it saves them, so two processes that save different ones
    # at once can take one number. The index would then lead to the other's code.
    files = kernel._cache._cache_file
    files._data_name = lambda _: f"{files._index_name}.{uuid.uuid4().hex}.nbc"
    return kernel


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that is cached as a part of the kernels that call it.

    It has no wrapper for Python, which would be slow to compile. **A call from Python crashes.**
    """
    return _njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function)


def inner(function: Callable[..., Any]) -> Any:
    """Compile a helper that allocates nothing. Without reference counting, a call costs nothing."""
    return helper(function, forceinline=True, _nrt=False)


def _njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """As `numba.njit`, which alone would compile a function again for each constant it is given."""

    def compile_lazily(function: Callable[..., Any]) -> Any:
        kernel: Any = numba.njit(**options | {"no_cfunc_wrapper": True})(function)
        typed = kernel.get_call_template
        kernel.get_call_template = lambda args, named: typed(tuple(map(unliteral, args)), named)
        return kernel

    return compile_lazily


@inner
def extent(x: Array, axis: int) -> tuple[float, float]:
    """The least and the greatest coordinate along an axis."""
    low, high = np.inf, -np.inf
    for i in range(len(x)):
        low, high = min(low, x[i, axis]), max(high, x[i, axis])
    return low, high


class _Notice(event.Listener):
    """Tells the user, once, why a first search takes so long."""

    given = False

    def on_start(self, compiling: event.Event) -> None:
        ours = compiling.data["dispatcher"].py_func.__module__.startswith(__package__)
        if ours and not self.given:
            self.given = True
            progress.tell("Compiling a neighbour search. This takes some seconds, but only once.")

    def on_end(self, compiling: event.Event) -> None:
        pass


_NOTICE = _Notice()
event.register("numba:compile", _NOTICE)
