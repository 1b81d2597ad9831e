"""Putting sightings on one regular clock, as an array over (time, individual, space)."""

import re
from typing import Any, NamedTuple

import numpy as np

from swarmlab.recordings.tracks import doubts
from swarmlab.recordings.tracks.rows import Caution, Rows, check_size
from swarmlab.recordings.tracks.text import clocks


class Clock(NamedTuple):
    """Row k is in frame `slot[k]`, and frame n is at the time `(start + n) × step`.

    If the rows' own times are off those ticks, row k is `late[k]` after its frame.
    """

    slot: np.ndarray
    start: float
    step: float
    unit: str
    late: np.ndarray | None = None


def arrange(
    rows: Rows, fps: float | None, interval: float | None, date_format: str | None, min_frames: int
) -> tuple[np.ndarray, list[Any], np.ndarray, np.ndarray | None, dict[str, Any]]:
    """The times, the identities, the positions, how late each is, and facts about the clock."""
    time, started = (None, "") if rows.time is None else clocks.seconds(rows.time, date_format)
    timed = rows.time is not None and rows.time.dtype.kind not in "iuf"
    unit = "s" if timed or date_format else rows.time_unit
    frame = None if interval and time is not None else rows.frame
    if frame is not None and time is not None and not np.isfinite(frame).any():
        frame = None
    key = time if frame is None else frame
    if frame is None and not date_format:
        rows.notes += clocks.serial_doubt(rows.time, unit)
    assert key is not None
    seen = np.logical_and.reduce([np.isfinite(axis) for axis in rows.position.T])
    usable, who, position = np.isfinite(key) & (rows.who >= 0), rows.who, rows.position
    if untracked := (seen & (who < 0)).sum():
        rows.notes.append(f"Spots that belong to no track, and are left out: {untracked:,}.")
    if (timeless := np.flatnonzero(seen & ~np.isfinite(key))).size:
        example = "" if rows.time is None else f", such as {rows.time.iloc[timeless[0]]!r}"
        note = f"Rows with a missing or impossible time{example}, left out: {len(timeless):,}."
        rows.notes.append(Caution(note))
    kept = np.bincount(who[usable & seen], minlength=len(rows.names)) >= min_frames
    usable &= np.append(kept, False)[who]
    if not len(who):
        raise ValueError("There are no rows of data, so there are no animals.")
    if not (usable & seen).any():
        raise ValueError(
            f"No animal is seen in {min_frames} frames: lower min_frames."
            if min_frames and seen.any()
            else (
                "There are no animals: no row has an identity, a time and a position. "
                f"{' '.join(rows.notes)}"
            )
        )
    doubts.merged_animals(rows, key, usable & seen)
    if not usable.all():
        who, position, seen, key = who[usable], position[usable], seen[usable], key[usable]
        time = None if time is None else time[usable]
    clock = _by_frame(key, time, rows.fps, unit, interval) if frame is not None else None
    if clock is None:
        assert time is not None
        clock = _by_time(time, who, seen, unit, interval or (rows.fps and 1 / rows.fps), rows.notes)
    if fps is not None:
        per_slot = np.ptp(key) / max(clock.slot.max(), 1) if frame is not None else 1
        clock = clock._replace(step=(per_slot or 1) / fps, unit="s", late=None)
    order = sorted(np.flatnonzero(kept), key=lambda k: _natural(rows.names[k]))
    column = np.zeros(len(kept), int)
    column[order] = range(len(order))
    frames = clock.slot.max() + 1
    _check_size(clock, frames, len(order))
    place = clock.slot.astype(np.int64) * len(order) + column[who]
    array = np.full((int(frames) * len(order), position.shape[1]), np.nan)
    if not seen.all():
        place, position = place[seen], position[seen]
    array[place] = position
    if np.count_nonzero(array[:, 0] == array[:, 0]) < len(place):
        first = np.unique(place, return_index=True)[1]
        array[place[first]] = position[first]
        _report_twins(
            rows, len(place), len(first), (array[place] != position).any(1).sum(), interval
        )
    late = None
    if clock.late is not None:
        late = np.zeros((int(frames), len(order)))
        taken, first = np.unique(place, return_index=True)
        late.flat[taken] = clock.late[seen][first]
    about = {
        "time_unit": clock.unit,
        "started": started,
        "fps": clock.unit == "s" and 1 / clock.step,
    }
    times = (clock.start + np.arange(int(frames))) * clock.step
    names = [rows.names[k] for k in order]
    return times, names, array.reshape(len(times), len(order), -1), late, about


def _natural(name: Any) -> Any:
    """A key that puts fish2 before fish10."""
    if isinstance(name, int):
        return name
    return [int(s) if k % 2 else s.casefold() for k, s in enumerate(re.split("([0-9]+)", name))]


