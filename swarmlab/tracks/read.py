"""`read_tracks`: from a tracker's file to the dataset that a simulation gives."""

import codecs
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from swarmlab.core import checks
from swarmlab.core.dataset import dataset
from swarmlab.system.atomic import PathLike
from swarmlab.system.version import __version__
from swarmlab.tracks import files, grid, headings, motion
from swarmlab.tracks.rows import Options


def read_tracks(
    path: PathLike,
    *,
    fps: float | None = None,
    keypoint: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    interval: float | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    min_likelihood: float | None = None,
    min_frames: int = 0,
    max_speed: float | None = None,
    interpolate: int = 0,
    smooth: int = 1,
) -> xr.Dataset:
    """Read a tracker's file, or a folder of them, as `position` and `velocity` with NaN for gaps.

    The format is recognised by content. Anything odd, such as a repeated row or an implausible
    jump, is given in a warning and in the attribute `notes`. Frames times identities may be at most
    100 million.

    Args:
        fps: the true frame rate, which overrides the file's. With neither, time is in frames.
        keypoint: the body part to follow. By default, the mean of those that are seen.
        columns: headings, or numbers from 0, for what cannot be guessed: "individual", "frame",
            "time", "date", "x", "y", "z", "longitude", "latitude" or "keypoint".
        interval: the step of the clock to put times on. By default the animals' usual one.
        date_format: as for `strptime`, with a space between a date and a time in two columns.
        decimal: "." or ",", where the numbers leave it in doubt.
        encoding: of a text file that is neither UTF-8 nor UTF-16.
        min_likelihood: blank DeepLabCut's keypoints that are less sure than this.
        min_frames: leave out identities that are seen in fewer frames.
        max_speed: blank positions that are reached faster than this.
        interpolate: bridge gaps of up to this many frames by straight lines.
        smooth: average positions over this odd number of frames.
    """
    path = Path(path).expanduser()
    fps, interval, max_speed = (
        None if value is None else checks.number(name, value, above=0)
        for name, value in {"fps": fps, "interval": interval, "max_speed": max_speed}.items()
    )
    if fps and interval:
        raise ValueError("Give fps or interval, not both: each sets the time between frames")
    min_frames = checks.count("min_frames", min_frames, at_least=0)
    interpolate = checks.count("interpolate", interpolate, at_least=0)
    if checks.count("smooth", smooth, at_least=1) % 2 == 0:
        raise ValueError(f"smooth must be an odd number of frames, but got {smooth}")
    rows = files.read(path, _options(keypoint, columns, min_likelihood, decimal, encoding))
    if rows.position.shape[1] == 3 and not np.nan_to_num(rows.position[:, 2]).any():
        rows.position = rows.position[:, :2]  # some trackers write a z of zero for a flat video
    try:
        time, names, position, attrs = grid.arrange(rows, fps, interval, date_format, min_frames)
        if rows.geographic:
            position, origin = motion.metres(position)
            rows.length_unit, attrs = "m", attrs | origin
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    step = (time[-1] - time[0]) / (len(time) - 1) if len(time) > 1 else 1.0
    if max_speed is not None:
        position = motion.without_jumps(position, max_speed * step)
    if interpolate:
        position = motion.interpolated(position, interpolate)
    if smooth > 1:
        position = motion.smoothed(position, int(smooth))
    velocity, speed = motion.velocities(position, step)
    if len(jumps := motion.jumps(speed)):
        frame, who = jumps[0]
        per = attrs["time_unit"].replace("frames", "frame") or "unit of time"
        unit = f"{rows.length_unit or 'lengths'} per {per}"
        rows.notes.append(
            f"Implausible jumps: {len(jumps):,}. In the worst, {names[who]!r} moves at "
            f"{speed[frame, who]:.4g} {unit} to where it is at time {time[frame]:.6g}. max_speed= "
            "blanks them."
        )
    attrs |= {
        "source": path.resolve().name,
        "format": rows.format,
        "length_unit": rows.length_unit,
        "velocity": "differences",
        "notes": " ".join(rows.notes),
        "swarmlab_version": __version__,
    }
    if rows.notes:
        warnings.warn(f"{attrs['source']}: {attrs['notes']}", stacklevel=2)
    known = {name: value for name, value in attrs.items() if value or isinstance(value, float)}
    return dataset(
        time, {"position": position, "velocity": velocity}, known, {"individual": np.array(names)}
    )


def _options(keypoint: Any, columns: Any, likelihood: Any, decimal: Any, encoding: Any) -> Options:
    if not isinstance(columns, Mapping | None):
        raise TypeError(f"columns must be like {{'individual': 'tag'}}, but got {columns!r}")
    for role, column in (columns or {}).items():
        checks.choice("role in columns", role, [*headings.ROLES, *headings.AXES])
        if not isinstance(column, str):
            checks.count(f"columns[{role!r}], if not a heading,", column, at_least=0)
    if not isinstance(keypoint, str | None):
        raise TypeError(f"keypoint must be the name of one body part, but got {keypoint!r}")
    if likelihood is not None:
        checks.number("min_likelihood", likelihood, at_least=0, at_most=1)
    try:
        codecs.lookup(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}. A common one is 'cp1252'.") from None
    decimal = checks.choice("decimal", decimal, [None, ".", ","])
    return Options(keypoint, dict(columns or {}), likelihood, decimal, encoding)
