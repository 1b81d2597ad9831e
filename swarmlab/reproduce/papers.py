"""Finding a paper's notebook and TOML file, the user's before swarmlab's, and reading the TOML."""

import contextlib
import math
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from swarmlab.reproduce import shipped
from swarmlab.system.spelling import suggestion

_KINDS = {
    "text in quotes": (str,),
    "a number": (int, float),
    "a table": (dict,),
}
_PAPER_KEYS = {
    **dict.fromkeys(["authors", "title", "reference"], "text in quotes"),
    **dict.fromkeys(["question", "finding", "program", "abbreviations"], "text in quotes"),
    **dict.fromkeys(["order", "full_minutes"], "a number"),
    **dict.fromkeys(["parameters", "values", "claims", "columns"], "a table"),
}
_CLAIM_KEYS = dict.fromkeys(["statement", "published", "where"], "text in quotes")


def project() -> Path:
    """The folder that holds the user's `notebooks/` and `data/`. Jupyter runs inside the first."""
    here = Path(os.environ.get("SWARMLAB_PROJECT") or Path.cwd())
    inside = here.name == shipped.NOTEBOOKS.name and not (here / shipped.NOTEBOOKS).is_dir()
    return here.parent if inside else here


def names() -> list[str]:
    """The papers' names, in the order of the report."""
    return sorted(_known(), key=_order)


def _known() -> list[str]:
    folders = [root / shipped.PUBLISHED for root in (project(), shipped.ROOT)]
    return sorted({path.stem for folder in folders for path in folder.glob("[!.]*.toml")})


def _order(name: str) -> float:
    with contextlib.suppress(ValueError, OSError):  # a mistake is reported where the paper is used
        return _read(_find(shipped.PUBLISHED / f"{name}.toml"))["order"]
    return math.inf


def notebook(name: str) -> Path:
    """A paper's notebook."""
    path = _find(shipped.NOTEBOOKS / f"{name}.ipynb")
    if not path.is_file():
        raise FileNotFoundError(f"{shown(toml(name))} has no notebook: {shown(path)} is missing.")
    return path


def toml(name: str) -> Path:
    """A paper's TOML file."""
    if name not in (known := _known()):
        raise ValueError(
            f"Unknown paper {name!r}.{suggestion(name, known)} The papers are {', '.join(known)}. "
            f"Your own needs {shipped.PUBLISHED / 'NAME.toml'}, which `swarmlab new NAME` writes."
        )
    return _find(shipped.PUBLISHED / f"{name}.toml")


def published(name: str) -> dict[str, Any]:
    """A paper's citation, claims and stated values."""
    return _read(toml(name))


def shown(path: Path) -> Path:
    """A path as a message gives it: from the current folder, if it lies there."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _find(relative: Path) -> Path:
    own, usual = project() / relative, shipped.ROOT / relative
    return own if os.path.lexists(own) or not usual.exists() else usual


def _read(path: Path) -> dict[str, Any]:
    optional: dict[str, Any] = {"order": math.inf, "full_minutes": 0}
    optional |= {"parameters": {}, "values": {}, "columns": {}}
    optional |= {"question": "", "finding": "", "program": "", "abbreviations": ""}
    raw = path.read_bytes()
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        paper: dict[str, Any] = optional | _parsed(re.sub("\r\n?", "\n", text))
        _check(paper, _PAPER_KEYS, "")
        _check(paper["columns"], dict.fromkeys(paper["columns"], "text in quotes"), " of [columns]")
        for id, claim in paper["claims"].items():
            if not isinstance(claim, dict):
                raise ValueError(f"the key {id!r} of [claims] must be a table, but is {claim!r}.")
            if claim and all(isinstance(value, dict) for value in claim.values()):
                dotted = f"{id}.{next(iter(claim))}"
                raise ValueError(f'the key {dotted} has a dot, so it needs quotes: "{dotted}".')
            _check(claim, _CLAIM_KEYS, f" of the claim {id!r}")
    except UnicodeDecodeError:
        raise ValueError(f"{shown(path)} is not UTF-8 text. Save it in that encoding.") from None
    except ValueError as error:
        raise ValueError(f"In {shown(path)}, {error}") from None
    return paper


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        lines = enumerate(text.split("\n"), 1)
        at_fault = [f": {line.strip():.100}" for k, line in lines if f"line {k}," in str(error)]
        raise ValueError(f"the TOML is not valid. {error}{''.join(at_fault)}") from None


def _check(table: dict[str, Any], kinds: dict[str, str], place: str) -> None:
    for key, value in table.items():
        if key not in kinds:
            hint = f"{suggestion(key, kinds)} The keys are {', '.join(kinds)}."
            raise ValueError(f"the key {key!r}{place} is unknown.{hint}")
        if type(value) not in _KINDS[kinds[key]] or value != value:
            raise ValueError(f"the key {key!r}{place} must be {kinds[key]}, but is {value!r:.60}.")
    if missing := [key for key in kinds if key not in table]:
        raise ValueError(f"the key {missing[0]!r}{place} is missing.")
