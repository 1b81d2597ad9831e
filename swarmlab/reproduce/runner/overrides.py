"""A notebook's parameters, and values given with -p, read by the type of each one's default."""

import ast
import contextlib
import warnings
from pathlib import Path
from typing import Any

import nbformat

from swarmlab.core import checks
from swarmlab.reproduce import papers

# These have flags of their own.
MANAGED = ("profile", "seed", "output")


def read(path: Path) -> nbformat.NotebookNode:
    """A paper's notebook, unless it lacks the parameters that `swarmlab figures` sets."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of cells with no id, which do no harm
            notebook = nbformat.reads(path.read_text(encoding="utf-8-sig"), as_version=4)
        names = defaults(notebook)
    except SyntaxError as error:
        cause = f"The parameters cell of {papers.shown(path)} is not plain Python: {error}"
        raise ValueError(cause) from None
    except (ValueError, TypeError, AttributeError, nbformat.ValidationError) as error:
        raise ValueError(f"{papers.shown(path)} is not a Jupyter notebook: {error!s:.80}") from None
    if missing := [name for name in MANAGED if name not in names]:
        raise ValueError(
            f"{papers.shown(path)} needs a cell with the tag `parameters` that gives a plain value "
            f"to {', '.join(missing)}."
        )
    return notebook


def defaults(notebook: nbformat.NotebookNode) -> dict[str, Any]:
    """The plain values in a notebook's `parameters` cell."""
    values = {}
    for node in _statements(notebook):
        match node:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value):
                with contextlib.suppress(ValueError):  # a derived value cannot be set
                    values[name] = ast.literal_eval(value or node)
    return values


def settable(notebook: nbformat.NotebookNode) -> dict[str, Any]:
    """Those of the `defaults` that -p can set."""
    return {name: value for name, value in defaults(notebook).items() if name not in MANAGED}


def refuse_stale(notebook: nbformat.NotebookNode, values: dict[str, Any]) -> None:
    """papermill sets values after the `parameters` cell, too late for what the cell derives."""
    usual = defaults(notebook)
    changed = {"output", *(name for name, value in values.items() if value != usual[name])}
    for node in _statements(notebook):
        names = [part for part in ast.walk(node) if isinstance(part, ast.Name)]
        if read := [one.id for one in names if isinstance(one.ctx, ast.Load) and one.id in changed]:
            raise ValueError(
                f"`{ast.unparse(node):.80}` would not see the new {read[0]}, since it is in the "
                "parameters cell. Move it to the next cell."
            )


def _statements(notebook: nbformat.NotebookNode) -> list[ast.stmt]:
    """Those of the `parameters` cell. Like papermill, this heeds only the first such cell."""
    tagged = (c.source for c in notebook.cells if "parameters" in c.metadata.get("tags", []))
    return ast.parse(next(tagged, "")).body


def parse(
    given: list[tuple[str, str]], notebooks: dict[str, nbformat.NotebookNode]
) -> dict[str, dict[str, Any]]:
    """For each paper, the given values that its notebook has. A name that none has is refused."""
    known = {paper: settable(notebook) for paper, notebook in notebooks.items()}
    names = sorted({name for values in known.values() for name in values})
    for name, _ in given:
        if name in MANAGED:
            raise ValueError(f"Give {name} as --{name}, not with -p")
        checks.choice("notebook parameter", name, names)
    return {
        paper: {name: _value(name, text, values[name]) for name, text in given if name in values}
        for paper, values in known.items()
    }


def _value(name: str, text: str, default: Any) -> Any:
    if isinstance(default, str):
        return text
    if isinstance(default, bool):
        return checks.choice(name, text.lower(), ["true", "false"]) == "true"
    try:
        value = ast.literal_eval(text)
    except (ValueError, SyntaxError):
        value = text
    return _like(name, value, default)


def _like(name: str, value: Any, default: Any) -> Any:
    if isinstance(default, list | tuple):
        values = value if isinstance(value, list | tuple) else [value]
        return [_like(f"each of {name}", item, next(iter(default), None)) for item in values]
    if type(default) in (int, float):
        return checks.count(name, value) if type(default) is int else checks.number(name, value)
    if default is not None and type(value) is not type(default):
        raise TypeError(f"{name} must be a value like {default!r}, but got {value!r}")
    return value
