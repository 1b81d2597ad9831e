"""Guessing from a table's headings what its columns hold."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from swarmlab.core import checks

# For each role, the headings that can fill it, the likeliest first, in lower case without spaces.
ROLES = {
    "individual": "individuallocalidentifier individual individualid animalid animal trackfixed "
    "trackid track identity "
    "trajectory trajectoryid particle object objectid fishid fish birdid bird subject "
    "agent agentid id ind taglocalidentifier tagid name individuals personid pedestrianid",
    "frame": "frame frameidx frameindex framenumber frameno frameid frames imagenumber step slice",
    "time": "time positiont seconds t timestamp datetime utctime timeutc",
    "date": "date utcdate day",
    "keypoint": "keypoint bodypart node keypoints bodyparts landmark",
}
# These count only where no heading above gives a clock.
_OTHER_CLOCKS = {
    "frame": "fr framenum framenr framecount timestep",
    "time": "trialtime recordingtime elapsed elapsedtime sec secs timestamps times",
}
AXES = {"x": 0, "y": 1, "z": 2, "longitude": 0, "latitude": 1}
GEOGRAPHIC = "°"  # begins the label of a pair of longitude and latitude
MARK = r"\s*(?:#+|%+|//)\s*"  # begins a comment
# A number, or a word of a name such as "xBody", "POSITION_X" or "fish2".
WORD = re.compile(r"\d+|[A-Z]?[^\W\d_A-Z]+|[A-Z]+(?![^\W\d_A-Z])")
BY_NUMBER = (
    "For a table with no header, number the columns from 0, as in "
    "columns={'frame': 0, 'individual': 1, 'x': 2, 'y': 3}. If each animal has columns of its own, "
    "list them, as in columns={'frame': 0, 'x': [1, 3], 'y': [2, 4]}."
)
ADVICE = f"Name them, as in columns={{'x': 'east', 'y': 'north'}}. {BY_NUMBER}"
Axes = list[list[int]]  # for x, y and perhaps z, the columns that have its heading
_UNITS = {
    "px": "px pixel pixels",
    "µm": "µm μm um micron microns",
    "mm": "mm",
    "cm": "cm",
    "m": "m meter meters metre metres",
    "km": "km",
    "ms": "ms msec",
    "cs": "cs csec centisec centisecond centiseconds",
    "s": "s sec secs second seconds",
    "min": "min minutes",
    "h": "h hours",
    "frames": "frame frames",
}
_SPELLINGS = {word: unit for unit, words in _UNITS.items() for word in words.split()}
_WIDE = str.maketrans("（）［］", "()[]")  # as East Asian keyboards type them
AXIS = "longitude|latitude|easting|northing|long|lng|lon|lat|x|y|z"
_LONE_IDTRACKER = {"trajectories1": "x", "trajectories2": "y"}  # its headings for one animal
_NOT_PLACES = (
    r"(.*[\W_])?(([ad]|v[\W_]?)[xyz]|[xyz]?(vel(o|oc\w*)?|acc(el\w*|ur\w*)?|speed|heading|"
    r"direction|err(or)?|std(ev)?|gyro\w*)([xyz]|[\W_\d].*)?)"
)


def unit(cell: str) -> str:
    """The unit that a cell such as "(pixels)" names, if it is a known one."""
    return _SPELLINGS.get(cell.strip("()[] ").lower(), "")


def split(heading: str) -> tuple[str, str]:
    """A heading without its unit, and the unit."""
    heading = heading.translate(_WIDE)
    if found := re.fullmatch(r"(.+?)[\s_]*[(\[](.*)[)\]]", heading):
        return found[1], unit(found[2])
    found = re.fullmatch(r"(.+)[\s_/]([^\W_]+)", heading)
    if found and unit(found[2]) and plain(found[1]) in ("x", "y", "z", "t", "time", "timestamp"):
        return found[1], unit(found[2])
    return heading, "s" if heading.lower() == "seconds" else ""


def plain(heading: str) -> str:
    """A heading in lower case, with letters and digits only."""
    return re.sub(r"[\W_]", "", heading.casefold())


def words(name: str) -> list[str]:
    """A name's words and numbers, in lower case."""
    return [word.casefold() for word in WORD.findall(name)]


