"""Refusing, as a model's class is defined, the parts of it that would silently do nothing."""

import difflib
import inspect

from swarmlab.system.references import names_in

# Each hook that belongs to some kinds of model only, and what to do in the other kinds.
_ELSEWHERE = {
    "noisy": "A Discrete model draws its noise in step, from that method's key.",
    "noisy_rates": "A Discrete model draws its noise in step, from that method's key.",
    "rates": "A Discrete model sets its variables in step, with state.replace.",
    "step": "Only a Discrete model has a step.",
    "velocity": "Only a FirstOrder model has a velocity method.",
    "acceleration": "Only a SecondOrder model has an acceleration method.",
}
_IF_MEANT = "If it is your own, begin its name with an underscore."


def check_hooks(cls: type, hooks: dict[str, object]) -> None:
    """Refuse a hook of the wrong form, and an unused member whose name is nearly that of a hook.

    Args:
        hooks: the methods and settings that this kind of model can override, by name.
    """
    fields = inspect.get_annotations(cls).keys()
    methods = {name for name in hooks if inspect.isfunction(hooks[name])}
    for name in sorted(methods & (vars(cls).keys() | fields)):
        _check_form(cls, name, hooks[name], is_field=name in fields)
    used = {name for base in cls.__mro__ for name in _mentioned_in(base)}
    for name in sorted(vars(cls).keys() - hooks.keys() - used):
        if name.startswith("_") or any(hasattr(base, name) for base in cls.__bases__):
            continue
        is_method = inspect.isfunction(vars(cls)[name])
        if is_method and name in _ELSEWHERE:
            raise TypeError(f"{cls.__name__}.{name} is never called. {_ELSEWHERE[name]}")
        if name in fields and not name.startswith("usual_"):
            continue  # it is a parameter
        alike = methods if is_method else hooks.keys() - methods
        for meant in difflib.get_close_matches(name, alike - vars(cls).keys(), 1, 0.8):
            hint = f"Did you mean {meant!r}? {_IF_MEANT}"
            raise TypeError(f"{cls.__name__}.{name} is never used. {hint}")


def _check_form(cls: type, name: str, hook: object, is_field: bool) -> None:
    arguments = list(inspect.signature(hook).parameters)  # type: ignore[arg-type]
    wrong = f"{cls.__name__}.{name} must be a method that takes ({', '.join(arguments)})"
    if is_field or not callable(getattr(cls, name)):
        raise TypeError(f"{wrong}. Give yours another name.")
    if inspect.isfunction(vars(cls)[name]):
        try:
            inspect.signature(getattr(cls, name)).bind(*arguments)
        except TypeError:
            raise TypeError(f"{wrong}. If yours is a helper, give it another name.") from None


def _mentioned_in(cls: type) -> set[str]:
    """The names that the methods of a user's class mention."""
    if cls.__module__.startswith(("swarmlab.", "equinox.")):
        return set()
    members = [getattr(member, "fget", member) for member in vars(cls).values()]  # of a property
    functions = filter(inspect.isfunction, members)
    return {name for function in functions for name in names_in(function.__code__)}
