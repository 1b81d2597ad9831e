"""DeepLabCut's tables, whose header rows are scorer, individuals, bodyparts and coords."""

from collections.abc import Sequence

import h5py
import numpy as np
import pandas as pd

from swarmlab.core import checks
from swarmlab.recordings.tracks import keypoints, rows
from swarmlab.recordings.tracks.formats import foreign, pickles
from swarmlab.recordings.tracks.options import ReadOptions
from swarmlab.recordings.tracks.rows import listed
from swarmlab.recordings.tracks.text.layout import Layout
from swarmlab.recordings.tracks.text.table import Table

_COORDS = ["x", "y", "z", "likelihood"]


def is_header(top: Sequence[list[str]]) -> bool:
    """Whether the last of a file's top rows ends DeepLabCut's header. A broken one is an error."""
    last = [cell.lower() for cell in top[-1]]
    if len(last) < 3:
        return False
    if last[0] == "coords" or _is_untitled(top):
        return True
    titles = [row[0].lower() for row in top[-3:-1] if row]
    if titles[-1:] == ["bodyparts"] and {"scorer", "individuals"} & set(titles) and any(last):
        raise ValueError("DeepLabCut's header has lost its row `coords`, of x, y and likelihood.")
    if len(top) > 2 and set(last) - {""} == {"x", "y", "likelihood"} and len(top[-2]) == len(last):
        raise ValueError(
            "DeepLabCut's table has lost its first column, which names the header's rows and "
            "numbers the frames. Save it with its index."
        )
    return False


def _is_untitled(top: Sequence[list[str]]) -> bool:
    """Whether it is a header whose rows have no titles, as DeepLabCut writes for 3D."""
    coords, filled = {cell.lower() for cell in top[-1] if cell}, [row for row in top if any(row)]
    whole = len(filled) > 2 and all(row[0] == "" for row in filled[-3:])
    return whole and {"x", "y"} <= coords <= set(_COORDS)


def layout(table: Table, options: ReadOptions) -> Layout:
    """Which animal and keypoint each column belongs to."""
    options.refuse("DeepLabCut", "columns")
    coords = [cell.lower() for cell in table.headings]
    above = {row[0].lower(): _unmerged(row, len(coords)) for row in table.above if row}
    if _is_untitled([*table.above, table.headings]):
        untitled = [row for row in table.above if row[:1] == [""] and any(row)]
        titles = ["bodyparts", "individuals"][: len(untitled) - 1]  # the top row is the scorer
        own_rows = (_unmerged(row, len(coords)) for row in reversed(untitled))
        above = dict(zip(titles, own_rows, strict=False))
    used = [k for k, coord in enumerate(coords) if coord in _COORDS]
    parts = above.get("bodyparts", [""] * len(coords))
    if not used or not all(parts[k] for k in used):
        raise ValueError("DeepLabCut's header rows `bodyparts` and `coords` must name every column")
    animals = above.get("individuals", [""] * len(coords))
    names = [" ".join(filter(None, own)) for own in zip(animals, parts, coords, strict=True)]
    found = Layout("DeepLabCut", ["frame", *names[1:]], {"frame": [0]}, {}, [])
    columns: dict[tuple[str, str], dict[str, int]] = {}
    for k in used:
        if columns.setdefault((animals[k], parts[k]), {}).setdefault(coords[k], k) != k:
            raise ValueError(
                f"In DeepLabCut's header, {parts[k]!r} appears twice for one animal. If there are "
                "several animals, the row `individuals` must tell them apart."
            )
    axes = _COORDS[: 2 + ("z" in coords and not options.flat)]
    for (animal, part), own in _kept(columns, options, found.notes).items():
        if lacking := [axis for axis in axes if axis not in own]:
            raise ValueError(f"DeepLabCut's header has no {lacking[0]} for {animal} {part}")
        found.places[animal, part] = [[own[axis]] for axis in axes]
        if "likelihood" in own:
            found.likelihoods[animal, part] = own["likelihood"]
    return found


def _unmerged(row: list[str], width: int) -> list[str]:
    """A spreadsheet merges equal neighbours, and saves all but the first as blank."""
    cells = [*row[1:], *[""] * width][: width - 1]
    for k in range(1, len(cells)):
        cells[k] = cells[k] or cells[k - 1]
    return [row[0], *cells]


def _kept(columns: dict[tuple[str, str], dict], options: ReadOptions, notes: list[str]) -> dict:
    """The columns of the animals, by animal and keypoint, without those of landmarks."""
    animals = list(dict.fromkeys(animal for animal, _ in columns))
    if animals == [""]:
        owners = keypoints.owners([part for _, part in columns], options, notes, lone=True)
        return {own: columns["", label] for label, own in owners.items()}
    if options.individuals:
        animals = [checks.choice("individual", name, animals) for name in options.individuals]
    elif "single" in animals and len(animals) > 1:
        animals.remove("single")
        notes.append(
            f'The keypoints under "single", where DeepLabCut files landmarks, are left out: '
            f"{listed(part for animal, part in columns if animal == 'single')}. To read them as an "
            f"animal, pass individuals={[*animals, 'single']}."
        )
    return {place: own for place, own in columns.items() if place[0] in animals}


def stored_frame(group: h5py.Group) -> pd.DataFrame:
    """The DataFrame that pandas stored in a group. `pandas.read_hdf` would run its pickles."""
    if "table" in group and "index" in (fields := group["table"].dtype.names or ()):
        table, index = group["table"], group["table"].fields("index")
        blocks = [
            (pickles.loads(table.attrs[f"{name}_kind"]), table.fields(name))
            for name in fields
            if name.startswith("values_block")
        ]
        size = table.nbytes
    else:
        index = group.get("axis1")
        values = [group[f"block{k}_values"] for k in range(group.attrs.get("nblocks", 0))]
        blocks = [(_levels(group, f"block{k}_items"), block) for k, block in enumerate(values)]
        size = sum(block.nbytes for block in values)
    columns = [column for names, _ in blocks for column in names]
    if index is None or not columns or not all(type(c) is tuple and len(c) > 2 for c in columns):
        raise foreign.refuse(
            "an HDF5 file of pandas' other than DeepLabCut's tracks",
            "If you trust it, load it with pandas.read_hdf, and pass read_tracks the DataFrame.",
        )
    rows.check_size([size / 24], "DeepLabCut's keypoints", "Split the recording.")
    cells = np.column_stack([block[()] for _, block in blocks])
    header = [[rows.text(pickles.built(cell)) for cell in column] for column in columns]
    return pd.DataFrame(cells, index[()], pd.MultiIndex.from_tuples(header))


def _levels(group: h5py.Group, name: str) -> list[tuple]:
    count = group.attrs.get(f"{name}_nlevels", 0)
    levels = [group[f"{name}_level{k}"][()][group[f"{name}_label{k}"][()]] for k in range(count)]
    return list(zip(*levels, strict=True))
