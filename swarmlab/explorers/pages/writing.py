"""Filling in the page's template."""

from pathlib import Path
from typing import Any

import jinja2

from swarmlab.explorers import scene
from swarmlab.system.atomic import PathLike, write_text

FOLDER = Path(__file__).parent
SUFFIXES = [".html", ".htm"]


def player_script() -> str:
    """All the JavaScript that plays a film. The report has it too."""
    return "\n".join(map(scene.script, ["scene", "pages/film"]))


def templates(*further: Path) -> jinja2.Environment:
    """The HTML templates of this folder and of further ones. Whatever they are given stays text."""
    loader = jinja2.FileSystemLoader([*further, FOLDER])
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def write(path: PathLike, data: dict[str, Any], **texts: Any) -> None:
    """Write a page. `data` goes to its script, and whatever else it is given stays text."""
    environment = templates()
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = environment.get_template("page.html").render(data=data, script=player_script(), **texts)
    write_text(Path(path).expanduser(), page)
