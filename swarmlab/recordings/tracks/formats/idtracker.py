"""idtracker.ai's trajectories: an array over (frame, individual, space), with attributes."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from swarmlab.recordings.tracks import rows
from swarmlab.recordings.tracks.formats import arrays
from swarmlab.recordings.tracks.options import ReadOptions
from swarmlab.recordings.tracks.rows import Rows

# The files of a session that hold its trajectories, the most exact first. The first two have
# been corrected by a person.
FILES = [
    "validated.npy",
    "trajectories_validated.npy",
    "trajectories.h5",
    "trajectories_wo_gaps.npy",
    "without_gaps.npy",
    "trajectories.npy",
    "with_gaps.npy",
    "trajectories.pickle",
    "trajectories.csv",
    "trajectories_tidy.csv",
]
# Beside the folders of an old session are pickles of its own objects, which hold no trajectories.
OBJECTS = ["video_object.npy", "video_object.pickle"]


def read(position: Any, about: Mapping[str, Any], options: ReadOptions) -> Rows:
    """Read the array, with the attributes that are stored beside it."""
    return _described(arrays.read(position, "animal", options), about)


def with_attributes(table: Rows, path: Path) -> Rows:
    """Add to a table what the `attributes.json` of idtracker.ai beside it says."""
    beside = path.with_name(path.stem.replace("trajectories", "attributes") + ".json")
    if "trajectories" not in path.stem or not beside.exists():
        return table
    try:
        about = dict(json.loads(beside.read_bytes()))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{beside.name} beside it is damaged: {error}") from None
    return _described(table, about)


def _described(found: Rows, about: Mapping[str, Any]) -> Rows:
    labels, fps = about.get("identities_labels", ()), about.get("frames_per_second")
    labels = [rows.text(label) for label in labels] if np.ndim(labels) == 1 else []
    if len(set(labels)) == len(found.names) == len(labels):
        rank = np.argsort(np.argsort(found.names))
        found.names = rows.identities([labels[k] for k in rank])
    if isinstance(fps, int | float | np.number | np.ndarray) and np.size(fps) == 1 and fps > 0:
        found.fps, found.time_unit = float(np.ravel(fps)[0]), "s"
    length = np.ravel(about.get("body_length", []))
    if length.size == 1 and length.dtype.kind in "iuf":
        found.taken["body_length"] = float(length[0])
    found.format, found.length_unit = "idtracker.ai", "px"
    return found
