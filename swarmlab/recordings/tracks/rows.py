"""What every reader gives: a list of sightings."""

import dataclasses
import decimal
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from swarmlab.core import checks
from swarmlab.recordings.tracks.options import ReadOptions
from swarmlab.system import machine

MOST_POSITIONS = 10**8


class NotTracks(ValueError):
    """A file holds no positions. In a folder, such a file is passed over."""


class Caution(str):
    """A note that is also given as a warning, since some data were left out or look faulty."""


@dataclasses.dataclass
class Rows:
    """Sightings: `names[who[k]]` was at `position[k]` in `frame[k]`, or at `time[k]`.

    `who` is −1 for a spot that belongs to no track. `time` holds numbers, dates, or text still to
    be read. `labels` holds a table's unused columns that could tell animals apart, and `taken`
    the attributes that say which columns were used, and any others that the source states.
    `run` is the dataset that a table from `to_dataframe` stands for.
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
    labels: pd.DataFrame | None = None
    taken: dict[str, Any] = dataclasses.field(default_factory=dict)
    predators: list[Any] = dataclasses.field(default_factory=list)
    run: xr.Dataset | None = None

    def only(self, kept: np.ndarray) -> "Rows":
        """The sightings that a mask selects."""
        names = ("who", "position", "frame", "time", "labels")
        columns = {name: getattr(self, name) for name in names}
        return dataclasses.replace(
            self, **{name: values[kept] for name, values in columns.items() if values is not None}
        )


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


def the_one(
    keys: Iterable[str], read: Callable[[str, ReadOptions], Rows], options: ReadOptions
) -> Rows:
    """Of the tables, arrays or videos in one file, the one that `key` names or that has tracks."""
    keys, inner = list(keys), dataclasses.replace(options, key=None)
    if options.key is not None:
        return read(checks.choice("key", options.key, keys), inner)
    found, reasons = {}, []
    for key in keys:
        try:
            found[key] = read(key, inner)
        except NotTracks as error:
            reasons.append(f"In {key!r}: {error}")
    if len(found) > 1:
        raise NotTracks(
            f"Each of {listed(found)} could hold the tracks. Choose one, as in "
            f"key={next(iter(found))!r}."
        )
    if not found:
        held = listed(keys) or "no table or array"
        raise NotTracks(" ".join([f"No tracks could be read. It has {held}.", *reasons[:3]]))
    key, result = found.popitem()
    result.taken["key"] = key
    return result


def listed(names: Iterable[object]) -> str:
    """Names for a message, quoted, and cut short if there are many."""
    quoted = [repr(name) for name in names]
    return ", ".join(quoted[:12]) + (f" and {len(quoted) - 12:,} more" if quoted[12:] else "")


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
    whole = r"[-+]?(0|[1-9][0-9]{0,17})([.,]0+)?|[-+]?\d[.,]\d+[eE]\+\d\d"  # numpy.savetxt's too
    if not all(re.fullmatch(whole, name) for name in legible(names)):
        return names
    numbers = [decimal.Decimal(name.replace(",", ".")) for name in names]
    return list(map(int, numbers)) if all(one == int(one) for one in numbers) else names


def check_size(shape: Sequence[float], what: str, advice: str) -> None:
    """Refuse, before allocating it, an array of too many positions."""
    count = math.prod(map(float, shape))
    if count > MOST_POSITIONS:
        raise ValueError(
            f"{what} would make {count:,.0f} positions, and the limit is {MOST_POSITIONS:,}. "
            f"{advice}"
        )
    machine.must_fit(100 * count, what, advice)
