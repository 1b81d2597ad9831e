"""Search kernels as C functions, which a compiled loop calls without going back to Python.

XLA calls such a function with one address, that of the `XLA_FFI_CallFrame` in its header `c_api.h`.
The layout is stable within a version of the interface. XLA refuses a version that it has dropped,
and runs then search from Python.

JAX's `buffer_callback` would need none of this. But JAX keeps no program with a callback on disk,
which more than doubles the wait for a first run.
"""

import functools
import sys
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numba
import numpy as np
from numba.extending import intrinsic

from swarmlab.core.geometry import Scalar
from swarmlab.core.links import Links
from swarmlab.neighbours.search import cells, mesh
from swarmlab.neighbours.search.kernels import ROW, Array, Axes, helper, outer

_VERSION = 0, 3
# Places of fields in the header's structs, counted in words of 64 bits.
_EXTENSION, _ARGUMENTS, _RESULTS = 1, 5, 10  # in a call frame
_COUNT, _BUFFERS = 2, 4  # in the list of arguments, or of results
_TYPE, _DATA, _RANK, _SHAPE = 2, 3, 4, 5  # in a buffer
_KIND, _METADATA = 1, 3  # in an extension
_VERSION_FIELD = 3  # in the metadata
_ASKS_FOR_VERSION = 1  # a kind of extension
_BOOL, _INT32, _FLOAT64 = 1, 4, 12  # the types of a buffer
_ENUM = 0xFFFFFFFF  # a kind or a type takes only the lower half of its word
_NO_ERROR = 0
Handler = Callable[[int], int]


def links(
    search: Callable[[Axes], Handler], position: jax.Array, settings: Sequence[Scalar], like: Links
) -> tuple[Links, jax.Array]:
    """Call a search from compiled code: for its pairs, in lists `like` these, and if it found them.

    It has not found them if they do not fit, or if it gave up.
    """
    name = _target(search, position.shape[1])
    if name is None or like.mate.shape[1:] != (ROW,):
        return like, jnp.array(False)
    indices = [jax.ShapeDtypeStruct(one.shape, "int32") for one in (like.own, like.mate)]
    flags = [jax.ShapeDtypeStruct(shape, "bool") for shape in (position.shape[:1], ())]
    call = jax.ffi.ffi_call(name, indices + flags)
    own, mate, on_hull, found = call(position, jnp.array(settings, float))
    return Links(own, mate, None if like.on_hull is None else on_hull), found


def within(axes: Axes) -> Handler:
    """The cell list. Its settings are the radius, the band, and the three sides of the box."""

    def handler(frame: int) -> int:
        if not _answers_version(frame) and _is_sound(frame, len(axes), 6):
            x, given = _position(frame, axes), _array(frame, _ARGUMENTS, 1, np.float64, 6)
            band, sides = (given[1], given[2]), (given[3], given[4], given[5])
            own, mate, _ = _results(frame)
            rows = cells.fill(own, mate, x, given[0], band, sides, axes)
            _conclude(frame, rows, rows <= len(own))
        return _NO_ERROR

    return handler


def delaunay(axes: Axes) -> Handler:
    """The triangulation in open space. It has no settings."""

    def handler(frame: int) -> int:
        if not _answers_version(frame) and _is_sound(frame, len(axes), 0):
            x = _position(frame, axes)
            if not _is_finite(x):
                _conclude(frame, 0, False)
                return _NO_ERROR
            own, mate, on_hull = mesh.delaunay(x, axes)
            if 0 < len(own) <= _length(frame, _RESULTS, 0):  # it lists no row if it gave up
                results = _results(frame)
                _copy(own, results[0])
                _copy(mate.reshape(-1), results[1])
                _copy(on_hull, results[2])
                _conclude(frame, len(own), True)
            else:
                _conclude(frame, 0, False)
        return _NO_ERROR

    return handler


@functools.cache
def _target(search: Callable[[Axes], Handler], dimension: int) -> str | None:
    """The name under which XLA can call one of the searches above, or None if it cannot."""
    has_cpu = "cpu" in (jax.config.values["jax_platforms"] or "cpu")
    if not has_cpu or vars(numba.config)["DISABLE_JIT"] or sys.maxsize < 2**32:
        return None
    function = _c_function(search, dimension)
    name = f"swarmlab_{search.__name__}_{dimension}d"
    try:
        jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(function.ctypes), "cpu")
    except jax.errors.JaxRuntimeError:
        return None
    return name