def axis(heading: str) -> tuple[str, int] | None:
    """For a heading such as "fish2_x" or "xBody", what it places and along which axis."""
    name = split(heading)[0]
    name = _LONE_IDTRACKER.get(name.lower(), name)
    forms = [
        rf"(?P<label>.*[\W_])(?P<axis>{AXIS})",
        rf"(?P<axis>{AXIS})(?P<label>.*)",
        rf"(?P<label>.*?)(?P<axis>{AXIS})",
    ]
    found = next(filter(None, (re.fullmatch(form, name, re.I) for form in forms)), None)
    if not found or re.fullmatch(_NOT_PLACES, name, re.I):
        return None
    word, label = found["axis"].lower(), re.sub(r"^[\W_]+|[\W_]+$", "", found["label"])
    along = 2 if word == "z" else int(word in ("y", "lat", "latitude", "northing"))
    return GEOGRAPHIC * word.startswith("l") + label, along


def places(headings: Sequence[str]) -> dict[str, Axes]:
    """For each thing that has an x and a y, the columns that give each of its axes."""
    found: dict[str, Axes] = {}
    spelt: dict[str, str] = {}
    for column, heading in enumerate(headings):
        if place := axis(heading):
            label = spelt.setdefault(place[0].casefold(), place[0])
            found.setdefault(label, [[], [], []])[place[1]].append(column)
    return {label: list(filter(None, axes)) for label, axes in found.items() if axes[0] and axes[1]}


def roles(headings: Sequence[str]) -> dict[str, list[int]]:
    """For each role that a heading fills, the columns that have that heading."""
    names = [plain(split(heading)[0]) for heading in headings]
    found: dict[str, list[int]] = {}
    for role, known in [*ROLES.items(), *_OTHER_CLOCKS.items()]:
        if known is not ROLES[role] and found.keys() & {"frame", "time"}:
            break
        if best := next((name for name in known.split() if name in names), None):
            found[role] = [k for k, name in enumerate(names) if name == best]
    return found


def given(headings: Sequence[str], columns: Mapping[str, Any]) -> dict[str, list[int]]:
    """The columns that the user named, or numbered from 0. A role set to None has none."""
    found: dict[str, list[int]] = {role: [] for role in columns}
    for role, wanted in _each(columns):
        if isinstance(wanted, str):
            exact = [k for k, heading in enumerate(headings) if heading == wanted]
            if not (alike := exact or [k for k, h in enumerate(headings) if _alike(h, wanted)]):
                checks.choice("column", wanted, headings)
            found[role] += alike
        else:
            limit = len(headings) - 1
            found[role].append(
                checks.count(f"columns[{role!r}]", wanted, at_least=0, at_most=limit)
            )
    return found


def _each(columns: Mapping[str, Any]) -> list[tuple[str, Any]]:
    lists = {k: v if isinstance(v, list | tuple) else [v] for k, v in columns.items()}
    return [(role, one) for role, several in lists.items() for one in several if one is not None]


def _alike(heading: str, wanted: str) -> bool:
    wanted = re.sub(f"^{MARK}(?=.)", "", wanted).strip().casefold()
    return wanted in (heading.casefold(), split(heading)[0].casefold())


def score(row: list[str], columns: Mapping[str, Any]) -> int:
    """How many of a row's cells look like headings."""
    wanted = [one for _, one in _each(columns)]
    named = sum(any(_alike(cell, one) for cell in row) for one in wanted if isinstance(one, str))
    numbered = [one for one in wanted if not isinstance(one, str)]
    total = 2 * len(places(row)) + len(roles(row)) + 2 * named
    if numbered and sum(map(bool, row)) > max(*numbered, 1):  # it reaches the numbered columns
        total += 2
    return total
