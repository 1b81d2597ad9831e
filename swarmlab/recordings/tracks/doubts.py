"""Signs that a source was misread, or that the tracker went wrong. Each becomes a note."""

import re
import unicodedata

import numpy as np
import pandas as pd

from swarmlab.core.box import Box, sides
from swarmlab.recordings.tracks import keypoints, motion
from swarmlab.recordings.tracks.rows import Rows, listed

SAMPLE = 50_000  # rows that are enough to show how animals move


def sample(who: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """A mask of all the sightings of the first few animals."""
    return seen & (who <= np.searchsorted(np.bincount(who[seen]).cumsum(), SAMPLE))


def settle_names(rows: Rows) -> None:
    """Make one animal of a name in two Unicode forms, and note names that may be slips."""
    names = [unicodedata.normalize("NFC", n) if isinstance(n, str) else n for n in rows.names]
    merged, distinct = pd.factorize(pd.Series(names, dtype=object))
    if len(distinct) < len(names):
        rows.who = np.append(merged, -1)[rows.who]
    rows.names = list(distinct)
    spellings: dict[tuple, list[str]] = {}
    for name in (name for name in rows.names if isinstance(name, str)):
        letters = re.findall(r"\d+|[^\W\d_]", unicodedata.normalize("NFKC", name).casefold())
        spellings.setdefault(tuple(letters) or (name,), []).append(name)
    if alike := [name for group in spellings.values() if len(group) > 1 for name in group]:
        rows.notes.append(
            f"Names that differ only in case or punctuation are separate animals: {listed(alike)}."
        )
    by_column = not rows.taken.get("individual_column", "none:").startswith("none:")
    if by_column and len(names) > 1 and all(keypoints.is_part(str(name)) for name in names):
        rows.notes.append(
            f"{listed(rows.names)} were read as animals. If they are body parts, pass "
            f"columns={{'keypoint': {rows.taken['individual_column']!r}}}."
        )


def merged_animals(rows: Rows, time: np.ndarray, seen: np.ndarray) -> None:
    """Look for an unused column that tells apart animals which were read as one.

    Its sign is a track that leaps whenever the column's value changes, and only then.
    """
    if rows.labels is None or rows.labels.empty:
        return
    some = np.flatnonzero(sample(rows.who, seen))
    some = some[np.lexsort((time[some], rows.who[some]))]
    who, position, time = rows.who[some], rows.position[some], time[some]
    steps = np.linalg.norm(np.diff(position, axis=0), axis=1)
    for name, values in rows.labels.items():
        label, distinct = pd.factorize(values.iloc[some])
        changes = (np.diff(who) == 0) & (np.diff(label) != 0)
        if not 1 < len(distinct) <= len(some) / 2 or not changes.any():
            continue
        order = np.lexsort((label, who))
        same = (np.diff(who[order]) == 0) & (np.diff(label[order]) == 0)
        usual = np.linalg.norm(np.diff(position[order], axis=0), axis=1)[same]
        leaps = usual.size and np.median(steps[changes]) > 2 * np.quantile(usual, 0.9)
        both = [name, rows.taken["individual_column"]] if rows.named else name
        advice = f"If it tells animals apart, pass columns={{'individual': {both!r}}}."
        if leaps and np.count_nonzero(changes & (np.diff(time) == 0)) > 2:
            raise ValueError(
                f"An animal is in two places at one time, under two values of {name!r}. {advice} "
                "If it names body parts, pass it as 'keypoint'. If it marks separate trials, "
                "pass the rows of one."
            )
        if not rows.named and (leaps or values.dtype.kind == "O"):
            rows.notes.append(f"All rows were read as one animal, though {name!r} varies. {advice}")
            return


def about_motion(position: np.ndarray, asked_for_z: bool) -> list[str]:
    """What is odd about positions over (time, individual, space)."""
    notes, seen = [], ~np.isnan(position[..., 0])
    if (filled := np.count_nonzero(seen.any(axis=1))) < len(seen) / 5:
        notes.append(
            f"Only {filled:,} of the clock's {len(seen):,} frames have any animal. Check the "
            "column of times, or pass interval= for a coarser clock."
        )
    origin = (position[..., 0] == 0) & (position[..., 1] == 0)
    if (origin[2:] & origin[1:-1] & origin[:-2]).any():  # a stay, and no mere start or crossing
        notes += keypoints.about_zeros(position[origin])
    if filled > 2 and np.count_nonzero(seen) == seen.shape[1]:
        notes.append("No identity is seen twice, so that column may only number the rows.")
    if position.shape[2] == 3 and not asked_for_z and np.count_nonzero(seen) > 2 * seen.shape[1]:
        low, high = (extreme.reduce(position[..., 2]) for extreme in (np.fmin, np.fmax))
        if not (high > low).any():
            notes.append(
                "No animal's z ever changes, yet it counts in distances. To drop it, pass "
                "columns={'z': None}."
            )
    return notes


def about_box(position: np.ndarray, box: Box) -> list[str]:
    """Signs of a periodic box that was not given, or of positions that outgrow the one that was."""
    notes = []
    for name, axis, side in zip("xyz", position.T, sides(box, position.shape[2]), strict=False):
        axis = axis[: SAMPLE // len(position) + 1, :SAMPLE]  # over (individual, time)
        if np.isnan(axis).all():
            continue
        low, span = np.nanmin(axis), np.nanmax(axis) - np.nanmin(axis)
        if side is not None:
            if span > 1.1 * side:
                notes.append(f"{name} spans {span:.3g}, which is more than the box's {side:g}.")
            continue
        steps = abs(np.diff(axis, axis=1))
        usual = np.nanquantile(steps, 0.7) if np.isfinite(steps).any() else np.inf
        # An outlier also makes a leap of the whole span, but leaves the middle of it empty.
        in_the_middle = np.mean(abs(axis[np.isfinite(axis)] - low - span / 2) < span / 4)
        leaps = np.count_nonzero(steps > max(span - 3 * usual, 0.7 * span))
        if leaps and span > 6 * usual and in_the_middle > 0.1:
            notes.append(
                f"Animals leap from one end of {name} to the other, as in a periodic box of side "
                f"about {span + usual:.2g}. If they are in one, pass its side as box=."
            )
            break
    return notes


def about_jumps(speed: np.ndarray, time: np.ndarray, names: list, unit: str) -> list[str]:
    """The steps that are far faster than most."""
    if not len(jumps := motion.jumps(speed)):
        return []
    frame, who = jumps[0]
    return [
        f"Implausible jumps: {len(jumps):,}. In the worst, {names[who]!r} moves at "
        f"{speed[frame, who]:.4g} {unit} to where it is at time {time[frame]:.6g}. If they are no "
        "real dashes, max_speed= blanks them."
    ]


def about_blanks(before: np.ndarray, after: np.ndarray) -> list[str]:
    """Whether `max_speed` blanked more positions than a tracker's slips would explain."""
    seen, left = (np.count_nonzero(~np.isnan(one[..., 0])) for one in (before, after))
    if left >= seen / 2:
        return []
    return [f"max_speed left only {left:,} of {seen:,} positions. Is it in the tracks' units?"]
