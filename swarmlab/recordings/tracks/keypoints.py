"""Telling body parts from animals by their names, and reducing keypoints to one position."""

import re
from collections.abc import Sequence

import numpy as np

from swarmlab.core import checks
from swarmlab.measure.frames import mean
from swarmlab.recordings.tracks.options import ReadOptions
from swarmlab.recordings.tracks.outliers import PLACEHOLDERS
from swarmlab.recordings.tracks.rows import listed
from swarmlab.recordings.tracks.text.headings import WORD, words

_SINGLE = "head|nose|snout|neck|thorax"  # no animal has two
_PARTS = (
    f"{_SINGLE}|tail|abdomen|ear|eye|mouth|beak|chin|jaw|paw|foot|feet|toe|hand|leg|limb|arm|wing|"
    "fin|spine|trunk|chest|belly|hip|knee|ankle|elbow|wrist|shoulder|antenna|body|centroid|center|"
    "centre|bodypart|keypoint|kp|node|marker|landmark"
)
_SIDES = "left|right|front|hind|fore|rear|back|mid|upper|lower|base|tip|end"
_PART = rf"({_SIDES}|[lr])*({_PARTS})s?({_SIDES}|[lr])*"
Owners = dict[str, tuple[str, str]]  # for each label in a header, its animal and its keypoint


def is_part(label: str) -> bool:
    """Whether a label holds a word for a body part."""
    return any(re.fullmatch(_PART, word) for word in words(label))


def _split(label: str) -> tuple[str, str]:
    """A label such as "fish1_left_eye" as what is left for the animal, and the body part."""
    if not is_part(label):
        return label, ""
    form = rf"{_PART}|{_SIDES}|[lr]|[lr][fh]|[fh][lr]"
    owner = WORD.sub(lambda word: "" if re.fullmatch(form, word[0].casefold()) else word[0], label)
    part = "_".join(word for word in words(label) if re.fullmatch(form, word))
    return re.sub(r"^[\W_]+|[\W_]+$", "", owner), part


def _named_owners(labels: Sequence[str], names: Sequence[str], notes: list[str]) -> Owners:
    """Give each label to the animal whose name it holds. One name that none holds takes all."""
    owners = {}
    for name in sorted(names, key=len):  # "fish 1 b" belongs to "fish 1 b" rather than "fish 1"
        own = f" {' '.join(words(name))} "
        for label in labels:
            if own in (spaced := f" {' '.join(words(label))} "):
                owners[label] = name, "_".join(spaced.replace(own, " ", 1).split())
    if not owners and len(names) == 1:
        return {label: (names[0], label) for label in labels}
    if absent := [name for name in names if name not in {owner for owner, _ in owners.values()}]:
        raise ValueError(f"individuals names {listed(absent)}, but the header has {listed(labels)}")
    if others := [label for label in labels if label not in owners]:
        notes.append(f"Not among individuals=, and left out: {listed(others)}.")
    return owners


def owners(labels: Sequence[str], options: ReadOptions, notes: list[str], *, lone: bool) -> Owners:
    """Whose each position in a header is. The animal "" is the file's, or the row's, only one.

    `lone` says that the format puts one animal in a row, so that the labels should be its parts.
    """
    if options.individuals:
        return _named_owners(labels, options.individuals, notes)
    split = {label: _split(label) for label in labels}
    parts: dict[str, set[str]] = {}
    for owner, part in split.values():
        parts.setdefault(owner, set()).add(part)
    heads = {owner for owner, part in split.values() if re.fullmatch(_SINGLE, part)}
    one_body = any(parts.get("", ())) and len(heads) < 2
    alike = len({frozenset(own) for own in parts.values()}) == 1
    # One animal's parts may be numbered too, but it has only one head.
    has_several = alike and 1 < len(parts) < len(labels) == len(set(split.values()))
    if has_several and (not lone or len(heads) > 1):
        notes.append(f"The header was read as the keypoints of {listed(parts)}.")
        return split
    if lone or one_body or len(labels) == 1:
        return {label: ("", label) for label in labels}
    if any(is_part(label) and not label[-1].isdigit() for label in labels):
        raise ValueError(
            f"{listed(labels)} could be animals or body parts. List the animals, as in "
            f"individuals={list(labels[:2])}, or name the only one, as in individuals=['mouse']."
        )
    return {label: (label, "") for label in labels}


