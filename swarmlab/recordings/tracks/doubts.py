"""Signs that a source was misread, or that the tracker went wrong.

One that would give a wrong number is refused, with the option that settles it.
"""

import unicodedata

import numpy as np
import pandas as pd

from swarmlab.core.box import Box, sides
from swarmlab.measure.frames import length
from swarmlab.recordings.tracks import keypoints, motion
from swarmlab.recordings.tracks.rows import Caution, Rows, listed

SAMPLE = 50_000  # rows that are enough to show how animals move


def sample(who: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """A mask of all the sightings of the first few animals."""
    return seen & (who <= np.searchsorted(np.bincount(who[seen]).cumsum(), SAMPLE))


def settle_names(rows: Rows, is_guessed: bool) -> None:
    """Make one animal of a name in two Unicode forms. `is_guessed` is about the column of names."""
    names = [unicodedata.normalize("NFC", n) if isinstance(n, str) else n for n in rows.names]
    merged, distinct = pd.factorize(pd.Series(names, dtype=object))
    if len(distinct) < len(names):
        rows.who = np.append(merged, -1)[rows.who]
    rows.names = list(distinct)
    column = rows.taken.get("individual_column", "none:")
    if not is_guessed or column.startswith("none:") or len(names) < 2:
        return
    advice = f"If they are animals, pass columns={{'individual': {column!r}}}."
    if all(keypoints.is_part(str(name)) and not str(name)[-1].isdigit() for name in names):
        raise ValueError(
            f"{listed(rows.names)} look like body parts. If so, pass columns={{'keypoint': "
            f"{column!r}}}. {advice}"
        )
    clock = rows.time if rows.frame is None else rows.frame
    if len(rows.who) == len(names) == len(pd.unique(clock)) > 2:
        raise ValueError(
            f"No two rows have the same {column!r}. If it only numbers the rows of one animal, "
            f"pass columns={{'individual': None}}. {advice}"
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
        if leaps and not rows.named:
            raise ValueError(
                f"The track leaps whenever {name!r} changes. {advice} If there is one animal, pass "
                "columns={'individual': None}."
            )


def check_box(position: np.ndarray, box: Box) -> None:
    """Refuse positions that wrap round in a box that was not given, or outgrow the one that was."""
    sample = position[: SAMPLE // position.shape[1] + 3]
    steps = np.diff(sample, axis=0)
    if not np.isfinite(steps).any():
        return
    spans = np.nanmax(sample, axis=(0, 1)) - np.nanmin(sample, axis=(0, 1))
    usual = np.nanquantile(length(steps), 0.7)
    for axis, (span, side) in enumerate(zip(spans, sides(box, len(spans)), strict=True)):
        if side is not None and span > 1.1 * side:
            raise ValueError(f"{'xyz'[axis]} spans {span:.3g}, more than the box's {side:g}")
        # After a wrap, unlike an outlier or a swap of identities, the animal goes on as it did.
        along, across = steps[..., axis], length(np.delete(steps, axis, axis=-1))
        wraps = (abs(along) > max(span - 3 * usual, 0.7 * span)) & (across < 3 * usual)
        wraps = wraps[1:-1] & (along[1:-1] * along[:-2] < 0) & (abs(along[:-2]) < 3 * usual)
        wraps &= abs(along[2:]) < 3 * usual
        in_the_middle = abs(sample[..., axis] - np.nanmin(sample[..., axis]) - span / 2) < span / 4
        if box is None and wraps.any() and span > 6 * usual and in_the_middle.mean() > 0.1:
            raise ValueError(
                f"Animals leap from one end of {'xyz'[axis]} to the other, as in a periodic box of "
                f"side about {span + usual:.2g}. Pass its side as box=, or else box=np.inf."
            )


def about_jumps(speed: np.ndarray, time: np.ndarray, names: list, unit: str) -> list[str]:
    """The steps that are far faster than most."""
    if not len(jumps := motion.jumps(speed)):
        return []
    frame, who = jumps[0]
    note = (
        f"Implausible jumps: {len(jumps):,}. In the worst, {names[who]!r} moves at "
        f"{speed[frame, who]:.4g} {unit} to where it is at time {time[frame]:.6g}. If they are no "
        "real dashes, max_speed= blanks them."
    )
    return [Caution(note)]


def about_origin(position: np.ndarray, names: list) -> list[str]:
    """The animals that never leave (0, 0), which may be at rest or may never have been seen."""
    stays = np.flatnonzero((position[..., :2] == 0).all(axis=(0, 2)))
    note = f"Always at (0, 0): {listed(names[k] for k in stays)}. If unseen, pass missing=0."
    return [Caution(note)] if stays.size and len(position) > 2 else []


def about_blanks(before: np.ndarray, after: np.ndarray) -> list[str]:
    """Whether `max_speed` blanked more positions than a tracker's slips would explain."""
    seen, left = (np.count_nonzero(~np.isnan(one[..., 0])) for one in (before, after))
    if left >= seen / 2:
        return []
    return [Caution(f"max_speed left only {left:,} of {seen:,} positions. Check its units.")]
