"""The notebooks and published values that come with swarmlab, and copies of them for a user."""

import os
import re
from pathlib import Path

from swarmlab.system.atomic import create_text

PACKAGE = Path(__file__).parents[1]
ROOT = PACKAGE / "_shipped" if (PACKAGE / "_shipped").is_dir() else PACKAGE.parent
NOTEBOOKS, PUBLISHED = Path("notebooks"), Path("data", "published")  # in ROOT, or a user's folder
_TEMPLATE = Path(__file__).with_name("template")


def copy_notebooks(folder: Path) -> dict[str, bool]:
    """Copy each notebook that `folder` lacks. Return, by name, whether it was copied."""
    sources = sorted((ROOT / NOTEBOOKS).glob("*.ipynb"))
    return {path.name: create_text(folder / path.name, path.read_text("utf-8")) for path in sources}


def new_paper(name: str, folder: Path) -> list[Path]:
    """Write a small paper's notebook and TOML file under `folder`: both of them, or neither."""
    if not re.fullmatch(r"\w[\w-]{0,49}", name):
        raise ValueError(
            f"A paper's name must be a plain file name such as couzin2002, but is {name!r}. Use "
            "up to 50 letters, digits, underscores and hyphens, with no hyphen first."
        )
    paths = [NOTEBOOKS / f"{name}.ipynb", PUBLISHED / f"{name}.toml"]
    for path in paths:
        if os.path.lexists(folder / path):
            raise FileExistsError(f"{folder / path} exists, so nothing was written.")
    if (ROOT / paths[0]).exists():
        raise ValueError(
            f"{name} is one of swarmlab's own notebooks. Choose another name, or copy that one "
            "out for editing with: swarmlab notebooks"
        )
    written = []
    try:
        for path in (folder / path for path in paths):
            text = (_TEMPLATE / f"paper{path.suffix}").read_text(encoding="utf-8")
            if not create_text(path, text.replace("PAPER_NAME", name)):
                raise FileExistsError(f"{path} exists, so nothing was written.")
            written.append(path)
    except OSError:
        for path in written:
            path.unlink()
        raise
    return written
