"""Long and wide tables, such as TrackMate's, FastTrack's, Movebank's, EthoVision's and TRex's."""

import dataclasses
import re
from typing import Any

import numpy as np
import pandas as pd

from swarmlab.recordings.tracks import keypoints, rows
from swarmlab.recordings.tracks.formats import deeplabcut
from swarmlab.recordings.tracks.options import ReadOptions
from swarmlab.recordings.tracks.rows import Rows, listed
from swarmlab.recordings.tracks.text import clocks, headings
from swarmlab.recordings.tracks.text.layout import Layout, layout
from swarmlab.recordings.tracks.text.table import Table


def read(table: Table, options: ReadOptions) -> Rows:
    """The sightings in a table."""
    if deeplabcut.is_header([*table.above, table.headings]):
        found = deeplabcut.layout(table, options)
    else:
        found = layout(table.headings, options)
    options.refuse(found.format, "key")
    roles = found.roles
    numeric = found.position_columns() + roles.get("frame", []) + roles.get("time", [])
    table.load(numeric, roles.get("individual", []) + roles.get("keypoint", []))
    columns = _Columns(table, found)
    frame, time, time_unit = columns.clock()
    animals, position = columns.positions(options)
    first_axis = found.position_columns()[:1]
    about: dict[str, Any] = {
        "length_unit": columns.unit(first_axis),
        "time_unit": time_unit,
        "fps": table.fps,
        "geographic": found.geographic,
        "notes": table.notes + found.notes,
    }
    if found.format == "DeepLabCut" and position.shape[2] == 2:
        about["length_unit"] = "px"
    if animals != [""]:
        names = rows.legible([name or table.name for name in animals])
        names = names if found.format == "DeepLabCut" else rows.identities(names)
        result = rows.from_array(found.format, position, names, frame, time, **about)
    else:
        who, names = columns.identities(several=options.columns.get("individual"))
        result = Rows(found.format, names, who, position[:, 0], frame, time, **about)
        result.named = "individual" in roles
        if options.columns.get("individual", "") is not None:
            result.labels = columns.labels()
    if found.format == "TRex":
        as_trex(result)
    if found.format == "Movebank":
        result.notes += columns.hidden_by_movebank()
    result.taken = columns.taken(wide=animals != [""])
    for key in ("length_unit", "time_unit"):  # as `to_dataframe` writes them
        setattr(result, key, getattr(result, key) or columns.constant(key))
    if "predator" in found.names and "individual" in roles:
        result.notes.append(
            "The column 'predator' is not read, so the measures count every animal. Mark predators "
            "with tracks.assign_coords(predator=('individual', [True, False, ...]))."
        )
    if (ignored := columns.ignored_in_trackr()).any() and animals == [""]:
        kept, who = np.unique(result.who[~ignored], return_inverse=True)
        names = [result.names[k] for k in kept if k >= 0]
        return dataclasses.replace(result.only(~ignored), names=names, who=who - (-1 in kept))
    if "keypoint" in roles:
        return _one_keypoint(result, columns.column(roles["keypoint"]), options.keypoint)
    return result


def as_trex(found: Rows) -> None:
    """TRex's times are in seconds, and its file "video_fish3" holds the animal "fish3"."""
    found.format, found.time_unit, found.labels = "TRex", "s", None
    if not found.named:
        found.names = [re.sub(r"^.*_(?=[A-Za-z]*\d+$)", "", found.names[0])]


