"""What the columns of a figure's CSV file mean."""

import csv
import fnmatch
from collections.abc import Mapping
from pathlib import Path

_USUAL = {
    "panel": "which part of the figure, or which curve, the row belongs to",
    "time": "the time in the run",
    "individual": "the animal's number, from 0",
    "x": "the position along x",
    "y": "the position along y",
    "z": "the position along z",
    "space": "the axis",
    "vx": "the velocity along x",
    "vy": "the velocity along y",
    "vz": "the velocity along z",
    "run_seed": "the seed of that run",
    "run": "the run's number, from 0",
    "point": "the setting's number, from 0",
    "size": "the number of animals",
    "predator": "whether the animal is the predator",
    "seed": "the run's seed",
    "ended": "what ended the run",
    "ended_at": "when it ended",
    "failure": "why the run failed, if it did",
}


def meanings(path: Path, stated: Mapping[str, str]) -> dict[str, str]:
    """Each column's meaning, or "". A paper's own are `stated` by name, pattern or figure/name."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            names = next(csv.reader(file), [])
    except (OSError, ValueError, csv.Error):
        return {}

    def meaning(name: str) -> str:
        own = stated.get(f"{path.stem}/{name}") or stated.get(name) or _USUAL.get(name)
        matching = (text for key, text in stated.items() if fnmatch.fnmatchcase(name, key))
        return own or next(matching, "")

    return {name: meaning(name) for name in names}


def readme(by_figure: Mapping[str, Mapping[str, str]], abbreviations: str) -> str:
    """The text that goes beside a paper's CSV files."""
    lines = [
        "The columns of the CSV files. A cell is blank where a column does not apply to its row."
    ]
    lines += [abbreviations] if abbreviations else []
    for figure, columns in by_figure.items():
        lines += ["", f"{figure}.csv"]
        lines += [f"  {name}: {text or 'not stated'}" for name, text in columns.items()]
    return "\n".join(lines) + "\n"
