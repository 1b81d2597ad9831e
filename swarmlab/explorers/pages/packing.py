"""A run as plain data, small enough to sit inside a page. `film.js` unpacks it."""

import base64
from typing import Any

import numpy as np
import xarray as xr

from swarmlab.explorers import scene
from swarmlab.plot.colours import Colouring

_ABSENT = -32768  # the one 16-bit integer that no position takes
MOST_BYTES = 25_000_000  # in one page, which an e-mail can still carry


def frame_bytes(size: int, dimension: int) -> int:
    """A coordinate takes 3 bytes, which are 4 characters. A time and a centre take about 100."""
    return 4 * size * dimension + 100


def check_size(total: float, what: str, advice: str) -> None:
    """Refuse a page that would be too large."""
    if total > MOST_BYTES:
        limit = f"and the limit is {MOST_BYTES / 1e6:g} MB"
        raise ValueError(f"{what} would make a page of {total / 1e6:,.0f} MB, {limit}. {advice}")


def packed(run: xr.Dataset, colouring: Colouring | None = None) -> dict[str, Any]:
    """The frames of a checked run, in the form that docs/formats.md gives for a film."""
    if run["time"].dtype.kind not in "iuf":
        raise ValueError(f"A film needs times that are numbers, but they are {run['time'].dtype}")
    position = run["position"].where(np.isfinite(run["position"]))
    centre = position.sum("individual") / position.count("individual").clip(min=1)
    offset = position - centre
    scale = abs(offset).fillna(0).max(["individual", "space"]).clip(min=1e-300) / 32767
    velocity = run.get("velocity", xr.zeros_like(position)).values
    velocity = np.nan_to_num(velocity, posinf=0, neginf=0)
    speed = np.linalg.norm(velocity, axis=-1, keepdims=True)
    colouring = colouring or Colouring(run, scene.BLUE, "viridis")
    colours = np.array([colouring.rgba(k) for k in range(len(speed) if colouring.key() else 1)])
    ended = run.attrs.get("ended", "duration")
    is_whole = run["time"].values[-1] >= run.attrs.get("ended_at", 0)
    film = {
        "setting": scene.setting(run),
        "times": run["time"].values.tolist(),
        "centres": centre.values.tolist(),
        "scales": scale.values.tolist(),
        "positions": _base64((offset / scale).fillna(_ABSENT).values, "<i2"),
        "headings": _base64(127 * velocity / np.where(speed > 0, speed, 1), "i1"),
        "colours": _base64(255 * (colours[0] if (colours == colours[0]).all() else colours), "u1"),
    }
    optional = {"key": colouring.key(), "event": ended != "duration" and is_whole and ended}
    return film | {name: value for name, value in optional.items() if value}


def _base64(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(values.round().astype(dtype).tobytes()).decode()
