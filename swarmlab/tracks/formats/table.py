"""Long and wide tables, among them TrackMate's, FastTrack's, Movebank's and TRex's."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from swarmlab.tracks import headings, rows
from swarmlab.tracks.headings import GEOGRAPHIC, plain
from swarmlab.tracks.rows import NotTracks, Options, Rows
from swarmlab.tracks.sheet import Sheet

# Labels of the whole animal's position, the best first. TRex's plain X is the head.
_CENTRES = ["wcentroid", "", "position", "pos", "body", "centroid", "center", "centre", "location"]
_PARTS = "head|tail|nose|snout|neck|thorax|abdomen"
_FORMATS = {
    "positionx": "TrackMate",
    "xbody": "FastTrack",
    "locationlong": "Movebank",
    "xwcentroid": "TRex",
    "instancescore": "SLEAP",
}
Numbers = Callable[[pd.Series, str], np.ndarray]


@dataclasses.dataclass
class Layout:
    """Which columns hold what. Where a heading appears twice, a list has several columns."""

    names: Sequence[str]
    roles: dict[str, list[int]]
    places: dict[str, list[list[int]]]
    wide: bool  # whether each place is an animal, and not a keypoint of the row's animal
    geographic: bool


def layout(names: Sequence[str], options: Options) -> Layout:
    """Guess what the user has not said."""
    said = headings.given(names, options.columns)
    taken = {column for columns in said.values() for column in columns}
    left = ["" if k in taken else name for k, name in enumerate(names)]
    roles = headings.roles(left) | {k: v for k, v in said.items() if k in headings.ROLES}
    for clock, other in [("time", "frame"), ("frame", "time")]:
        if clock in said and other not in said:
            roles.pop(other, None)
    axes = {headings.AXES[role]: columns for role, columns in said.items() if role in headings.AXES}
    places = headings.places(names if {0, 1} - axes.keys() else left)
    labels = {plain(label): label for label in places if not label.startswith(GEOGRAPHIC)}
    places = {label: places[label] for label in labels.values()} or places
    centre = next((labels[label] for label in _CENTRES if label in labels), None)
    if options.keypoint is not None and "keypoint" not in roles and places:
        centre = list(places)[rows.named(options.keypoint, list(places))]
    places = places if centre is None else {centre: places[centre]}
    geographic = all(label.startswith(GEOGRAPHIC) for label in places)
    if axes:
        lone = {a[1]: [k] for k, n in enumerate(left) if (a := headings.axis(n)) and not a[0]}
        guessed = dict(enumerate(next(iter(places.values())))) if len(places) == 1 else lone
        geographic = bool({"longitude", "latitude"} & said.keys()) or (geographic and 0 not in axes)
        axes = (lone if {0, 1} <= axes.keys() else guessed) | axes
        places = {"": [axes[k] for k in sorted(axes)]} if {0, 1} <= axes.keys() else {}
    if not places:
        raise NotTracks(
            f"No positions were found among the columns {', '.join(names):.300}. Name them, as in "
            "columns={'x': 'east', 'y': 'north'}."
        )
    parts = any(re.fullmatch(_PARTS, label, re.I) for label in places)
    wide = len(places) > 1 and "individual" not in roles and not parts
    return Layout(names, roles, places, wide, geographic)


def from_sheet(sheet: Sheet, options: Options) -> Rows:
    """Read a text table."""
    names, first = sheet.top[sheet.header], sheet.first
    body = enumerate(sheet.top[first:], 1)
    numbered = [len(row) == len(names) + 1 and row[0] == str(k) and row[-1] for k, row in body]
    if len(numbered) > 2 and all(numbered) and sheet.separator != ",":
        names.insert(0, "")  # R numbers its rows, and gives that column no heading
    found = layout(names, options)
    numeric = [k for axes in found.places.values() for columns in axes for k in columns]
    numeric += found.roles.get("frame", []) + found.roles.get("time", [])
    labels = found.roles.get("individual", []) + found.roles.get("keypoint", [])
    table = sheet.read(numeric, first, labels)
    below = sheet.top[sheet.header + 1 : first]
    units = {
        k: unit for row in below for k, cell in enumerate(row) if (unit := headings.unit(cell))
    }
    return from_table(table, found, sheet.path.stem, options, sheet.numbers, units)


def from_columns(table: pd.DataFrame, name: str, options: Options) -> Rows:
    """Read columns of numbers that are already in memory."""
    found = layout(list(table.columns), options)
    numbered = table.set_axis(range(table.shape[1]), axis=1)
    return from_table(numbered, found, name, options, lambda values, _: values.to_numpy(float), {})


def from_table(
    table: pd.DataFrame,
    found: Layout,
    name: str,
    options: Options,
    numbers: Numbers,
    units: dict[int, str],
) -> Rows:
    """The sightings in a table whose columns are numbered. A lone animal is called `name`."""
    known = {plain(headings.split(heading)[0]): k for k, heading in enumerate(found.names)}
    form = next((form for heading, form in _FORMATS.items() if heading in known), "table")
    options.refuse(form, "min_likelihood")

    def column(columns: list[int]) -> pd.Series:
        if not all(table[columns[0]].astype(str).equals(table[k].astype(str)) for k in columns[1:]):
            raise ValueError(
                f"The heading {found.names[columns[0]]!r} appears twice, over different values. "
                f"Say which column by its number from 0, as in columns={{'x': {columns[0]}}}."
            )
        return table[columns[0]]

    def values(columns: list[int]) -> np.ndarray:
        return numbers(column(columns), found.names[columns[0]])

    def unit(columns: list[int]) -> str:
        return units.get(columns[0]) or headings.split(found.names[columns[0]])[1]

    dimension = min(map(len, found.places.values()))
    points = np.empty((len(table), len(found.places), dimension))
    for place, axes in enumerate(found.places.values()):
        for axis in range(dimension):
            points[:, place, axis] = values(axes[axis])
    roles = {role: column(columns) for role, columns in found.roles.items()}
    frame = values(found.roles["frame"]) if "frame" in roles else None
    time = _time(roles, lambda: values(found.roles["time"]))
    about: dict[str, Any] = {
        "length_unit": unit(next(iter(found.places.values()))[0]),
        "time_unit": unit(found.roles["time"]) if "time" in roles else "",
        "geographic": found.geographic,
        "notes": [],
    }
    if frame is None and time is None:
        if "individual" in roles:
            raise ValueError(
                f"No column of times or frames was found among {', '.join(found.names):.300}. Name "
                "it, as in columns={'time': 'clock'} or columns={'frame': 'image'}."
            )
        frame = np.cumsum(table.notna().any(axis=1).to_numpy()) - 1.0
        frame[frame < 0] = np.nan
    visible = table[known["visible"]] if form == "Movebank" and "visible" in known else table[0][:0]
    if hidden := (visible.astype(str).str.lower() == "false").sum():
        about["notes"].append(f"Rows that Movebank marks as not visible, and are kept: {hidden}.")
    if found.wide:
        names = rows.identities([label.removeprefix(GEOGRAPHIC) for label in found.places])
        return rows.from_array(form, points, names, frame, time, **about)
    who, names = (
        _who(roles["individual"]) if "individual" in roles else (np.zeros(len(table), int), [name])
    )
    position = rows.body(points, list(found.places), None)
    result = Rows(form, names, who, position, frame, time, named="individual" in roles, **about)
    return (
        _one_keypoint(result, roles["keypoint"], options.keypoint)
        if "keypoint" in roles
        else result
    )


def _time(roles: dict[str, pd.Series], numbers: Callable[[], np.ndarray]) -> pd.Series | None:
    """Numbers, or else text with any date joined to its time of day."""
    time, date = roles.get("time"), roles.get("date")
    if date is not None and date.dtype.kind in "iuf" and date.dropna().between(2e4, 8e4).all():
        days = pd.to_datetime(date, unit="D", origin="1899-12-30")  # a spreadsheet's serial dates
        date = days.dt.round("ms").astype(str)
    if time is None or time.isna().all():
        return date
    sample = time.dropna().iloc[:50].astype(str).str.strip()
    if (
        time.dtype.kind in "iuf"
        or not sample.str.contains(r":|\d[-/]\d|\.\d+\.|[A-Za-z]{3}.*\d").any()
    ):
        return pd.Series(numbers())
    if date is not None and sample.str.match(r"\d+:").any():
        return date.astype(str).str.removesuffix(".0") + " " + time.astype(str)
    return time


def _who(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's place in the list of identities, or −1 if it has none, and that list."""
    codes, found = pd.factorize(column)
    labels = pd.Series([str(label).strip() for label in found], dtype=object)
    merged, names = pd.factorize(labels.mask(labels.isin(["", "NA", "nan", "NaN", "None", "null"])))
    merged_again, identities = pd.factorize(pd.Series(rows.identities(list(names)), dtype=object))
    return np.append(np.append(merged_again, -1)[merged], -1)[codes], list(identities)


def _one_keypoint(found: Rows, column: pd.Series, keypoint: str | None) -> Rows:
    """From a row for each keypoint to a row for each animal."""
    part, parts = _who(column)
    if keypoint is not None:
        kept = part == rows.named(keypoint, list(map(str, parts)))
        position = found.position
    else:
        clock = found.frame if found.frame is not None else pd.factorize(found.time)[0]
        keys = pd.DataFrame({"who": found.who, "clock": clock})
        seen = np.where(np.isfinite(found.position).all(1, keepdims=True), found.position, np.nan)
        groups = pd.DataFrame(seen).groupby([keys.who, keys.clock], dropna=False)
        kept, position = ~keys.duplicated().to_numpy(), groups.transform("mean").to_numpy()
    return dataclasses.replace(
        found,
        who=found.who[kept],
        position=position[kept],
        frame=None if found.frame is None else found.frame[kept],
        time=None if found.time is None else found.time[kept],
    )
