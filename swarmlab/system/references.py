"""What a user's function refers to outside itself: its closure, its globals and its helpers."""

import dis
import functools
import inspect
import sysconfig
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType

_INSTALLED = tuple(sysconfig.get_paths()[kind] for kind in ("stdlib", "purelib", "platlib"))


def is_users(thing: object) -> bool:
    """Whether a function, class or module is the user's, and not a part of an installed library."""
    name = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", None)
    if str(name).partition(".")[0] == "swarmlab":
        return False
    if isinstance(thing, FunctionType):
        return not thing.__code__.co_filename.startswith((*_INSTALLED, "<frozen"))
    module = inspect.getmodule(thing)
    if module is None or name == "__main__":
        return True
    return not str(getattr(module, "__file__", None) or _INSTALLED[0]).startswith(_INSTALLED)


def nested(code: CodeType) -> Iterator[CodeType]:
    """A function's code, and that of every function, lambda and comprehension inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def names_in(code: CodeType) -> set[str]:
    """The globals and the attributes that a function's code mentions."""
    return {name for part in nested(code) for name in part.co_names}


def referred_to(function: FunctionType) -> dict[str, object]:
    """The values that a function's names stand for at present, by dotted name.

    A module is followed to the attribute that is read, as in `np.random.normal`.
    """
    variables = inspect.getclosurevars(function).nonlocals
    found: dict[str, object] = {}
    for code in nested(function.__code__):
        name = ""  # of the value that the last instruction loaded, if it is one of ours
        for instruction in dis.get_instructions(code):
            kind, word = instruction.opname, instruction.argval
            if kind == "EXTENDED_ARG":
                continue
            if kind in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(found.get(name), ModuleType):
                module, name = found.pop(name), f"{name}.{word}"
                found[name] = getattr(module, word, None)
            elif kind in ("LOAD_GLOBAL", "LOAD_NAME") and word in function.__globals__:
                name, found[word] = word, function.__globals__[word]
            elif kind == "LOAD_DEREF" and word in variables:
                name, found[word] = word, variables[word]
            else:
                name = ""
    return found


def functions_from(roots: list[object]) -> Iterator[FunctionType]:
    """The user's functions among `roots`, and those that they refer to, however indirectly."""
    seen, waiting = set(), list(roots)
    while waiting:
        thing = waiting.pop()
        if isinstance(thing, functools.partial):
            waiting += [thing.func, *thing.args, *thing.keywords.values()]
            continue
        function = inspect.unwrap(thing) if callable(thing) else None
        if isinstance(function, FunctionType) and function not in seen and is_users(function):
            seen.add(function)
            waiting += referred_to(function).values()
            yield function
