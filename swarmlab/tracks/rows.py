"""What a reader is asked for, and what it gives: a list of sightings."""

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from swarmlab.core import checks
from swarmlab.measure.frames import mean
from swarmlab.system import machine

MOST_POSITIONS = 10**8


class NotTracks(ValueError):
    """A file holds no positions. In a folder, such a file is passed over."""


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments of `read_tracks` that say how to read a file."""

    keypoint: str | None
    columns: Mapping[str, str | int]
    min_likelihood: float | None
    decimal: str | None
    encoding: str | None

    def refuse(self, form: str, *names: str) -> None:
        """Raise if one of these options was given, since this format has no use for it."""
        for name in names:
            if getattr(self, name) not in (None, {}):
                raise ValueError(f"{name} does not apply to this {form} file: leave it out")


@dataclasses.dataclass
class Rows:
    """Sightings: `names[who[k]]` was at `position[k]` in `frame[k]`, or at `time[k]`.

    `who` is −1 for a spot that belongs to no track. `time` holds numbers, or text still to be read.
    """

    format: str
    names: list[Any]
    who: np.ndarray
    position: np.ndarray
    frame: np.ndarray | None = None
    time: pd.Series | None = None
    fps: float | None = None
    length_unit: str = ""
    time_unit: str = ""
    geographic: bool = False
    named: bool = True  # False for a lone animal that is known only by its file's name
    notes: list[str] = dataclasses.field(default_factory=list)


def from_array(
    form: str,
    position: np.ndarray,
    names: Sequence[Any],
    frame: np.ndarray | None = None,
    time: pd.Series | None = None,
    **about: Any,
) -> Rows:
    """The sightings in an array over (frame, individual, space)."""
    frames, size, dimension = position.shape
    frame = np.arange(frames, dtype=float) if frame is None and time is None else frame
    return Rows(
        form,
        list(names),
        np.tile(np.arange(size), frames),
        np.asarray(position, float).reshape(-1, dimension),
        None if frame is None else np.repeat(frame, size),
        None if time is None else time.repeat(size),
        **about,
    )


def body(points: np.ndarray, names: Sequence[str], keypoint: str | None) -> np.ndarray:
    """From (..., keypoint, space), the named keypoint, or the mean of those that were seen."""
    if keypoint is not None:
        return points[..., named(keypoint, names), :]
    if len(names) == 1:
        return points[..., 0, :]
    return mean(np.where(np.isfinite(points).all(-1, keepdims=True), points, np.nan), axis=-2)


def named(keypoint: str, names: Sequence[str]) -> int:
    """A keypoint's place among `names`, in any letter case."""
    alike = [name for name in names if name.casefold() == keypoint.casefold()]
    return list(names).index(
        checks.choice("keypoint", alike[0] if len(alike) == 1 else keypoint, names)
    )


def text(value: object) -> str:
    """A name that may be stored as bytes."""
    return value.decode("utf-8", "backslashreplace") if isinstance(value, bytes) else str(value)


def legible(names: list[str]) -> list[str]:
    """The names, unless one was read in the wrong encoding."""
    if garbled := [name for name in names if "\ufffd" in name]:
        raise ValueError(
            f"The name {garbled[0]!r} is not in UTF-8. Pass the file's encoding, such as "
            "encoding='cp1252'."
        )
    return names


def identities(names: list[str]) -> list[Any]:
    """The names as whole numbers, if every one is such a number as a program would write it."""
    if all(re.fullmatch(r"(0|-?[1-9][0-9]{0,17})([.,]0+)?", name) for name in legible(names)):
        return [int(re.split("[.,]", name)[0]) for name in names]
    return names


def check_size(shape: Sequence[float], what: str, advice: str) -> None:
    """Refuse, before allocating it, an array of too many positions."""
    count = math.prod(map(float, shape))
    if count > MOST_POSITIONS:
        raise ValueError(
            f"{what} would make {count:,.0f} positions, and the limit is {MOST_POSITIONS:,}. "
            f"{advice}"
        )
    machine.must_fit(100 * count, what, advice)
