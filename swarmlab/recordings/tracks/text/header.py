"""Finding a text table's separator, its header and its first row of data."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from swarmlab.recordings.tracks.formats import deeplabcut
from swarmlab.recordings.tracks.options import ReadOptions
from swarmlab.recordings.tracks.rows import NotTracks
from swarmlab.recordings.tracks.text import headings
from swarmlab.recordings.tracks.text.table import MISSING

COMMENT = r"(?:#+|%+|//)(?:\s|$)"  # not "#3" or "#N/A", which can begin a row of data
_SEPARATORS = ",;\t| "
_NUMBER = r"[-+−]?[.,]?\d[\d.,]*([eE][-+]?\d+)?"
Cells = list[list[str]]


class Header(NamedTuple):
    """The file's `top` rows have the `names` in the row `line`, which is −1 if there are none."""

    separator: str
    top: Cells
    line: int
    names: list[str]

    @property
    def first(self) -> int:
        """The first row below the headings, their units and any comments."""
        first = self.line + 1
        for k, row in enumerate(self.top[first:], first):
            if is_data(row):
                break
            first = k + 1 if any(row) else first
        return first


def is_data(row: Sequence[str]) -> bool:
    """Whether a row holds a number, or only marks of missing values."""
    if not any(row) or re.match(COMMENT, row[0]):
        return False
    numeric = any(re.match(r"[-+−]?[.,]?\d", cell) for cell in row)
    unseen = all(cell.lower() in [*MISSING, "inf", "-inf"] for cell in row)
    return numeric or (unseen and any(map(str.isalpha, "".join(row))))  # dashes can be units


def find(lines: list[str], options: ReadOptions) -> Header:
    """The header of a file that begins with these lines."""
    splits = {mark: top for mark in _SEPARATORS if (top := _cells(lines, mark))}
    axes = {axis: columns[0] for axis, columns in options.axis_lists().items()}
    if all(not isinstance(axes.get(k, ""), str) for k in (0, 1)):
        return _above_numbers(splits, [axes[0], axes[1]], options)
    best, found = 1.0, None
    for separator, top in splits.items():
        if separator == " " and found:
            break
        for line, row in enumerate(top):
            if deeplabcut.is_header(top[: line + 1]):
                return Header(separator, top, line, row)
            split = len(row) > 1 or re.match(headings.MARK, "".join(row))
            if split and not any(re.fullmatch(_NUMBER, cell) for cell in row):
                names, fit = _names(row, top[line + 1 :], separator)
                if (score := fit * headings.score(names, options.columns)) > best:
                    best, found = score, Header(separator, top, line, names)
    if found is None:
        opening = next((line.strip() for line in lines if line.strip()), "")
        raise NotTracks(
            f"No row names the columns of positions. The file begins {opening[:120]!r}. "
            f"{headings.ADVICE}"
            if opening
            else "The file is empty, so it holds no animals."
        )
    return found


def _cells(lines: list[str], separator: str) -> Cells:
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    try:
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        return [[cell.strip() for cell in row] for row in rows]
    except csv.Error:
        return []


def _names(row: list[str], below: Cells, separator: str) -> tuple[list[str], float]:
    """The headings in a row, and from 0 to 1 how well their number fits the data below.

    A header in a comment loses its mark, and may have a separator of its own.
    """
    line = separator.join(row)
    bare = re.sub(rf"^{headings.MARK}(\w+:\s)?", "", line)
    data = next(filter(is_data, below), None)
    if bare == line and separator != " " or not bare:
        return row, 1
    ways = [_cells([bare], mark)[0] for mark in (separator + _SEPARATORS) * (bare != line)]
    ways = ways[:1] + [row] + ways[1:]
    ways += [re.split(r"(?<!\s)\s+(?![\s(\[])", bare.strip())]  # "x (m)" is one heading
    if data is None:
        return ways[0], 1
    filled = max(k for k, cell in enumerate(data, 1) if cell)
    for names in ways:
        if filled <= max((k for k, cell in enumerate(names, 1) if cell), default=0) <= len(data):
            return names, len(data) > 1
    return ways[0], 1 if bare == line else 0.6 * (len(data) > 1)


def _above_numbers(splits: dict[str, Cells], axes: list[int], options: ReadOptions) -> Header:
    """With x and y given by number, the data are the rows that have numbers there."""

    def placed(row: list[str]) -> bool:
        return is_data(row) and all(re.fullmatch(_NUMBER, "".join(row[k : k + 1])) for k in axes)

    # A comma comes late, as it may be the decimal mark.
    separator = max(
        (mark for mark in ";\t|, " if mark in splits),
        key=lambda mark: (sum(map(placed, splits[mark])), -(mark == " ")),
        default=None,
    )
    top = splits[separator] if separator else []
    first = next((k for k, row in enumerate(top) if placed(row)), None)
    if separator is None or first is None:
        raise NotTracks(
            f"None of the first rows has numbers in the columns {axes[0]} and {axes[1]}, counted "
            "from 0."
        )
    found = Header(separator, top, -1, [""] * max(len(row) for row in top if is_data(row)))
    best = -1
    for line, row in enumerate(top[:first]):
        names = _names(row, top[first:], separator)[0]
        cells = ["".join(names[k : k + 1]).lower() for k in axes]
        if all(cell in MISSING for cell in cells) and len(row) >= len(top[first]):
            continue  # a row of data in which the animal is unseen, or a padded title
        heads = not is_data(row) and abs(len(names) - len(top[first])) < 2
        if heads and (score := headings.score(names, options.columns)) > best:
            best, found = score, Header(separator, top, line, names)
        elif best < 0:
            found = found._replace(line=line)  # a title
    return found
