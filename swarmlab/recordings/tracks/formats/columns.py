"""Long and wide tables, such as TrackMate's, FastTrack's, Movebank's, EthoVision's and TRex's."""

import dataclasses
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from swarmlab.recordings import tidy
from swarmlab.recordings.tracks import keypoints, rows
from swarmlab.recordings.tracks.formats import deeplabcut
from swarmlab.recordings.tracks.options import ReadOptions
from swarmlab.recordings.tracks.rows import Rows, listed
from swarmlab.recordings.tracks.text import clocks, headings
from swarmlab.recordings.tracks.text.layout import Layout, layout
from swarmlab.recordings.tracks.text.table import Table

_CLOCK = "time|sec|clock"


def read(table: Table, options: ReadOptions) -> Rows:
    """The sightings in a table."""
    run = _own_run(table)
    if run is not None and run.sizes["space"] == 1:
        return Rows("table", [], np.zeros(0, int), np.zeros((0, 2)), np.zeros(0), run=run)
    if deeplabcut.is_header([*table.above, table.headings]):
        found = deeplabcut.layout(table, options)
    else:
        found = layout(table.headings, options)
    options.refuse(found.format, "key")
    roles = found.roles
    numeric = found.position_columns() + roles.get("frame", []) + roles.get("time", [])
    table.load(numeric, roles.get("individual", []) + roles.get("keypoint", []))
    columns = _Columns(table, found)
    columns.check_map()
    frame, time, time_unit = columns.clock(is_guessed=not {"time", "frame"} & {*options.columns})
    who, names = columns.identities(several=options.columns.get("individual"))
    clock = pd.Series(time if frame is None else frame)
    clock = clock.to_numpy(float) if clock.dtype.kind in "iuf" else pd.factorize(clock)[0]
    animals, position = columns.positions(options, (who, clock))
    if table.z_is_height and "z" not in options.columns:
        heights = pd.DataFrame(position[:, 0, 2:]).groupby(who).nunique()
        position = position[..., :2] if (heights <= 1).all(axis=None) else position
    first_axis = found.position_columns()[:1]
    about: dict[str, Any] = {
        "length_unit": columns.unit(first_axis),
        "time_unit": time_unit,
        "fps": table.fps,
        "geographic": found.geographic,
        "notes": table.notes + found.notes,
        "run": run,
    }
    if found.format == "DeepLabCut" and position.shape[2] == 2:
        about["length_unit"] = "px"
    if animals != [""]:
        names = rows.legible([name or table.name for name in animals])
        names = names if found.format == "DeepLabCut" else rows.identities(names)
        result = rows.from_array(found.format, position, names, frame, time, **about)
    else:
        result = Rows(found.format, names, who, position[:, 0], frame, time, **about)
        result.named = "individual" in roles
        if options.columns.get("individual", "") is not None:
            result.labels = columns.labels()
    if found.format == "TRex":
        as_trex(result)
    result.taken = columns.taken(wide=animals != [""])
    for key in ("length_unit", "time_unit"):  # as `to_dataframe` writes them
        setattr(result, key, getattr(result, key) or columns.constant(key))
    result.predators = [names[k] for k in np.unique(who[columns.marked("predator") & (who >= 0)])]
    if (ignored := columns.struck_out()).any() and animals == [""]:
        result.notes.append(f"Rows that are marked as faulty, and left out: {ignored.sum():,}.")
        kept, who = np.unique(result.who[~ignored], return_inverse=True)
        names = [result.names[k] for k in kept if k >= 0]
        return dataclasses.replace(result.only(~ignored), names=names, who=who - (-1 in kept))
    if "keypoint" in roles:
        return _one_keypoint(result, columns.column(roles["keypoint"]), clock, options)
    return result


