"""`claims.json` and `index.html`, from the records of every paper in a profile's folder."""

import json
import sys
from pathlib import Path
from typing import Any

from swarmlab.explorers import scene
from swarmlab.reproduce import papers
from swarmlab.reproduce.claims import cards, records
from swarmlab.reproduce.claims.verdicts import MEANINGS, tally
from swarmlab.reproduce.report import films
from swarmlab.system.atomic import write_text

_FIELDS = (
    *("id", "paper", "statement", "published", "measured", "verdict", "note"),
    *("fails_as_printed", "deciding", "readings", "controls", "afterwards"),
)


def write(folder: Path) -> None:
    """Rewrite the claims and the report in `figures/PROFILE`."""
    done = [paper for name in papers.names() if (paper := _paper(folder, name))]
    claims = [{field: c[field] for field in _FIELDS} for paper in done for c in paper["claims"]]
    write_text(folder / "claims.json", json.dumps(claims, indent=1, ensure_ascii=False) + "\n")
    template = cards.templates().get_template("report.html")
    page = template.render(
        profile=folder.name,
        papers=done,
        tally=tally(claims),
        meanings=MEANINGS,
        scene=scene.script("scene"),
    )
    write_text(folder / "index.html", page)


def _paper(folder: Path, name: str) -> dict[str, Any] | None:
    path = folder / name / "record.json"
    if not path.exists():
        return None
    try:
        record = records.read(path)
        more = {"name": name, "tally": tally(record["claims"]), "film": _film(folder / name)}
        more["statements"] = {claim["id"]: claim["statement"] for claim in record["claims"]}
        return papers.published(name) | record | more
    except (ValueError, KeyError, TypeError) as error:
        cause = str(error).rstrip(".") if isinstance(error, ValueError) else f"{path} is damaged"
        print(f"{cause}. The report leaves {name} out until it is run again.", file=sys.stderr)
        return None


def _film(folder: Path) -> dict[str, Any] | None:
    try:
        return films.read(folder / "film.json")
    except FileNotFoundError:
        return None
    except ValueError as error:
        print(f"{str(error).rstrip('.')}. The report leaves this film out.", file=sys.stderr)
        return None