@dataclasses.dataclass
class _Columns:
    """A loaded table, seen through its layout."""

    table: Table
    found: Layout

    def heading(self, column: int) -> str | int:
        """What the user would call a column in columns=."""
        return self.found.names[column] or column

    def column(self, columns: list[int]) -> pd.Series:
        first, *twins = (self.table.cells[k] for k in columns)
        if not all(first.astype(str).equals(twin.astype(str)) for twin in twins):
            raise ValueError(
                f"The heading {self.heading(columns[0])!r} appears twice, over different values. "
                f"Say which column by its number from 0, as in columns={{'x': {columns[0]}}}."
            )
        return first

    def values(self, columns: list[int]) -> np.ndarray:
        return self.table.numbers(self.column(columns), str(self.heading(columns[0])))

    def unit(self, columns: list[int]) -> str:
        return self.table.units.get(columns[0]) or headings.split(self.found.names[columns[0]])[1]

    def positions(self, options: ReadOptions) -> tuple[list[str], np.ndarray]:
        """The animals in the header, and their positions over (row, animal, space)."""
        places, likelihoods = self.found.places, self.found.likelihoods
        animals, parts = (list(dict.fromkeys(names)) for names in zip(*places, strict=True))
        shape = len(self.table.cells), len(animals), len(parts)
        points = np.full((*shape, len(next(iter(places.values())))), np.nan)
        likelihood = np.full(shape, np.nan) if likelihoods else None
        for (animal, part), axes in places.items():
            at = slice(None), animals.index(animal), parts.index(part)
            for axis, columns in enumerate(axes):
                points[*at, axis] = self.values(columns)
            if likelihood is not None and (animal, part) in likelihoods:
                likelihood[at] = self.values([likelihoods[animal, part]])
        if self.found.keypoint_chosen:
            options = dataclasses.replace(options, keypoint=None)
        return animals, keypoints.body(points, parts, options, self.found.notes, likelihood)

    def clock(self) -> tuple[np.ndarray | None, pd.Series | None, str]:
        """The frames, the times and their unit. With neither, the rows count the frames."""
        roles, unit = self.found.roles, ""
        frame = self.values(roles["frame"]) if "frame" in roles else None
        time, date = (self.column(roles[k]) if k in roles else None for k in ("time", "date"))
        if time is not None:
            unit = self.unit(roles["time"])
            if not clocks.is_calendar(time):
                time = pd.Series(self.values(roles["time"]), time.index)
                time, unit = (time / 100, "s") if unit == "cs" else (time, unit)
        time = clocks.joined(date, time, unit, self.found.notes if frame is None else None)
        if frame is not None or time is not None:
            return frame, time, unit
        if self.table.cells.empty:
            return np.zeros(0), None, ""
        naming = "columns={'time': 'clock'} or columns={'frame': 'image'}"
        if "individual" in roles:
            raise ValueError(
                f"No column of times or frames was found among {listed(self.found.names)}. Name "
                f"it, as in {naming}."
            )
        if blank := roles.pop("time", None):
            self.found.notes.append(
                f"{self.heading(blank[0])!r} is blank: the rows are the frames."
            )
        if spare := [self.heading(k) for k in self.found.unused() if self._could_be_clock(k)]:
            self.found.notes.append(
                f"No column of times or frames was recognised, so the rows were taken as frames. "
                f"If one of {listed(spare)} is the clock, name it, as in {naming}."
            )
        return self.table.frames(), None, ""

    def _could_be_clock(self, column: int) -> bool:
        """Not if it is empty, only counts the rows, or belongs to one animal, as `prob2` does."""
        values, name = self.table.cells[column].dropna(), self.found.names[column]
        animals = {animal.casefold() for animal, _ in self.found.places}
        counts = values.dtype.kind in "iuf" and (values.diff().dropna() == 1).all()
        return values.nunique() > 1 and not counts and animals.isdisjoint(headings.words(name))

    def identities(self, several: Any) -> tuple[np.ndarray, list[Any]]:
        """Each row's place in the list of identities, and that list. One animal needs none."""
        columns = self.found.roles.get("individual", [])
        if isinstance(several, list | tuple):
            found = [_who(self.table.cells[k]) for k in columns]
            parts = [pd.Series([*map(str, names), None])[who] for who, names in found]
            first, *rest = (part.reset_index(drop=True) for part in parts)
            return _who(first.str.cat(rest, sep="/") if rest else first)
        if columns and (known := _who(self.column(columns)))[1]:
            return known
        self.found.roles.pop("individual", None)  # SLEAP leaves it blank for an untracked animal
        return np.zeros(len(self.table.cells), int), [self.table.name]

    def labels(self) -> pd.DataFrame:
        """The unused columns of names or whole numbers, under their headings."""
        unused = {self.heading(k): self.table.cells[k] for k in self.found.unused()}
        return pd.DataFrame(
            {
                name: values
                for name, values in unused.items()
                if values.dtype.kind != "f" or (values.iloc[:1000].dropna() % 1 == 0).all()
            },
            self.table.cells.index,
        )

    def hidden_by_movebank(self) -> list[str]:
        flags = [k for k, name in enumerate(self.found.names) if name.lower() == "visible"]
        hidden = sum((self.table.cells[k].astype(str).str.lower() == "false").sum() for k in flags)
        if not hidden:
            return []
        return [f"Rows that Movebank marks as not visible, and are kept: {hidden}."]

    def ignored_in_trackr(self) -> np.ndarray:
        """The rows that were struck out in correcting the tracks with trackR."""
        names = [headings.plain(name) for name in self.found.names]
        if "trackfixed" not in names or "ignore" not in names:
            return np.zeros(len(self.table.cells), bool)
        marks = self.table.cells[names.index("ignore")].astype(str).str.strip().str.lower()
        return marks.isin(["true", "t", "1", "1.0"]).to_numpy()

    def constant(self, name: str) -> str:
        """The text under a heading, if there is such a column and it never changes."""
        columns = [k for k, own in enumerate(self.found.names) if own.lower() == name]
        values = self.table.cells[columns[0]].dropna().unique() if columns else []
        return str(values[0]).strip() if len(values) == 1 else ""

    def taken(self, wide: bool) -> dict[str, str]:
        """The attributes that record which columns were used."""

        def names(columns: list[int]) -> str:
            return ", ".join(dict.fromkeys(self.found.names[k] or f"column {k}" for k in columns))

        roles = self.found.roles
        clock = [k for role in ("frame", "date", "time") for k in roles.get(role, [])]
        return {
            "time_column": names(clock) or "none: the rows are the frames",
            "individual_column": names(roles.get("individual", []))
            or f"none: {'the header names the animals' if wide else 'one animal'}",
            "position_columns": names(self.found.position_columns()),
        }


def _who(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's place in the list of identities, or −1 if it has none, and that list."""
    codes, found = pd.factorize(column)
    labels = pd.Series([rows.text(label).strip() for label in found], dtype=object)
    merged, names = pd.factorize(labels.mask(labels.isin(["", "NA", "nan", "NaN", "None", "null"])))
    return np.append(merged, -1)[codes], rows.identities(list(names))


def _one_keypoint(found: Rows, column: pd.Series, keypoint: str | None) -> Rows:
    """From a row for each keypoint to a row for each animal."""
    part, parts = _who(column)
    if keypoint is not None:
        return found.only(part == keypoints.index(keypoint, list(map(str, parts))))
    found.notes += keypoints.about_zeros(found.position)
    clock = found.frame if found.frame is not None else pd.factorize(found.time)[0]
    keys = pd.DataFrame({"who": found.who, "clock": clock})
    # A keypoint's second row at one time is not averaged in, so that it is reported as a repeat.
    keys["repeat"] = keys.groupby([keys.who, keys.clock, part], dropna=False).cumcount()
    seen = np.where(np.isfinite(found.position).all(1, keepdims=True), found.position, np.nan)
    groups = pd.DataFrame(seen).groupby([keys[name] for name in keys], dropna=False)
    found.position = groups.transform("mean").to_numpy()
    return found.only(~keys.duplicated().to_numpy())
