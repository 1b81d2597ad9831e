"""TRex's exports, which have a file for each animal."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from swarmlab.tracks.formats import table
from swarmlab.tracks.rows import NotTracks, Options, Rows


def read(path: Path, options: Options) -> Rows:
    """Read an npz file: its arrays with a value for each frame are a table's columns."""
    with path.open("rb") as opened, np.load(opened, allow_pickle=False) as file:
        clock = next((name for name in ("frame", "time") if name in file), None)
        if clock is None or "outline_points" in file:
            raise NotTracks(
                "This archive is not TRex's npz of positions. If it is a workbook, save it as CSV."
            )
        arrays, shape = {name: file[name] for name in file}, file[clock].shape
    columns = pd.DataFrame(
        {name: a for name, a in arrays.items() if a.shape == shape and name != "id"}
    )
    found = table.from_columns(columns, path.stem, options)
    found.format, found.length_unit = "TRex", "cm"
    if (rate := arrays.get("frame_rate", np.zeros(0))).size == 1 and rate.item() > 0:
        found.fps = float(rate.item())
    return labelled(found)


def labelled(found: Rows) -> Rows:
    """Times are in seconds, and "video_fish3" is the animal "fish3"."""
    found.time_unit = "s"
    if not found.named:
        found.names = [re.sub(r"^.*_(?=[A-Za-z]*\d+$)", "", found.names[0])]
    return found
