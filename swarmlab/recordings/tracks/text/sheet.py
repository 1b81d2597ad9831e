"""A text table as people save it: any encoding, separator, decimal mark and title."""

import itertools
import json
import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from swarmlab.recordings.tracks.formats import foreign
from swarmlab.recordings.tracks.options import ReadOptions
from swarmlab.recordings.tracks.rows import Caution
from swarmlab.recordings.tracks.text import header, headings
from swarmlab.recordings.tracks.text.table import Table, decimal_mark

_SAMPLE_LINES = 200
_RATE = r"^\s*[#%/].*?(?:frame ?rate|\bfps)\W+(\d+\.?\d*)"  # in a comment


class Sheet(Table):
    """A text file whose first rows have been read. Its cells are indexed by the line's number."""

    row_name = "Line"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.encoding = path, options.encoding or _encoding(path)
        with path.open(encoding=self.encoding, errors="replace") as file:
            lines = list(itertools.islice(iter(lambda: file.readline(2**20), ""), _SAMPLE_LINES))
        foreign.refuse_text("".join(lines))
        found = header.find(lines, options)
        top, line, self.first = found.top, found.line, found.first
        super().__init__(path.stem, found.names, top[: max(line, 0)], options.decimal)
        self.separator = found.separator
        self.units = {
            k: unit
            for row in top[line + 1 : self.first]
            for k, cell in enumerate(row)
            if (unit := headings.unit(cell))
        }
        commented = line >= 0 and re.match(headings.MARK, "".join(top[line]))
        stated = re.search(_RATE, "".join(lines[: self.first]), re.I | re.M)
        self.fps = float(stated[1]) if stated else None
        self.z_is_height = bool(commented and stated)  # as PeTrack writes a person's
        rows = enumerate(top[self.first :], self.first + 1)
        self.sample = {
            k: row for k, row in rows if any(row) and not re.match(header.COMMENT, row[0])
        }
        self._match_headings(bool(commented))

    def _match_headings(self, commented: bool) -> None:
        """See that each heading stands over its own column."""
        rows, count = list(self.sample.values()), len(self.headings)
        numbered = [len(r) == count + 1 and r[0] == str(k) and r[-1] for k, r in enumerate(rows, 1)]
        if len(numbered) > 2 and all(numbered) and self.separator != ",":
            self.headings.insert(0, "")  # R numbers its rows, and gives that column no heading
        elif rows and self.separator == " " and (width := max(map(len, rows))) < count:
            doubt = f"There are {count} headings over {width} values, and spaces separate both."
            if commented:
                raise ValueError(f"{doubt} Give each column a heading of one word.")
            self.notes.append(Caution(f"{doubt} They were matched from the left."))
        elif rows and not any(self.headings) and _counts(rows[0]) and not _counts(rows[-1]):
            self.first = min(self.sample)
            self.notes.append(f"Line {self.first} only counts the columns, and was left out.")

    def load(self, numeric: Collection[int], labels: Collection[int]) -> None:
        """Parse the file."""
        for line, row in self.sample.items():
            if any(row[len(self.headings) :]):
                raise ValueError(
                    f"Line {line} has {len(row)} values under {len(self.headings)} headings. Quote "
                    "any value that holds the separator, or add the missing heading."
                )
        sample = self.sample.values()
        self.decimal = self.decimal or decimal_mark(
            (row[k] for row in sample for k in numeric if k < len(row)), self.separator
        )
        try:
            cells = _parsed(
                self.path,
                sep=r"\s+" if self.separator == " " else self.separator,
                header=None,
                names=range(max(map(len, [self.headings, *sample]))),
                index_col=False,
                skiprows=self.first,
                skip_blank_lines=False,
                skipinitialspace=True,
                decimal="," if self.decimal == "," != self.separator else ".",
                dtype=dict.fromkeys(labels, str)
                | dict.fromkeys(numeric if self.decimal == "," == self.separator else (), str),
                encoding=self.encoding,
                encoding_errors="replace",
                compression=None,
            )
        except pd.errors.ParserError as error:
            raise ValueError(f"The table is ragged. {str(error).split('error: ')[-1]}") from None
        cells.index += self.first + 1
        if cells[0].dtype.kind not in "iuf" and 0 not in labels:
            cells = cells[~cells[0].astype(str).str.match(header.COMMENT, na=False)]
        for k in itertools.islice(numeric, 1):  # files that were joined repeat their headings
            if cells[k].dtype.kind not in "iuf":
                cells = cells[cells[k] != self.headings[k]]
        self.cells = cells

    def frames(self) -> np.ndarray:
        """A row of NaN is a frame, and a blank line is not."""
        empty = set(self.cells.index[self.cells.isna().all(axis=1)])
        with self.path.open(encoding=self.encoding, errors="replace") as file:
            lines = {k: line for k, line in enumerate(file if empty else (), 1) if k in empty}
        bare = [k for k, line in lines.items() if not line.strip(f' \t\n"{self.separator}')]
        last = self.cells.index.difference(bare).max()
        # pandas writes an unseen frame as ",,,", and a spreadsheet writes an empty row alike.
        doubtful = [k for k in bare if self.separator in lines[k].replace(" ", "") and k < last]
        if doubtful:
            note = (
                f"Lines with only separators, such as line {doubtful[0]}, were taken for frames in "
                f"which no animal is seen: {len(doubtful):,}. Delete them if they are not."
            )
            self.notes.append(Caution(note))
        counted = ~self.cells.index.isin(set(bare) - set(doubtful))
        return np.where(counted, counted.cumsum() - 1.0, np.nan)


def _counts(row: list[str]) -> bool:
    """Whether a row is 0, 1, 2, ..., the header that pandas gives to a table with none."""
    cells = row[row[0] == "" :]
    return len(cells) > 2 and cells == [str(k) for k in range(len(cells))]


def _parsed(path: Path, **options: Any) -> pd.DataFrame:
    """Parse in pieces, which is twice as fast, unless they disagree about a column's type."""
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.DtypeWarning):
            return pd.read_csv(path, **options)
    except (pd.errors.DtypeWarning, TypeError):  # a piece with no labels has no type of label
        return pd.read_csv(path, low_memory=False, **options)


def _encoding(path: Path) -> str:
    """JSON's rule tells Unicode's forms apart. A legacy code page passes until a name needs it."""
    with path.open("rb") as file:
        return json.detect_encoding(file.read(4))
