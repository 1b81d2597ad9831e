"""Reading NumPy's pickles without running anything that they name.

Even NumPy's own constructors are not called, as an array of objects made from raw bytes could
point anywhere. A stand-in notes each one's arguments, and only arrays of plain values are built.
"""

import io
import pickle
import re
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np


class _Noted:
    """An array or a data type, as the pickle describes it."""

    def __init__(self, *arguments: Any, state: Any = None) -> None:
        self.arguments, self.state = arguments, state

    def __setstate__(self, state: Any) -> None:
        self.state = state


def _array(data: Any, kind: Any, shape: Any, order: str = "C", *_: Any) -> _Noted:
    return _Noted(state=(1, shape, kind, order == "F", data))


_ALLOWED: dict[str, Callable[..., Any]] = {
    "numpy.ndarray": _Noted,
    "numpy.dtype": _Noted,
    "numpy.core.multiarray._reconstruct": _Noted,
    "numpy.core.multiarray.scalar": lambda kind, data: _array(data, kind, ()),
    "numpy.core.numeric._frombuffer": _array,
    "_codecs.encode": lambda text, _: str.encode(text, "latin1"),
    "builtins.bytes": lambda: b"",
    "builtins.set": set,
    "builtins.frozenset": frozenset,
    "collections.OrderedDict": dict,
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        key = f"{module}.{name}".replace("numpy._core", "numpy.core").replace(
            "__builtin__", "builtins"
        )
        if key not in _ALLOWED:
            raise ValueError(
                f"This pickle holds {module}.{name}, and is refused since that could run code. "
                "Only arrays and plain containers are read. Export the tracks as HDF5 or CSV."
            )
        return lambda *arguments: _ALLOWED[key](*arguments)  # a new one, which BUILD cannot spoil


def built(value: Any) -> Any:
    """The array or number that `value` stands for, or else `value`."""
    if not isinstance(value, _Noted):
        return value
    _, shape, kind, fortran, data = value.state
    if not re.fullmatch(r"[biufSUO]\d+", code := kind.arguments[0]):
        raise ValueError(
            f"This pickle holds an array of the unusual type {code!r}, and is refused."
        )
    if code.startswith("O"):
        return list(data) if shape else data[0]
    array = np.frombuffer(data, np.dtype(code).newbyteorder(kind.state[1]))
    return array.reshape(shape, order="F" if fortran else "C")


def load(path: Path) -> Any:
    """An .npy file's array, or what a pickle holds. A dict's values are built too."""
    with path.open("rb") as file:
        if file.read(6) == np.lib.format.MAGIC_PREFIX:
            version = file.read(2)
            header = (
                np.lib.format.read_array_header_1_0
                if version[0] == 1
                else np.lib.format.read_array_header_2_0
            )
            if not header(file)[2].hasobject:
                return np.load(path, mmap_mode="r", allow_pickle=False)
        else:
            file.seek(0)
        return _unpickled(file)


def loads(data: bytes) -> Any:
    """What a pickle in memory holds."""
    return _unpickled(io.BytesIO(data))


def _unpickled(file: IO[bytes]) -> Any:
    try:
        content = built(_Unpickler(file).load())
        return {k: built(v) for k, v in content.items()} if type(content) is dict else content
    except (pickle.UnpicklingError, EOFError, TypeError, AttributeError, LookupError) as error:
        raise ValueError(f"This pickle is cut short or damaged: {error}") from None
