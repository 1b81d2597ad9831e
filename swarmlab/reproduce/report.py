"""`claims.json` and `index.html`, from the records of every paper in a profile's folder."""

import json
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import jinja2

from swarmlab.core.atomic import write_text
from swarmlab.reproduce import shipped

FORMAT = 1
VERDICTS = {
    "reproduced": "The measurement meets the criterion.",
    "differs": "It does not, under any reading of the paper that was tried.",
    "erratum": "The paper is wrong, and the right result is derived in two independent ways.",
    "inconclusive": "The sample is too small to decide. The full profile takes a larger one.",
}
_FIELDS = ("id", "paper", "statement", "published", "measured", "verdict", "note")


def tally(claims: list[dict[str, str]]) -> dict[str, int]:
    """How many claims got each verdict that occurs."""
    counts = Counter(claim["verdict"] for claim in claims)
    return {verdict: counts[verdict] for verdict in VERDICTS if counts[verdict]}


def write(folder: Path) -> None:
    """Rewrite the claims and the report in `figures/PROFILE`."""
    papers = [paper for name in shipped.papers() if (paper := _paper(folder, name))]
    claims = [{field: c[field] for field in _FIELDS} for paper in papers for c in paper["claims"]]
    write_text(folder / "claims.json", json.dumps(claims, indent=1, ensure_ascii=False) + "\n")
    source = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    write_text(
        folder / "index.html",
        template.render(profile=folder.name, papers=papers, verdicts=VERDICTS),
    )


def _paper(folder: Path, name: str) -> dict[str, Any] | None:
    path = folder / name / "record.json"
    if not path.exists():
        return None
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        return shipped.published(name) | record | {"name": name, "tally": tally(record["claims"])}
    except (ValueError, KeyError, TypeError):
        print(f"{path} is damaged, so the report leaves {name} out. Run it again.", file=sys.stderr)
        return None
