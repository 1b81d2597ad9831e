"""The notebooks and published values: in a checkout, or inside the installed package."""

import tomllib
from pathlib import Path
from typing import Any

from swarmlab.core import checks
from swarmlab.system.atomic import create_text

_PACKAGE = Path(__file__).parents[1]
ROOT = _PACKAGE / "_shipped" if (_PACKAGE / "_shipped").is_dir() else _PACKAGE.parent
NOTEBOOKS = ROOT / "notebooks"
PUBLISHED = ROOT / "data" / "published"


def _read(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text(encoding="utf-8"))


def papers() -> list[str]:
    """The papers' names, in the order of the report."""
    return [path.stem for path in sorted(PUBLISHED.glob("*.toml"), key=lambda p: _read(p)["order"])]


def published(paper: str) -> dict[str, Any]:
    """A paper's citation, claims and stated values."""
    return _read(PUBLISHED / f"{checks.choice('paper', paper, papers())}.toml")


def copy_notebooks(folder: Path) -> dict[str, bool]:
    """Copy each notebook that `folder` lacks. Return, by name, whether it was copied."""
    sources = sorted(NOTEBOOKS.glob("*.ipynb"))
    return {path.name: create_text(folder / path.name, path.read_text("utf-8")) for path in sources}
