"""How the search kernels are compiled: once, cached on disk, and free of the GIL.

A kernel's tuple `axes` has one entry per dimension, so that each dimension compiles on its own.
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

from swarmlab.core.box import Box, lengths
from swarmlab.system import machine

Array = np.ndarray
Axes = tuple[int, ...]
Sides = tuple[float, ...]  # of the periodic box along x, y and z, with 0 for an open axis
# Index arrays are unsigned, so that indexing with their entries needs no test for a negative.
u32, i64 = np.uint32, np.int64
ROW = 8  # mates in a row of links: longer rows sum faster, but hold more padding
_SOURCES = zlib.crc32(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py"))))


def three_sides(box: Box, dimension: int) -> Sides:
    """A box in the one form that the kernels take."""
    return (*lengths(box, dimension).tolist(), 0.0, 0.0)[:3]


def outer(function: Callable[..., Any], c_signature: str = "", **options: Any) -> Any:
    """Compile a kernel, or a C function. If no cache can be written, each process does so anew."""
    # numba notices an edit only in a kernel's own file, though it compiles in the helpers of
    # other files. It names the cache after the function, so this name covers them all.
    function.__qualname__ += f"_{_SOURCES}_{machine.processor()}"
    options |= {"nogil": True, "error_model": "numpy"}
    compiler = functools.partial(numba.cfunc, c_signature) if c_signature else numba.njit
    try:
        kernel: Any = compiler(cache=True, **options)(function)
    except RuntimeError:
        advice = "Set NUMBA_CACHE_DIR to a folder that it can write in."
        warnings.warn(f"numba cannot cache, so it compiles anew. {advice}", RuntimeWarning, 1)
        return compiler(**options)(function)
    # numba numbers a kernel's variants as it saves them, so two processes that save different ones
    # at once can take one number. The index would then lead to the other's code.
    files = kernel._cache._cache_file
    files._data_name = lambda _: f"{files._index_name}.{uuid.uuid4().hex}.nbc"
    return kernel


def inner(function: Callable[..., Any]) -> Any:
    """Compile a helper that allocates nothing. Without reference counting, a call costs nothing."""
    return outer(function, forceinline=True, _nrt=False)