def _by_frame(
    frame: np.ndarray, time: np.ndarray | None, fps: float | None, unit: str, interval: float | None
) -> Clock | None:
    """The clock that the frame numbers give, or None if the times tell another story."""
    if interval:
        raise ValueError("interval needs a column of times, but this recording has only frames")
    slot, step = frame - frame.min(), 1 / fps if fps else None
    if (broken := frame[slot != slot.round()]).size:
        raise ValueError(
            f"The frame {broken[0]:g} is not a whole number. If that column holds times, name it "
            "in columns={'time': ...}."
        )
    known = np.zeros(0, bool) if time is None or step else np.isfinite(time)
    if known.any() and time is not None and unit != "frames":
        at, when = (slot, time) if known.all() else (slot[known], time[known])
        first, last = at.argmin(), at.argmax()
        if at[last] > at[first] and when[last] > when[first]:
            step = (when[last] - when[first]) / (at[last] - at[first])
            drift = np.abs(when - when[first] - step * (at - at[first])).max()
            if drift > step * max(2, at[last] / 50) and known.all():
                return None
            step = _rounded(step, at[last] - at[first], drift)
    stride = max(np.gcd.reduce(slot.astype(np.int64)), 1) if 5 < slot.max() < 2**62 else 1
    stride = stride if slot.max() >= 5 * stride else 1  # every nth frame was saved
    unit = "s" if fps else unit if step else "frames"
    return Clock(slot / stride, frame.min() / stride, stride * (step or 1), unit)


def _by_time(
    time: np.ndarray, who: np.ndarray, seen: np.ndarray, unit: str, step: Any, notes: list[str]
) -> Clock:
    """The nearest ticks of a clock whose step is given, or is the animals' usual one."""
    elapsed = time - time.min()
    if not step:
        some = doubts.sample(who, seen)
        order = np.lexsort((elapsed[some], who[some]))
        gaps = np.diff(elapsed[some][order])[np.diff(who[some][order]) == 0]
        gaps = gaps[gaps > 0] if (gaps > 0).any() else np.diff(np.unique(elapsed))
        step = _usual_step(gaps) if gaps.size else 1.0
    ticks = elapsed / step
    phase = np.angle(np.exp(2j * np.pi * ticks[:: len(ticks) // 997 + 1]).sum()) / (2 * np.pi)
    slot = (ticks - phase).round()
    slot -= slot.min()
    if (shift := np.abs(ticks - slot).max()) > 0.1:
        notes.append(
            f"Times moved by up to {shift * step:.3g}, to a clock that ticks every {step:.4g}."
        )
    return Clock(
        slot, time.min() / step, step, unit, step * (ticks - slot) if shift > 0.01 else None
    )


def _usual_step(gaps: np.ndarray) -> float:
    step = np.quantile(gaps, 0.5, method="lower")
    while ((shorter := gaps[gaps < 0.6 * step]).size) > len(gaps) / 10:  # most frames are missing
        step = np.quantile(shorter, 0.5, method="lower")
    for most in (2, 20, 200):  # times may be rounded, so average ever longer gaps
        ticks = (gaps / step).round()
        used = (ticks >= 1) & (ticks <= most)
        step = gaps[used].sum() / ticks[used].sum()
    if (np.abs(gaps / step - ticks) > 0.3).mean() > 0.2:
        raise ValueError(
            f"The times keep no regular step: an animal's rows are from {gaps.min():.4g} to "
            f"{gaps.max():.4g} apart. Pass interval=, the step of a clock to put them on."
        )
    return _rounded(step, ticks[used].sum(), np.abs(gaps - step * ticks)[used].max())


def _rounded(step: float, count: float, error: float) -> float:
    """A round step or rate, if over `count` steps that agrees with times that have this `error`."""
    close = min(float(f"{step:.2g}"), 1 / max(round(1 / step), 1), key=lambda s: abs(s - step))
    drift = abs(close - step) * count
    return close if drift < min(4 * error + 1e-12 * step * count, step / 4) else float(step)


def _check_size(clock: Clock, frames: float, size: int) -> None:
    if frames * size < 2**22:
        return
    ticks = np.unique(clock.slot)
    gap = np.diff(ticks, append=ticks[-1]).argmax()
    advice = (
        "Pass min_frames= to leave out short tracks or interval= for a coarser clock, or split the "
        "file."
    )
    if len(ticks) > 1 and ticks[gap + 1] - ticks[gap] > frames / 2:
        before, after = (clock.start + ticks[gap : gap + 2]) * clock.step
        advice = (
            f"Nothing is seen from time {before:.10g} to {after:.10g}: mend a wrong time, or split "
            "the file."
        )
    check_size((frames, size), f"{frames:,.0f} frames of {size:,} identities", advice)


def _report_twins(
    rows: Rows, count: int, kept: int, differing: int, interval: float | None
) -> None:
    if not interval and differing >= count / 3 and (differing > 3 or not rows.named):
        raise ValueError(
            f"{differing:,} of {count:,} rows put an animal in a second place at one time. Name "
            "the column that tells them apart, as in columns={'individual': 'tag'}, or give each "
            "trial its own file."
        )
    note = f"Further rows for one animal and time, of which the first counts: {count - kept:,}"
    note += f", {differing:,} of them at another place." if differing else "."
    rows.notes.append(Caution(note) if differing and not interval else note)
