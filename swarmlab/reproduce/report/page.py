"""`claims.json` and `index.html`, from the records of every paper in a profile's folder."""

import json
import re
import sys
from pathlib import Path
from typing import Any, NamedTuple

from swarmlab.explorers.pages import writing
from swarmlab.reproduce import papers, shipped
from swarmlab.reproduce.claims import cards, records
from swarmlab.reproduce.claims.verdicts import MEANINGS, tally
from swarmlab.reproduce.report import columns, films
from swarmlab.system.atomic import write_text

_FIELDS = (
    *("id", "paper", "statement", "published", "measured", "verdict", "note"),
    *("fails_as_printed", "deciding", "readings", "controls", "afterwards"),
)
_ADDRESSES = {
    r"\bdoi(?::\s*|\.org/)(10\.\d+/[^\s;,]*[^\s;,.])": "https://doi.org/{}",
    r"\barXiv:\s*([\w./-]*\d)": "https://arxiv.org/abs/{}",
    r"(https?://[^\s]*[^\s;,.])": "{}",
}


class Links(NamedTuple):
    """Where the report leads, from its own folder. `{0}` stands for a paper's name.

    A browser cannot show a notebook or Markdown. So only in the site are those links.
    """

    notebook: str = "{0}/{0}.ipynb"
    manual: str = ""
    has_pdfs: bool = True


def write(folder: Path, links: Links | None = None) -> None:
    """Rewrite the claims and the report in `figures/PROFILE`, and the keys to the CSV files."""
    done = _papers(folder)
    claims = [{field: c[field] for field in _FIELDS} for paper in done for c in paper["claims"]]
    write_text(folder / "claims.json", json.dumps(claims, indent=1, ensure_ascii=False) + "\n")
    write_text(folder / "index.html", _page(folder, done, links))
    for paper in done:
        if (numbers := _data(folder) / paper["name"]).is_dir():
            write_text(
                numbers / "README.txt", columns.readme(paper["columns"], paper["abbreviations"])
            )


def text(folder: Path) -> str:
    """The report's page, as `write` would write it."""
    return _page(folder, _papers(folder), None)


def _page(folder: Path, done: list[dict[str, Any]], links: Links | None) -> str:
    template = cards.templates().get_template("report.html")
    return template.render(
        profile=folder.name,
        is_variation=any(paper["variation"] for paper in done),
        papers=done,
        tally=tally([claim for paper in done for claim in paper["claims"]]),
        meanings=MEANINGS,
        links=links or _usual_links(folder),
        script=writing.player_script(),
    )


def _usual_links(folder: Path) -> Links:
    """A checkout has the manual. It keeps the full report without its PDFs or run notebooks."""
    if folder.resolve().parent.parent != shipped.ROOT.resolve():
        return Links()
    if folder.name == "full":
        return Links("../../notebooks/{0}.ipynb", "../../README.md", has_pdfs=False)
    return Links(manual="../../README.md")


def _data(folder: Path) -> Path:
    return folder.absolute().parent.parent / "data" / folder.name


def _papers(folder: Path) -> list[dict[str, Any]]:
    return [paper for name in papers.names() if (paper := _paper(folder, name))]


def _paper(folder: Path, name: str) -> dict[str, Any] | None:
    path, numbers = folder / name / "record.json", _data(folder) / name
    if not path.exists():
        return None
    try:
        record, published = records.read(path), papers.published(name)
        more: dict[str, Any] = {"name": name, "tally": tally(record["claims"])}
        more["film"] = _film(folder / name)
        more["statements"] = {claim["id"]: claim["statement"] for claim in record["claims"]}
        more["address"] = _address(published)
        more["columns"] = {
            figure: columns.meanings(numbers / f"{figure}.csv", published["columns"])
            for figure in record["figures"]
        }
        return published | record | more
    except (ValueError, KeyError, TypeError) as error:
        cause = str(error).rstrip(".") if isinstance(error, ValueError) else f"{path} is damaged"
        print(f"{cause}. The report leaves {name} out until it is run again.", file=sys.stderr)
        return None


def _address(published: dict[str, Any]) -> str:
    """The paper on the web, if its reference has a DOI, an arXiv number or an address."""
    for pattern, address in _ADDRESSES.items():
        if found := re.search(pattern, published["reference"], re.I):
            return address.format(found[1])
    return ""


def _film(folder: Path) -> dict[str, Any] | None:
    try:
        return films.read(folder / "film.json")
    except FileNotFoundError:
        return None
    except ValueError as error:
        print(f"{str(error).rstrip('.')}. The report leaves this film out.", file=sys.stderr)
        return None
