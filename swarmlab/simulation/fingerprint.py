"""A digest of what a value or a function would do, which is the same in every process."""

import argparse
import dataclasses
import dis
import functools
import hashlib
import inspect
import os
import sys
import sysconfig
import types
from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmlab.core.parameters import Parameters, identifying

_LIBRARIES = tuple(sysconfig.get_paths()[kind] for kind in ("stdlib", "purelib", "platlib"))
_LOGGING = {"append", "add", "extend", "put", "write"}


def fingerprint(value: Any) -> str:
    """Follows functions into their defaults, closures, globals and helpers, but not into libraries.

    Comments, docstrings and line numbers do not count. Code is read as bytecode, since a notebook
    cell has no lasting source, so the digest differs between minor versions of Python.
    """
    return hashlib.sha256(repr(_parts(value, [])).encode()).hexdigest()[:20]


def _followed(module: str | None) -> bool:
    if (module or "").split(".")[0] == "swarmlab":  # the engines have a revision number instead
        return str(module).startswith(("swarmlab.models.", "swarmlab.measure."))
    file = getattr(sys.modules.get(module or ""), "__file__", None)
    return module == "__main__" or (
        not file.startswith(_LIBRARIES) if file else module not in sys.modules
    )


def _parts(value: Any, trail: list[int]) -> Any:
    if value is None or isinstance(
        value, int | float | complex | str | bytes | range | slice | os.PathLike
    ):
        return repr(value.item() if isinstance(value, np.generic) else value)
    if id(value) in trail:
        return "itself"
    inner = functools.partial(_parts, trail=[*trail, id(value)])
    if isinstance(value, type | types.FunctionType) and not _followed(value.__module__):
        return value.__qualname__
    if isinstance(value, type):
        members = {
            k: v
            for k, v in vars(value).items()
            if k == "__call__" or not k.startswith(("__", "_abc"))
        }
        return inner(value.__bases__), inner(members)
    if isinstance(value, types.FunctionType):
        # A shipped model wraps a method to serve an added parameter, and that parameter's value
        # says whether the wrapper acts. So the code is still that of the released method.
        if value.__globals__.get("__name__", "").startswith("swarmlab.models."):
            value = inspect.unwrap(value)
        return inner(
            [_code(value.__code__), value.__defaults__, value.__kwdefaults__, _used(value)]
        )
    if isinstance(value, Mapping):
        return sorted((repr(key), inner(item)) for key, item in value.items())
    if isinstance(value, list | tuple | set | frozenset):
        parts = [inner(item) for item in value]
        return parts if isinstance(value, list | tuple) else sorted(parts, key=repr)
    if hasattr(value, "data_vars"):
        return inner(dict(value.variables))
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        return (
            inner(array.tolist())
            if array.dtype == object
            else (array.shape, hashlib.sha256(array.tobytes()).hexdigest())
        )
    return inner(_contents(value))


def _contents(value: Any) -> list[Any]:
    if isinstance(value, Parameters):
        return [type(value), identifying(value)]
    if dataclasses.is_dataclass(value):
        return [
            type(value),
            {field.name: getattr(value, field.name) for field in dataclasses.fields(value)},
        ]
    if isinstance(value, types.ModuleType):
        return [value.__name__]
    wrapped = (
        "__name__",
        "__wrapped__",
        "__func__",
        "__self__",
        "fget",
        "func",
        "args",
        "keywords",
    )
    plain = isinstance(value, types.SimpleNamespace | argparse.Namespace)
    own = getattr(value, "__dict__", {}) if _followed(type(value).__module__) or plain else {}
    return [type(value), own, [getattr(value, name, None) for name in wrapped]]


@functools.lru_cache(4096)
def _instructions(code: types.CodeType) -> list[dis.Instruction]:
    return [
        inner
        for step in dis.get_instructions(code)
        for inner in (
            _instructions(step.argval) if isinstance(step.argval, types.CodeType) else [step]
        )
    ]


def _code(code: types.CodeType) -> list[Any]:
    return [(step.opname, step.argval) for step in _instructions(code)]


def _used(function: types.FunctionType) -> dict[str, Any]:
    """The outside values that a function reads, leaving out counters and logs that it writes."""
    steps = _instructions(function.__code__)
    scope = {
        s.argval: function.__globals__.get(s.argval) for s in steps if s.opname == "LOAD_GLOBAL"
    }
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        scope[name] = cell.cell_contents if cell != types.CellType() else None
    for step, following, third in zip(steps, steps[1:], [*steps[2:], steps[-1]], strict=False):
        if not isinstance(step.argval, str) or step.argval not in scope:
            continue
        value, attribute = scope[step.argval], str(following.argval)
        if isinstance(value, types.ModuleType):
            if _followed(value.__name__):
                scope[f"{step.argval}.{attribute}"] = getattr(value, attribute, None)
        elif _writes(step, following, third):
            del scope[step.argval]
    return scope


def _writes(step: dis.Instruction, following: dis.Instruction, third: dis.Instruction) -> bool:
    """Whether these begin `x = ...`, `x.append(...)` or `x[k] += ...`."""
    if step.opname not in ("LOAD_GLOBAL", "LOAD_DEREF"):
        return step.opname in ("STORE_GLOBAL", "STORE_DEREF")
    if following.opname in ("LOAD_ATTR", "LOAD_METHOD"):
        return following.argval in _LOGGING
    return third.opname == "COPY" and third.argval == 2 and following.opname != "SWAP"
