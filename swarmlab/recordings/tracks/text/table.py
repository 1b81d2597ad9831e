"""A table from any source: its headings, and its cells as numbers."""

import dataclasses
import re
from collections.abc import Collection, Iterable
from typing import ClassVar

import numpy as np
import pandas as pd

from swarmlab.recordings import tidy
from swarmlab.recordings.tracks.rows import text

MISSING = ["", "na", "n/a", "#n/a", "nan", "-nan", "none", "null", "-", "--", "?", "."]
_SPACES = r"[\s'’]"


@dataclasses.dataclass
class Table:
    """`name` is what a lone animal is called, and `above` holds the rows above the headings."""

    name: str
    headings: list[str]
    above: list[list[str]]
    decimal: str | None
    cells: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    separator: str = ","
    units: dict[int, str] = dataclasses.field(default_factory=dict)
    fps: float | None = None
    remembered: dict | None = None  # what `to_dataframe` left in a DataFrame's attributes
    z_is_height: bool = False
    notes: list[str] = dataclasses.field(default_factory=list)
    row_name: ClassVar[str] = "Row"

    def load(self, numeric: Collection[int], labels: Collection[int]) -> None:
        """Fill `cells`, whose columns are numbered, knowing which hold numbers and which names."""

    def frames(self) -> np.ndarray:
        """Each row's frame, where no column gives it."""
        return np.arange(len(self.cells), dtype=float)

    def numbers(self, column: pd.Series, name: str) -> np.ndarray:
        """A column as floats, with NaN for a blank. Anything else that is no number is an error."""
        if column.dtype.kind in "iufb":
            return column.to_numpy(float, na_value=np.nan)
        cells = column.dropna().astype(str).str.replace(_SPACES, "", regex=True)
        cells = cells[~cells.str.lower().isin(MISSING)].str.replace("−", "-")
        decimal = self.decimal or decimal_mark(cells, self.separator) or "."
        other = "." if decimal == "," else ","
        grouped = cells.str.fullmatch(rf"{_grouped(other)}(?:\{decimal}\d*)?")
        cells = cells.where(~grouped, cells.str.replace(other, ""))
        values = pd.to_numeric(cells.str.replace(decimal, "."), errors="coerce")
        if (bad := values.isna() | cells.str.contains(other, regex=False)).any():
            row = bad.idxmax()
            raise ValueError(
                f"{self.row_name} {row} has {column[row]!r} under {name!r}, which is not a number "
                f"with the decimal mark {decimal!r}. Mend or blank it, or pass decimal= or "
                "columns=."
            )
        return values.reindex(column.index).to_numpy(float)


def from_frame(frame: pd.DataFrame, name: str, decimal: str | None = None) -> Table:
    """A DataFrame as a table. Its index becomes further columns, as in the CSV that it writes."""
    index, levels = frame.index.to_frame(index=False), frame.columns.nlevels
    header = [[text(cell) for cell in frame.columns.get_level_values(k)] for k in range(levels)]
    cells = frame.reset_index(drop=True)
    if levels > 2 and "x" in header[-1]:  # DeepLabCut's levels
        titles = ["scorer", *["individuals"] * (levels - 3), "bodyparts", "coords"]
        *above, names = [[title, *row] for title, row in zip(titles, header, strict=True)]
        cells = pd.concat([index.iloc[:, -1], cells.set_axis(header[-1], axis=1)], axis=1)
    else:
        above, names = (
            [],
            ["_".join(filter(None, own)).strip() for own in zip(*header, strict=True)],
        )
        unnamed = "time" if frame.index.dtype.kind in "mM" else "index"
        extra = [unnamed if level is None else text(level) for level in frame.index.names]
        cells, names = pd.concat([cells.set_axis(names, axis=1), index], axis=1), names + extra
    cells = cells.set_axis(range(len(names)), axis=1)
    return Table(name, names, above, decimal, cells, remembered=frame.attrs.get(tidy.CHECK))


def _grouped(mark: str) -> str:
    return rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+"


def decimal_mark(cells: Iterable[str], separator: str) -> str | None:
    """The decimal mark that the cells show, or None if they have none."""
    sure, doubtful = set(), {}
    for cell in cells:
        if found := re.fullmatch(r"[-+−]?[\d.,\s'’]*([.,])\d+([eE][-+]?\d+)?", cell):
            if re.fullmatch(_grouped(found[1]), cell):
                doubtful[found[1]] = cell
            else:
                sure.add(found[1])
    if sure:
        return "." if "." in sure else ","
    if "," in doubtful and (separator != ";" or "." in doubtful):
        raise ValueError(
            f"The comma in {doubtful[',']!r} could mark decimals or thousands. Pass decimal=',' or "
            "decimal='.'."
        )
    return next(iter(doubtful), None)