@functools.cache  # which also keeps the machine code alive
def _c_function(search: Callable[[Axes], Handler], dimension: int) -> Any:
    handler = search(tuple(range(dimension)))
    handler.__qualname__ += f"_{dimension}d"  # it is saved as it is compiled, so under its own name
    return outer(handler, c_signature="int64(int64)")


@intrinsic
def _pointer(_: Any, address: Any) -> tuple[Any, Callable[..., Any]]:
    def cast(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

    return numba.types.voidptr(address), cast


@helper
def _word(address: int, place: int) -> int:
    return numba.carray(_pointer(address), place + 1, np.int64)[place]


@helper
def _answers_version(frame: int) -> bool:
    """XLA's first call asks only for the version of the interface."""
    extension = _word(frame, _EXTENSION)
    if not extension or _word(extension, _KIND) & _ENUM != _ASKS_FOR_VERSION:
        return False
    version = numba.carray(_pointer(_word(extension, _METADATA) + 8 * _VERSION_FIELD), 2, np.int32)
    version[0], version[1] = _VERSION
    return True


@helper
def _buffer(frame: int, side: int, number: int) -> int:
    """The address of an argument or a result."""
    return _word(_word(frame, side + _BUFFERS), number)


@helper
def _length(frame: int, side: int, number: int) -> int:
    """The length of a buffer's first axis, or 0 if it has none."""
    buffer = _buffer(frame, side, number)
    return _word(_word(buffer, _SHAPE), 0) if _word(buffer, _RANK) else 0


@helper
def _holds(frame: int, side: int, number: int, kind: int, count: int) -> bool:
    """Whether a buffer holds just so many entries of this type."""
    buffer, entries = _buffer(frame, side, number), 1
    for axis in range(_word(buffer, _RANK)):
        entries *= _word(_word(buffer, _SHAPE), axis)
    return _word(buffer, _TYPE) & _ENUM == kind and entries == count


@helper
def _is_sound(frame: int, dimension: int, settings: int) -> bool:
    """Whether every buffer is as a search expects. Until it answers, it then counts as failed."""
    if _word(frame, _ARGUMENTS + _COUNT) != 2 or _word(frame, _RESULTS + _COUNT) != 4:
        return False
    if not _holds(frame, _RESULTS, 3, _BOOL, 1):
        return False
    _array(frame, _RESULTS, 3, np.bool_, 1)[0] = False
    size, room = _length(frame, _ARGUMENTS, 0), _length(frame, _RESULTS, 0)
    return (
        _holds(frame, _ARGUMENTS, 0, _FLOAT64, size * dimension)
        and _holds(frame, _ARGUMENTS, 1, _FLOAT64, settings)
        and _holds(frame, _RESULTS, 0, _INT32, room)
        and _holds(frame, _RESULTS, 1, _INT32, room * ROW)
        and _holds(frame, _RESULTS, 2, _BOOL, size)
    )


@helper
def _array(frame: int, side: int, number: int, dtype: Any, shape: Any) -> Array:
    return numba.carray(_pointer(_word(_buffer(frame, side, number), _DATA)), shape, dtype)


@helper
def _position(frame: int, axes: Axes) -> Array:
    return _array(frame, _ARGUMENTS, 0, np.float64, (_length(frame, _ARGUMENTS, 0), len(axes)))


@helper
def _is_finite(x: Array) -> bool:
    total = 0.0
    for value in x.flat:
        total += abs(value)
    return total < 1e100


@helper
def _results(frame: int) -> tuple[Array, Array, Array]:
    """The buffers for `own`, for `mate` with its rows end to end, and for `on_hull`."""
    room = _length(frame, _RESULTS, 0)
    return (
        _array(frame, _RESULTS, 0, np.int32, room),
        _array(frame, _RESULTS, 1, np.int32, room * ROW),
        _array(frame, _RESULTS, 2, np.bool_, _length(frame, _RESULTS, 2)),
    )


@helper
def _conclude(frame: int, rows: int, found: bool) -> None:
    """Pad the links after these rows. A step reads even a failed search's, so those are cleared."""
    own, mate, _ = _results(frame)
    kept = rows if found else 0
    own[kept:] = 0
    mate[kept * ROW :] = 0
    _array(frame, _RESULTS, 3, np.bool_, 1)[0] = found


@helper
def _copy(values: Array, out: Array) -> None:
    for k in range(len(values)):  # numba takes seconds to compile an assignment to a slice
        out[k] = values[k]
