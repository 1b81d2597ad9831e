"""Values given with -p, read by the type of the notebook's own default."""

import ast
import json
from pathlib import Path
from typing import Any

from swarmlab.core import checks

# These have flags of their own.
MANAGED = ("profile", "seed", "output")


def defaults(notebook: Path) -> dict[str, Any]:
    """The plain values in a notebook's `parameters` cell."""
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    source = "\n".join(
        "".join(c["source"]) for c in cells if "parameters" in c["metadata"].get("tags", [])
    )
    assignments = [node for node in ast.parse(source).body if isinstance(node, ast.Assign)]
    return {ast.unparse(node.targets[0]): ast.literal_eval(node.value) for node in assignments}


def parse(given: list[tuple[str, str]], notebooks: dict[str, Path]) -> dict[str, dict[str, Any]]:
    """For each paper, the given values that its notebook has. A name that none has is refused."""
    known = {paper: defaults(path) for paper, path in notebooks.items()}
    names = sorted({name for values in known.values() for name in values} - set(MANAGED))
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
    if isinstance(default, list):
        values = value if isinstance(value, list | tuple) else [value]
        return [_like(f"each of {name}", item, default[0]) for item in values]
    return checks.count(name, value) if isinstance(default, int) else checks.number(name, value)
