"""A paper's `film.json`: a run, packed small enough to sit inside the report's page."""

import base64
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from swarmlab.core import dataset
from swarmlab.explorers import scene
from swarmlab.plot.colours import Colouring
from swarmlab.system.atomic import read_json

FORMAT = 1
LARGEST = 5000  # animals, which leaves room for a few frames in 3D
_MOST_FRAMES = 400
_MOST_BYTES = 440_000  # so that the file and its copy in the page stay under 1 MB together
_ABSENT = -32768  # the one 16-bit integer that no position takes
_FIELDS = {"caption", "setting", "times", "centres", "scales", "positions", "headings", "colours"}


def text(run: xr.Dataset, caption: str) -> str:
    """A film as it is stored. A long run keeps evenly spaced frames, and its last."""
    run = dataset.checked(run)
    frames, size, dimension = run["position"].shape
    if frames < 2 or not 0 < size <= LARGEST:
        raise ValueError(
            f"A film needs at least 2 frames of 1 to {LARGEST:,} animals, but the run has "
            f"{frames} of {size:,}"
        )
    if run["time"].dtype.kind not in "iuf":
        raise ValueError(f"A film needs times that are numbers, but they are {run['time'].dtype}")
    # A coordinate takes 3 bytes, which are 4 characters. A frame's time and centre take about 100.
    room = min(_MOST_FRAMES, _MOST_BYTES // (4 * size * dimension + 100))
    run = run.isel(time=[*range(0, frames - 1, math.ceil((frames - 1) / (room - 1))), frames - 1])

    position = run["position"].where(np.isfinite(run["position"]))
    centre = position.sum("individual") / position.count("individual").clip(min=1)
    offset = position - centre
    scale = abs(offset).fillna(0).max(["individual", "space"]).clip(min=1e-300) / 32767
    velocity = run.get("velocity", xr.zeros_like(position)).values
    velocity = np.nan_to_num(velocity, posinf=0, neginf=0)
    speed = np.linalg.norm(velocity, axis=-1, keepdims=True)
    film = {
        "format": FORMAT,
        "caption": str(caption),
        "setting": scene.setting(run),
        "times": run["time"].values.tolist(),
        "centres": centre.values.tolist(),
        "scales": scale.values.tolist(),
        "positions": _packed((offset / scale).fillna(_ABSENT).values, "<i2"),
        "headings": _packed(127 * velocity / np.where(speed > 0, speed, 1), "i1"),
        "colours": _packed(255 * Colouring(run, scene.BLUE, "viridis").rgba(0), "u1"),
    }
    return json.dumps(film, ensure_ascii=False, allow_nan=False, separators=(",", ":")) + "\n"


def read(path: Path) -> dict[str, Any]:
    """A stored film, for the report's script to unpack."""
    film = read_json(path, FORMAT)
    if not film.keys() >= _FIELDS:
        raise ValueError(f"{path} is damaged")
    return film


def _packed(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(values.round().astype(dtype).tobytes()).decode()
