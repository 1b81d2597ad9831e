"""Warnings, as a model's class is defined, of parts of it that would silently do nothing."""

import dataclasses
import difflib
import inspect
import types
from collections.abc import Iterator

# Each hook that belongs to some kinds of model only, and what to do in the other kinds.
_ELSEWHERE = {
    "noisy": "A Discrete model draws its noise in step, from that method's key.",
    "noisy_rates": "A Discrete model draws its noise in step, from that method's key.",
    "rates": "A Discrete model sets its variables in step, with state.replace.",
    "step": "Only a Discrete model has a step.",
    "velocity": "Only a FirstOrder model has a velocity method.",
    "acceleration": "Only a SecondOrder model has an acceleration method.",
}


def shadowed_parameters(cls: type) -> Iterator[str]:
    """A message for each inherited parameter that the class sets without an annotation."""
    bases = filter(dataclasses.is_dataclass, cls.__bases__)
    inherited = {field.name for base in bases for field in dataclasses.fields(base)}
    for name in sorted(inherited & vars(cls).keys() - inspect.get_annotations(cls).keys()):
        yield (
            f"{cls.__name__} sets {name} without an annotation, so the inherited default still "
            f"applies. Write `{name}: float = swarmlab.parameter(...)`, or pass {name}= when you "
            "build the model."
        )


def unused_hooks(cls: type, hooks: set[str]) -> Iterator[str]:
    """A message for each member that nothing uses, and whose name is nearly that of a hook."""
    if cls.__module__.startswith("swarmlab."):
        return
    used: set[str] = set()
    for base in cls.__mro__:
        if not base.__module__.startswith(("swarmlab.", "equinox.")):
            for member in vars(base).values():
                function = getattr(member, "fget", member)  # a property holds its function there
                used.update(_names_in(getattr(function, "__code__", None)))
    fields = inspect.get_annotations(cls).keys()
    is_meant = "noisy_rates" in (hooks & vars(cls).keys()) - fields - used
    if is_meant and not takes_arguments(getattr(cls, "noisy_rates", None), 3):
        yield f"{cls.__name__}.noisy_rates is never called. It must take (self, rates, dt, key)."
    for name in sorted(vars(cls).keys() - fields - hooks - used):
        close = difflib.get_close_matches(name, hooks, 1, 0.8)
        if name.startswith("_") or any(hasattr(base, name) for base in cls.__bases__):
            continue
        if name in _ELSEWHERE and inspect.isfunction(vars(cls)[name]):
            yield f"{cls.__name__}.{name} is never called. {_ELSEWHERE[name]}"
        elif close and close[0] not in vars(cls):
            yield f"{cls.__name__}.{name} is never used. Did you mean {close[0]!r}?"


def takes_arguments(method: object, count: int) -> bool:
    """Whether it is a method that can be called with this many arguments, besides `self`."""
    if not inspect.isfunction(method):
        return False
    try:
        inspect.signature(method).bind(*range(count + 1))
    except TypeError:
        return False
    return True


def _names_in(code: object) -> Iterator[str]:
    """The attributes and globals that compiled code mentions, in its inner functions too."""
    if isinstance(code, types.CodeType):
        yield from code.co_names
        for constant in code.co_consts:
            yield from _names_in(constant)
