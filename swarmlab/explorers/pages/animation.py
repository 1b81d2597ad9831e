"""`animate`: a run as a video, or as a page that plays it."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from swarmlab.core import checks
from swarmlab.explorers import scene
from swarmlab.explorers.pages import packing, writing
from swarmlab.measure.frames import Frames
from swarmlab.plot import video
from swarmlab.plot.colours import Colour, Colouring
from swarmlab.plot.style import COLOURS
from swarmlab.system.atomic import PathLike
from swarmlab.system.spelling import suggesting


@suggesting
def animate(
    run: xr.Dataset,
    path: PathLike | None = None,
    *,
    fps: float = 20,
    trail: float = 0,
    colour: Colour = COLOURS[0],
    cmap: str = "viridis",
    title: str = "",
    text: str = "",
    pixels: tuple[int, int] = (640, 400),
) -> Any:
    """Make a video of a run, with one picture for each of its frames, or a web page that plays it.

    The view follows the group, unless a box or a tank holds it. A video shows a 3D group from
    above. A page lets the reader turn it, pause and go to any moment, and keeps its view still if
    the group stays in one place.

    Args:
        run: a run or a recording.
        path: the .html, .gif or .mp4 file to write, or None to show a GIF in a notebook. MP4 needs
            the `video` extra. A GIF holds at most 2,000 frames, and a page 25 MB.
        fps: the frames shown per second, from 0.1 to 50.
        trail, colour, cmap: as in `plot.snapshot`.
        title: the heading. It stays plain text, as does `text`.
        text: a paragraph under a page's heading.
        pixels: a video's width and height, each an even number from 200 to 4,000.

    Returns:
        An IPython image if there is no `path`, and otherwise None.
    """
    frames = Frames(run, predators=True)
    fps = checks.number("fps", fps, at_least=0.1, at_most=50)
    trail = checks.number("trail", trail, at_least=0)
    suffix = ".gif" if path is None else Path(path).suffix.lower()
    checks.choice("file type", suffix, [".gif", ".mp4", *writing.SUFFIXES])
    if path is None or suffix not in writing.SUFFIXES:
        if text:
            raise ValueError("Only a page has a text, so name an .html file")
        colouring = Colouring(frames.run, colour, cmap)
        return video.write(frames, path, fps, video.Look(trail, colouring, title, pixels))
    # The usual blue of a figure is dim on a dark page.
    colouring = Colouring(frames.run, scene.BLUE if colour is COLOURS[0] else colour, cmap)
    _write_page(frames.run, path, fps, trail, colouring, title, text)
    return None


def _write_page(
    run: xr.Dataset,
    path: PathLike,
    fps: float,
    trail: float,
    colouring: Colouring,
    title: str,
    text: str,
) -> None:
    count, size, dimension = run["position"].shape
    if not count or not size:
        raise ValueError(f"There is nothing to play: the run has {count} frames of {size} animals")
    colour_bytes = 6 * size if colouring.key() else 0
    total = count * (packing.frame_bytes(size, dimension) + colour_bytes)
    stride = int(total // packing.MOST_BYTES) + 1
    advice = f"Thin the run with run.isel(time=slice(None, None, {stride})), or keep fewer animals."
    packing.check_size(total, f"{count:,} frames of {size:,} animals", advice)
    film = packing.packed(run, colouring)
    if (
        not any(film["setting"][key] for key in ("walls", "moving_frame"))
        and "box" not in run.attrs
    ):
        film["setting"]["view"] = _still_view(run["position"].values)
    step = np.median(np.diff(film["times"])) if count > 1 else 1
    data = {"films": [film], "failures": [""], "sliders": [], "measures": []}
    look = {"frameMs": 1000 / fps, "trailFrames": int(trail / (step or 1) + 1e-9) + 1}
    title = title or run.attrs.get("model") or run.attrs.get("source") or "A group of animals"
    writing.write(path, data | {"look": look}, title=title, text=text)


def _still_view(position: np.ndarray) -> list[list[float]] | None:
    """Two corners, in 3D, that hold the whole run. None if the group travels, and must be followed.

    A view that follows the group would jump whenever an animal is lost from sight.
    """
    low, high = np.fmin.reduce(position, axis=1), np.fmax.reduce(position, axis=1)  # of each frame
    corners = np.array([np.fmin.reduce(low), np.fmax.reduce(high)])
    widest = np.fmax.reduce(high - low, axis=None)
    if not np.isfinite(corners).all() or np.ptp(corners, axis=0).max() > 2 * widest:
        return None
    return np.pad(corners, [(0, 0), (0, 3 - position.shape[2])]).tolist()
