"""Blanking the positions that no animal could have reached."""

import dataclasses
import itertools
import math

import numpy as np

from swarmlab.core.box import Box, shortest
from swarmlab.measure.frames import length

PLACEHOLDERS = (0, -1, -99, -999, -9999)
_FEW = 5  # a stretch of at most this many sightings, beside a longer one, is the one that is wrong
_LOOK_BACK = 4  # stretches, among which and the latest long one an excursion may have begun


@dataclasses.dataclass
class _Stretch:
    """Sightings of one animal, from frame `first` to frame `last`, with no jump among them.

    Attributes:
        earlier: how many sightings come before it.
    """

    first: int
    last: int
    count: int
    earlier: int


def placeholders(position: np.ndarray) -> np.ndarray:
    """Over (time, individual), where a tracker wrote a point such as (0, 0) for an unseen animal.

    An animal that leaps to that point, or from it, was never there.
    """
    x = position[..., 0]
    is_round = (x == position[..., 1]) & np.isin(x, PLACEHOLDERS)
    if not is_round.any():
        return is_round
    steps = length(np.diff(np.where(is_round[..., None], np.nan, position), axis=0))
    usual = np.nanquantile(steps, 0.9) if np.isfinite(steps).sum() > 3 else np.inf
    for animal in np.flatnonzero(is_round.any(axis=0)):
        frames = np.flatnonzero(~np.isnan(x[:, animal]))
        speeds = length(np.diff(position[frames, animal, :2], axis=0)) / np.diff(frames)
        borders = np.diff(is_round[frames, animal])
        is_round[:, animal] &= borders.any() and np.median(speeds[borders]) > 4 * usual
    return is_round


def without_jumps(position: np.ndarray, longest: float, box: Box) -> np.ndarray:
    """Blank each position that is reached by too long a step, and each run of outliers.

    The step back from an outlier is too long as well, but the position that it reaches is sound.
    """
    result, seen = position.copy(), ~np.isnan(position[..., 0])
    leapt = np.zeros_like(seen)
    leapt[1:] = length(shortest(np.diff(position, axis=0), box)) > longest
    for animal in range(position.shape[1]):
        track, frames = position[:, animal], np.flatnonzero(seen[:, animal])
        if (
            length(shortest(np.diff(track[frames], axis=0), box)) > longest * np.diff(frames)
        ).any():
            blank = _wrong(track, frames, leapt[:, animal], longest, box)
            result[blank, animal] = np.nan
    return result


def _wrong(
    track: np.ndarray, frames: np.ndarray, leapt: np.ndarray, longest: float, box: Box
) -> np.ndarray:
    """Which frames to blank, for an animal that is seen in `frames`."""

    def leap(a: _Stretch, b: _Stretch) -> np.ndarray:
        return shortest(track[b.first] - track[a.last], box)

    def distance(a: _Stretch, b: _Stretch) -> float:
        return math.hypot(*leap(a, b).tolist())

    def reaches(a: _Stretch, b: _Stretch) -> bool:
        return distance(a, b) <= longest * (b.first - a.last)

    def returns_to(back: int, new: _Stretch) -> bool:
        """Whether the stretches since the one at `back` are an excursion from which it returns."""
        home, away = kept[back], new.earlier - kept[back + 1].earlier
        # Given long enough, any place is within reach. So a long excursion must end near its start
        # or, as the animal moves on meanwhile, with a leap that undoes the first.
        net_leap = math.hypot(*(leap(home, kept[back + 1]) + leap(kept[-1], new)).tolist())
        is_near = away == 1 or min(distance(home, new), net_leap) < distance(kept[-1], new) / 2
        return reaches(home, new) and is_near and away < home.count + new.count

    def is_stray(count: int, beside: _Stretch) -> bool:
        return count <= _FEW and 2 * count < beside.count

    cuts = np.flatnonzero((np.diff(frames) > 1) | leapt[frames[1:]]) + 1
    blank, kept = leapt.copy(), list[_Stretch]()
    latest_long = latest_start = 0  # places in `kept`. A track starts anew after each gap.
    for begin, end in itertools.pairwise([0, *cuts.tolist(), len(frames)]):
        new = _Stretch(int(frames[begin]), int(frames[end - 1]), end - begin, begin)
        if kept and not reaches(kept[-1], new):
            homes = [*range(len(kept) - 2, len(kept) - 2 - _LOOK_BACK, -1), latest_long]
            back = next((k for k in homes if 0 <= k < len(kept) - 1 and returns_to(k, new)), None)
            start, after = kept[latest_start], new.last + 1
            if back is not None:
                home = kept[back]
                blank[home.last + 1 : new.first], blank[new.first] = True, False
                new = _Stretch(home.first, new.last, home.count + new.count, home.earlier)
                del kept[back:]
            elif is_stray(new.earlier - start.earlier, new):  # the track starts with outliers
                blank[start.first : new.first], blank[new.first] = True, False
                del kept[latest_start:]
            elif np.isnan(track[after : after + 1]).all() and is_stray(new.count, kept[-1]):
                blank[new.first : after] = True  # the track ends with them
                continue
        # Otherwise the animal stays where it leapt to, as after a swap of identities.
        latest_start = min(latest_start, len(kept)) if leapt[new.first] else len(kept)
        latest_long = len(kept) if new.count > _FEW else latest_long
        kept.append(new)
    return blank
