"""What `scene.js` must be told to draw a flock. The explorer and the report's films share it."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from swarmlab.core import dataset
from swarmlab.core.box import lengths

BLUE = "#2b8fd0"  # which shows in a dark theme too


def script(name: str) -> str:
    """The text of a JavaScript file in this folder, or below it."""
    return (Path(__file__).parent / f"{name}.js").read_text(encoding="utf-8")


def setting(run: xr.Dataset) -> dict[str, Any]:
    """Everything about a run that stays the same from frame to frame."""
    return {
        **{name: run.attrs.get(name) for name in ("length_unit", "time_unit")},
        "moving_frame": bool(run.attrs.get("moving_frame")),
        "box": lengths(run.attrs.get("box"), run.sizes["space"]).tolist(),
        "walls": json.loads(run.attrs.get("walls", "[]")),
        "dimension": run.sizes["space"],
        "predators": np.flatnonzero(dataset.predators(run)).tolist(),
    }