def _own_run(table: Table) -> xr.Dataset | None:
    """The dataset that a table from `to_dataframe` stands for, if it still does."""
    names = table.headings
    if tidy.CHECK not in names:  # a spreadsheet may have respelt the headings
        names = ["_".join(headings.words(name)) for name in names]
    if not {tidy.CHECK, "individual"} <= set(names):
        return None
    table.load([names.index(tidy.CHECK)], [names.index("individual")])
    cells = {name: table.cells[names.index(name)] for name in names if name not in ("", "index")}
    who, animals = _who(cells["individual"])
    for name, column in cells.items():
        if re.fullmatch(tidy.NUMBERS, name):
            cells[name] = pd.Series(table.numbers(column, name), column.index)
    whole = pd.DataFrame(cells)[who >= 0].assign(individual=np.array(animals)[who[who >= 0]])
    return tidy.from_dataframe(whole.infer_objects(), table.remembered)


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
        name = self.found.names[columns[0]]
        in_words = "ms" if "millisec" in name.lower() else ""
        return self.table.units.get(columns[0]) or headings.split(name)[1] or in_words

    def check_map(self) -> None:
        """Refuse an x and y that do not follow the longitude and latitude beside them."""
        if self.found.globe is None:
            return
        axes = *self.found.globe[:2], *next(iter(self.found.places.values()))[:2]
        fits = pd.DataFrame(np.transpose([self.values(axis) for axis in axes])).corr() ** 2
        if (fits.iloc[:2, 2:].sum(min_count=1) < 0.7).any():
            raise ValueError(
                "x and y do not follow the longitude and latitude. Name the columns of the "
                "positions, as in columns={'longitude': 'lon', 'latitude': 'lat'}."
            )

    def positions(self, options: ReadOptions, tracks: tuple) -> tuple[list[str], np.ndarray]:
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
        return animals, keypoints.body(points, parts, options, self.found.notes, likelihood, tracks)

    def clock(self, is_guessed: bool) -> tuple[np.ndarray | None, pd.Series | None, str]:
        """The frames, the times and their unit. With neither, the rows count the frames."""
        roles, unit = self.found.roles, ""
        if is_guessed and "time" in roles and not self._ticks_evenly(roles["time"][0]):
            # Trackers write the computer's clock too, but the video's is the even one.
            rivals = [
                k for k in self.found.unused() if re.search(_CLOCK, self.found.names[k], re.I)
            ]
            roles["time"] = [k for k in rivals if self._ticks_evenly(k)][:1] or roles["time"]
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
        roles.pop("time", None)  # which is blank
        if is_guessed and (
            spare := [self.heading(k) for k in self.found.unused() if self._rises(k)]
        ):
            raise ValueError(
                f"One of {listed(spare)} may be the clock. Name it, as in {naming}. If the rows "
                "are the frames, pass columns={'time': None}."
            )
        return self.table.frames(), None, ""

    def _steps(self, column: int) -> np.ndarray:
        values = self.table.cells[column].dropna()
        return np.diff(values.to_numpy(float)) if values.dtype.kind in "iuf" else np.zeros(0)

    def _ticks_evenly(self, column: int) -> bool:
        """Whether nearly all of a column's steps are a whole number of its shortest one."""
        steps = abs(self._steps(column))
        ticks = steps[steps > 0] / steps[steps > 0].min(initial=np.inf)
        return len(ticks) > 3 and np.mean(abs(ticks - ticks.round()) < 0.05) > 0.9

    def _rises(self, column: int) -> bool:
        """Whether a column could be a clock that tells another story than the count of the rows."""
        steps, name = self._steps(column), self.found.names[column]
        animals = {animal.casefold() for animal, _ in self.found.places}
        if not steps.any() or (steps < 0).any() or not animals.isdisjoint(headings.words(name)):
            return False
        ticks = steps / steps[steps > 0].min()
        return np.ptp(ticks) > 0.5 and np.mean(abs(ticks - ticks.round()) < 0.2) > 0.9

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

    def marked(self, name: str, marks: tuple[str, ...] = ("true", "t", "1", "1.0")) -> np.ndarray:
        """The rows that have one of these marks under a heading, if there is such a column."""
        names = [headings.plain(name) for name in self.found.names]
        if name not in names:
            return np.zeros(len(self.table.cells), bool)
        cells = self.table.cells[names.index(name)].astype(str)
        return cells.str.strip().str.lower().isin(marks).to_numpy()

    def struck_out(self) -> np.ndarray:
        """The rows that Movebank hides as outliers, or that a person struck out in trackR."""
        if self.found.format == "Movebank":
            return self.marked("visible", ("false",))
        return self.marked("ignore") & ("trackfixed" in map(headings.plain, self.found.names))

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


def _one_keypoint(found: Rows, column: pd.Series, clock: np.ndarray, options: ReadOptions) -> Rows:
    """From a row for each keypoint to a row for each animal."""
    part, parts = _who(column)
    keys = pd.DataFrame({"who": found.who, "clock": clock})
    # A keypoint's second row at one time is not averaged in, so that it is reported as a repeat.
    keys["repeat"] = keys.groupby([keys.who, keys.clock, part], dropna=False).cumcount()
    row, is_first = keys.groupby(list(keys), dropna=False, sort=False).ngroup(), ~keys.duplicated()
    points = np.full((is_first.sum(), 1, len(parts) + 1, found.position.shape[1]), np.nan)
    points[row, 0, part] = found.position  # a row with no keypoint's name goes last
    found = found.only(is_first.to_numpy())
    names, tracks = [*map(str, parts), ""], (found.who, clock[is_first])
    found.position = keypoints.body(points, names, options, found.notes, None, tracks)[:, 0]
    return found
