"""`read_tracks`: from a tracker's file to the dataset that a simulation gives."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from swarmlab.core import box as boxes
from swarmlab.core import checks
from swarmlab.core.box import Box
from swarmlab.core.dataset import dataset
from swarmlab.measure.frames import length
from swarmlab.recordings.tracks import doubts, files, grid, motion
from swarmlab.recordings.tracks.options import ReadOptions
from swarmlab.recordings.tracks.outliers import placeholders, without_jumps
from swarmlab.recordings.tracks.rows import Caution
from swarmlab.system.atomic import PathLike
from swarmlab.system.version import __version__


def read_tracks(
    path: PathLike | pd.DataFrame | xr.Dataset | ArrayLike,
    *,
    fps: float | None = None,
    keypoint: str | None = None,
    columns: Mapping[str, str | int | Sequence[str | int] | None] | None = None,
    interval: float | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    min_likelihood: float | None = None,
    min_frames: int = 0,
    max_speed: float | None = None,
    interpolate: int = 0,
    smooth: int = 1,
    key: str | None = None,
    individuals: Sequence[str] | None = None,
    missing: float | None = None,
    box: Box = None,
    min_speed: float = 0,
) -> xr.Dataset:
    """Read a recording of animals as the dataset that a simulation gives.

    The format is recognised by content. A file that could be read in two ways is refused, with the
    option that settles it. What was inferred is in the attribute `notes`, and a warning says if
    data were left out or look faulty. Frames times identities may be at most 100 million.

    Args:
        path: a tracker's file or a folder of them; or a DataFrame, an xarray dataset, or an array
            over (frame, individual, space).
        fps: the true frame rate, which overrides the file's. With neither, time is in frames.
        keypoint: the body part to follow. By default, the mean of them all.
        columns: headings, or numbers from 0, for what cannot be guessed: "individual", "frame",
            "time", "date", "x", "y", "z", "longitude", "latitude" or "keypoint". None says that
            there is no such column, so {"z": None} drops z. "individual" can be a list of columns.
            In a wide table, each axis can be a list, with a column for each animal.
        interval: the step of the clock to put times on. By default the animals' usual one.
        date_format: as for `strptime`, with a space between a date and a time in two columns.
            "serial" reads numbers as a spreadsheet's serial dates.
        decimal: "." or ",", where the numbers leave it in doubt.
        encoding: of a text file that is neither UTF-8 nor UTF-16.
        min_likelihood: blank keypoints that DeepLabCut or movement is less sure of than this.
        min_frames: leave out identities that are seen in fewer frames.
        max_speed: blank positions that are reached faster than this, and runs of outliers.
        interpolate: bridge gaps of up to this many frames by straight lines.
        smooth: average positions over this odd number of frames.
        key: the sheet, table, array or video to read, in a file that has several.
        individuals: the animals' names, where a header mixes them with body parts. One name that
            is not in the header makes every column a body part of that animal.
        missing: what the tracker writes as both x and y of an unseen animal. By default 0, −1 or
            the like counts so if the animal leaps there. NaN says that nothing does.
        box: the side of a periodic box, or one for each axis, if the positions wrap round in one.
            Infinity says that there is none.
        min_speed: under this speed an animal is at rest, with a velocity of 0 and no heading.

    Returns:
        `position` and `velocity` over (time, individual, space), with NaN for gaps. From a table,
        the attributes `time_column`, `individual_column` and `position_columns` say what was used.

    Example:
        >>> table = pd.DataFrame({"frame": [0, 1, 2], "id": "Ada", "x": [1, 2, 3], "y": 5})
        >>> sl.read_tracks(table, fps=10).velocity.values[0, 0]
        array([10.,  0.])
    """
    source = Path(path).expanduser() if isinstance(path, str | os.PathLike) else path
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
    columns = {} if columns is None else columns
    options = ReadOptions(
        keypoint, columns, min_likelihood, decimal, encoding, key, individuals, missing
    ).checked()
    is_open = isinstance(box, float) and box == np.inf
    box = None if is_open else boxes.checked(box)
    min_speed = checks.number("min_speed", min_speed, at_least=0)
    if max_speed and min_speed >= max_speed:
        raise ValueError(f"min_speed, {min_speed:g}, must be less than max_speed, {max_speed:g}")
    cleaning = [max_speed, interpolate, smooth > 1, min_frames, min_speed, box]
    rows = files.read(source, options)
    if rows.run is not None and options.are_usual and not any([fps, interval, *cleaning]):
        return rows.run
    name = source.resolve().name if isinstance(source, Path) else type(source).__name__
    if options.flat or not np.nan_to_num(rows.position[:, 2:]).any():
        rows.position = rows.position[:, :2]  # some trackers write a z of zero for a flat video
    with files.naming(source if isinstance(source, Path) else name):
        doubts.settle_names(rows, is_guessed="individual" not in columns)
        time, names, position, late, attrs = grid.arrange(
            rows, fps, interval, date_format, min_frames
        )
        if missing is None and (unseen := placeholders(position)).any():
            position[unseen] = np.nan
            rows.notes.append(f"Positions such as (0, 0), taken as unseen: {unseen.sum():,}.")
        rows.notes += doubts.about_origin(position, names) if missing is None else []
        if rows.geographic:
            position, origin = motion.metres(position)
            rows.length_unit, attrs = "m", attrs | origin
    step = (time[-1] - time[0]) / (len(time) - 1) if len(time) > 1 else 1.0
    labelled = source if isinstance(source, xr.Dataset) else rows.run
    if box is None and labelled is not None and not is_open:
        own = boxes.checked(labelled.attrs.get("box"))
        box = own[: position.shape[2]] if isinstance(own, tuple) else own  # z may have been dropped
    box = boxes.checked(box, position.shape[2])
    if not is_open:
        doubts.check_box(position, box)
    if late is not None and (moved := motion.at_ticks(position, late, step, box)) is not None:
        position = moved
        rows.notes.append("The uneven times fit the motion, so positions were moved to the ticks.")
    if max_speed is not None:
        raw, position = position, without_jumps(position, max_speed * step, box)
        rows.notes += doubts.about_blanks(raw, position)
    position = _filtered(position, interpolate, int(smooth), box)
    velocity, speed = motion.velocities(position, step, box)
    if min_speed:
        velocity[length(velocity) < min_speed] = 0
    per = attrs["time_unit"].replace("frames", "frame") or "unit of time"
    rows.notes += doubts.about_jumps(
        speed, time, names, f"{rows.length_unit or 'lengths'} per {per}"
    )
    attrs |= {
        "source": name,
        "format": rows.format,
        **rows.taken,
        "length_unit": rows.length_unit,
        "box": box,
        "velocity": "differences",
        "notes": " ".join(rows.notes),
        "swarmlab_version": __version__,
    }
    if cautions := [note for note in rows.notes if isinstance(note, Caution)]:
        warnings.warn(f"{name}: {' '.join(cautions)}", stacklevel=2)
    known = {name: value for name, value in attrs.items() if value or isinstance(value, float)}
    roles = {"individual": np.array(names)}
    if rows.predators:
        roles["predator"] = np.array([one in rows.predators for one in names])
    return dataset(time, {"position": position, "velocity": velocity}, known, roles)


def _filtered(position: np.ndarray, interpolate: int, smooth: int, box: Box) -> np.ndarray:
    """The positions with short gaps bridged, and averaged, as far as that was asked for."""
    if not interpolate and smooth == 1:
        return position
    path = position if box is None else boxes.unwrapped(position, box)
    if interpolate:
        path = motion.interpolated(path, interpolate)
    if smooth > 1:
        path = motion.smoothed(path, smooth)
    if box is None:
        return path
    return motion.into_box(path, box, np.minimum(np.nanmin(position, axis=(0, 1)), 0))
