"""A paper's `film.json`: a run, packed small enough to sit inside the report's page."""

import json
import math
from pathlib import Path
from typing import Any

import xarray as xr

from swarmlab.core import dataset
from swarmlab.explorers.pages import packing
from swarmlab.system.atomic import read_json

FORMAT = 1
LARGEST = 5000  # animals, which leaves room for a few frames in 3D
_MOST_FRAMES = 400
_MOST_BYTES = 440_000  # so that the file and its copy in the page stay under 1 MB together
_FIELDS = {"caption", "setting", "times", "centres", "scales", "positions", "headings", "colours"}


def text(run: xr.Dataset, caption: str, outline: bool = False) -> str:
    """A film as it is stored. A long run keeps evenly spaced frames, and its last."""
    run = dataset.checked(run)
    frames, size, dimension = run["position"].shape
    if frames < 2 or not 0 < size <= LARGEST:
        raise ValueError(
            f"A film needs at least 2 frames of 1 to {LARGEST:,} animals, but the run has "
            f"{frames} of {size:,}"
        )
    room = min(_MOST_FRAMES, _MOST_BYTES // packing.frame_bytes(size, dimension))
    run = run.isel(time=[*range(0, frames - 1, math.ceil((frames - 1) / (room - 1))), frames - 1])
    film = {"format": FORMAT, "caption": str(caption), **packing.packed(run)}
    if outline:
        film["outline"] = True
    return json.dumps(film, ensure_ascii=False, allow_nan=False, separators=(",", ":")) + "\n"


def read(path: Path) -> dict[str, Any]:
    """A stored film, for the report's script to unpack."""
    film = read_json(path, FORMAT)
    if not film.keys() >= _FIELDS:
        raise ValueError(f"{path} is damaged")
    return film
