"""Blanking the positions that no animal could have reached."""

import dataclasses

import numpy as np

from swarmlab.core.box import Box, shortest
from swarmlab.measure.frames import length

_FEW = 5  # a stretch of at most this many sightings, beside a longer one, is the one that is wrong
_LOOK_BACK = 8  # the most stretches that one excursion can hold


@dataclasses.dataclass
class _Stretch:
    """Sightings of one animal, from frame `first` to frame `last`, with no jump among them."""

    first: int
    last: int
    count: int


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

    def distance(a: _Stretch, b: _Stretch) -> float:
        return float(np.linalg.norm(shortest(track[b.first] - track[a.last], box)))

    def reaches(a: _Stretch, b: _Stretch) -> bool:
        return distance(a, b) <= longest * (b.first - a.last)

    def returns_to(back: int, new: _Stretch) -> bool:
        """Whether the stretches since the one at `back` are an excursion from which it returns."""
        home, away = kept[back], sum(one.count for one in kept[back + 1 :])
        # Given long enough, any place is within reach, so a long excursion must end near its start.
        is_near = away == 1 or distance(home, new) < distance(kept[-1], new) / 2
        return reaches(home, new) and is_near and away < home.count + new.count

    def is_stray(one: _Stretch, beside: _Stretch) -> bool:
        return one.count <= _FEW and 2 * one.count < beside.count

    cuts = np.flatnonzero((np.diff(frames) > 1) | leapt[frames[1:]]) + 1
    blank, kept = leapt.copy(), list[_Stretch]()
    for part in np.split(frames, cuts):
        new = _Stretch(part[0], part[-1], len(part))
        if not kept or reaches(kept[-1], new):
            kept.append(new)
            continue
        earlier = range(len(kept) - 2, max(len(kept) - 2 - _LOOK_BACK, -1), -1)
        back = next((k for k in earlier if returns_to(k, new)), None)
        is_last = new.last + 1 == len(track) or np.isnan(track[new.last + 1, 0])
        if back is not None:
            home = kept[back]
            blank[home.last + 1 : new.first], blank[new.first] = True, False
            kept[back:] = [_Stretch(home.first, new.last, home.count + new.count)]
        elif not leapt[kept[-1].first] and is_stray(kept[-1], new):  # it begins the track
            blank[kept[-1].first : new.first], blank[new.first] = True, False
            kept[-1] = new
        elif is_last and is_stray(new, kept[-1]):
            blank[new.first : new.last + 1] = True
        else:  # the animal stays there, as after a swap of identities
            kept.append(new)
    return blank
