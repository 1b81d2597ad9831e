"""Python source that repeats what an explorer has done."""

import ast
import builtins
import functools
import re
from collections.abc import Mapping
from typing import Any

from swarmlab import measure, models
from swarmlab.core.model import Model
from swarmlab.core.parameters import Parameters, describe, flattened
from swarmlab.core.state import State
from swarmlab.simulation.options import RunOptions


def script(model: Model, lines: list[str]) -> str:
    """A whole program, which makes `model` and then runs the lines."""
    text = "\n".join(["import swarmlab as sl", "", f"model = {source(model)}", *lines])
    if "functools.partial(" in text:
        text = f"import functools\n{text}"
    text, nameless = re.subn(r"(?<![.'])(<lambda>|\bpartial\b)(?!')", "...", text)
    if own := _undefined(text):
        text = f"# First define your own {', '.join(own)}.\n{text}"
    return f"# Put your own function in place of each ...\n{text}" if nameless else text


def _undefined(text: str) -> list[str]:
    """The names that a program uses but does not make."""
    try:
        names = [node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Name)]
    except SyntaxError:  # a value of the user's own has no form as code
        return []
    made = {name.id for name in names if isinstance(name.ctx, ast.Store)}
    return sorted({name.id for name in names} - made - {"sl", "functools", *dir(builtins)})


def source(value: object) -> str:
    """A value as code. A function or a class of the user's own stands as its name."""
    if isinstance(value, State):
        return _state(value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {source(part)}" for key, part in value.items()) + "}"
    if isinstance(value, functools.partial):
        named = [f"{name}={source(part)}" for name, part in value.keywords.items()]
        return f"functools.partial({', '.join([*map(source, (value.func, *value.args)), *named])})"
    text = describe(value)
    if callable(value) and not isinstance(value, Parameters):
        return f"sl.measure.{text}" if getattr(measure, text, None) is value else text
    text = re.sub(r"\b(Disc|Rectangle|Learnt)\(", r"sl.\1(", text)
    return re.sub(rf"\b({'|'.join(dir(models))})\(", r"sl.models.\1(", text)


def keywords(options: RunOptions, **others: Any) -> list[str]:
    """`name=value` for the options that are not at their defaults, and for any `others`."""
    usual = RunOptions().parameters()
    given = {k: v for k, v in options.parameters().items() if describe(v) != describe(usual[k])}
    return [f"{k}={source(value)}" for k, value in (given | others).items() if value is not None]


def changes(before: Model, after: Model) -> dict[str, Any]:
    """The arguments of `replace` that turn one model into the other."""
    old, new = flattened(before), flattened(after)
    changed = {name for name in new if describe(new[name][1]) != describe(old[name][1])}
    weights = {name for name, (declared, _) in new.items() if declared.simplex}
    if changed & weights:  # any that were left out would be rescaled, and so rounded anew
        changed |= weights
    return {name: value for name, (_, value) in new.items() if name in changed}


def _state(state: State) -> str:
    arrays = f"{state.position.tolist()}, {state.velocity.tolist()}"
    variables = {name: values.tolist() for name, values in state.variables.items()}
    text = f"sl.State({arrays}, time={state.time}"
    if variables:
        text += f", variables={variables}"
    return re.sub(r"(?<![\w'])(nan|inf)\b", r"float('\1')", text) + ")"
