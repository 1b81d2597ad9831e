"""A digest of a user's function with all that it refers to, which is the same in every process."""

import dis
import hashlib
import importlib
import inspect
import io
import pickle
import sys
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from swarmlab.system import references

_READ_ANY_NAME = {"eval", "exec", "globals", "__import__", "import_module"}


def fingerprint(thing: object) -> str | None:
    """A text that changes with the code of `thing`, and with its closure, globals and helpers.

    It is None if some of those cannot be written down, as an open file cannot.
    """
    file = io.BytesIO()
    try:
        _Writer(file).dump(thing)
    except Exception:  # a user's object may raise anything as it is pickled
        return None
    return hashlib.sha256(file.getvalue()).hexdigest()[:20]


class _Writer(pickle.Pickler):
    """Writes data as `pickle` does, but the user's code by its content, and not by its name."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=4)
        self.fast = True  # or else the bytes would depend on which equal objects are one object
        self._seen: dict[int, tuple[int, object]] = {}

    def persistent_id(self, thing: Any) -> list[object] | None:
        """What to write in place of `thing`, or None to write that itself."""
        if isinstance(thing, set | frozenset):  # whose order differs from process to process
            return ["set", sorted(thing, key=repr)]
        if isinstance(thing, CodeType):
            names = thing.co_names, thing.co_varnames[: thing.co_argcount + thing.co_kwonlyargcount]
            return [thing.co_code, thing.co_consts, thing.co_exceptiontable, *names]
        if isinstance(thing, MethodType):
            return [thing.__func__, thing.__self__]
        if isinstance(thing, property):
            return [thing.fget]
        if not isinstance(thing, FunctionType | type | ModuleType):
            # This sees through jax.jit, functools.cache, staticmethod and the like.
            is_wrapper = (callable(thing) or type(thing) is classmethod) and _is_a_librarys(thing)
            return [thing.__wrapped__] if is_wrapper and hasattr(thing, "__wrapped__") else None
        if isinstance(thing, type) and not references.is_users(thing):
            return None
        if id(thing) in self._seen:  # code may refer to itself
            return ["again", self._seen[id(thing)][0]]
        self._seen[id(thing)] = len(self._seen), thing
        return _of_users_code(thing) if references.is_users(thing) else _of_a_library(thing)


def _is_a_librarys(thing: object) -> bool:
    return not references.is_users(type(thing))


def _of_a_library(thing: Any) -> list[object]:
    """Its name and version, and for a function that was made for the user, what it was made of."""
    module = thing.__name__ if isinstance(thing, ModuleType) else str(thing.__module__)
    version = getattr(sys.modules.get(module.partition(".")[0]), "__version__", "")
    if isinstance(thing, ModuleType):
        return [module, str(version)]
    closure = inspect.getclosurevars(thing).nonlocals
    return [module, str(version), thing.__code__.co_qualname, dict(closure)]


def _of_users_code(thing: FunctionType | type | ModuleType) -> list[object]:
    if not isinstance(thing, FunctionType):
        members = {name: value for name, value in vars(thing).items() if _is_written(name, value)}
        return [thing.__name__, getattr(thing, "__bases__", ()), members]
    if _READ_ANY_NAME & references.names_in(thing.__code__):
        raise pickle.PicklingError("There is no telling what this function reads")
    parts = references.nested(thing.__code__)
    steps = [step for part in parts for step in dis.get_instructions(part)]
    imported = [importlib.import_module(s.argval) for s in steps if s.opname == "IMPORT_NAME"]
    defaults = thing.__defaults__, thing.__kwdefaults__
    return [thing.__code__, defaults, vars(thing), references.referred_to(thing), imported]


def _is_written(name: str, member: object) -> bool:
    """Whether the user wrote this member of a class or a module, and Python did not add it."""
    if not name.startswith(("__", "_abc")):
        return True
    function = inspect.unwrap(member) if isinstance(member, FunctionType) else None
    return function is not None and "__create_fn__" not in function.__code__.co_qualname