def index(keypoint: str, names: Sequence[str]) -> int:
    """A keypoint's place among `names`, in any letter case."""
    if not any(names):
        raise ValueError(f"keypoint is {keypoint!r}, but no body parts are named: leave it out")
    alike = [name for name in names if name == keypoint or words(name) == words(keypoint)]
    alike = alike or [name for name in names if name.casefold() == keypoint.casefold()]
    return list(names).index(
        checks.choice("keypoint", alike[0] if len(alike) == 1 else keypoint, names)
    )


def body(
    points: np.ndarray,
    names: Sequence[str],
    options: ReadOptions,
    notes: list[str],
    likelihood: np.ndarray | None = None,
    tracks: tuple[np.ndarray, np.ndarray] | None = None,
) -> np.ndarray:
    """From (row, animal, keypoint, space), the named keypoint, or the mean of them all.

    Args:
        tracks: each row's identity and its time, unless the rows are simply the frames.
    """
    if options.keypoint is not None:
        chosen = [index(options.keypoint, names)]
        points = points[..., chosen, :]
        likelihood = None if likelihood is None else likelihood[..., chosen]
    x, y = points[..., 0], points[..., 1]
    unseen = np.zeros(x.shape, bool)
    if likelihood is not None:
        unseen = (likelihood <= 0) & (x == y) & (x <= 0)  # DeepLabCut writes three 0s or three −1s
        if unseen.any():
            notes.append(f"Keypoints written as 0, 0, 0 or the like are unseen: {unseen.sum():,}.")
        if options.min_likelihood is not None:
            unseen |= ~(likelihood >= options.min_likelihood)
    elif options.min_likelihood is not None:
        raise ValueError("min_likelihood does not apply, as there are no likelihoods: leave it out")
    if options.missing is not None:
        unseen |= (x == options.missing) & (y == options.missing)
    elif len(names) > 1 and (marked := (x == y) & np.isin(x, PLACEHOLDERS[:2])).sum() > 2:
        unseen |= marked  # which the mean would hide
    if points.shape[-2] == 1 and not unseen.any():
        return points[..., 0, :]
    points = np.where((unseen | ~np.isfinite(points).all(-1))[..., None], np.nan, points)
    who, time = tracks or (np.zeros(len(points)), np.arange(len(points)))
    order = np.lexsort((time, who))
    for own in np.split(order, 1 + np.flatnonzero(np.diff(who[order]))):
        for animal in range(points.shape[1]):
            points[own, animal] = _with_hidden(points[own, animal], time[own])
    return mean(points, axis=-2)


def _with_hidden(points: np.ndarray, time: np.ndarray) -> np.ndarray:
    """One animal's keypoints over (frame, keypoint, space), with the hidden ones put in.

    Their mean would otherwise jump as they come and go. Each keeps its offsets from those that are
    seen, which are interpolated between the frames that show both.
    """
    seen, filled = ~np.isnan(points[..., 0]), points.copy()
    for hidden in np.flatnonzero(seen.any(axis=0)):
        gaps = ~seen[:, hidden] & seen.any(axis=1)
        guesses = points[gaps]
        for other in range(points.shape[1]) if gaps.any() else ():
            both = seen[:, hidden] & seen[:, other]
            for axis, offset in enumerate((points[both, hidden] - points[both, other]).T):
                guesses[:, other, axis] += (
                    np.interp(time[gaps], time[both], offset) if both.any() else np.nan
                )
        filled[gaps, hidden] = mean(guesses, axis=1)
    # One that is seldom seen is often misplaced, so it counts only if there are few others.
    is_usual = seen.sum(axis=0) > 0.6 * seen.any(axis=1).sum()
    return np.where(is_usual[:, None], filled, np.nan) if is_usual.sum() > 3 else filled
