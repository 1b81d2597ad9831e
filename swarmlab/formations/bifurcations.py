"""A walk along a branch, with the folds, Hopf points, branch points and switches on the way."""

from collections.abc import Callable, Iterator

import numpy as np

from swarmlab.formations.continuation import Family, Solution, Stuck

_PRECISION = 2e-9  # how closely a special point is located
_TOGETHER = 2e-5  # special points that are closer than this count as one
_MOST_STEPS = 40  # times as many as the straight way would take


class _Leapt(Stuck):
    """A step has landed on another branch, which passes close by."""


def walk(family: Family, steps: int, only_odd: bool = False) -> Iterator[tuple[Solution, str]]:
    """Each point of a branch, with its kind if it is special.

    It goes on until the parameters reach either of their ends, or raises `Stuck`. With `only_odd`
    it passes over Hopf points and any others at which an even number of eigenvalues cross.
    """
    # A first step that is no round share keeps the points off bifurcations at round values.
    point, distance, kind = family.first_point(), 1 / steps / np.pi, ""
    latest_branch_point = np.inf
    yield point, kind
    before = point.longest_step(_TOGETHER)[0]
    for _ in range(_MOST_STEPS * steps):
        if not only_odd:
            distance = min(distance, _to_the_axis(before, point))
        after, distance = point.longest_step(distance)
        last: Solution = after
        try:
            if after.other_mates is not None:
                (last, first), *_ = _changes(point, after, lambda one: one.other_mates is None)
            found = list(_bifurcations(point, last, only_odd))
        except _Leapt:
            distance /= 4
            continue
        for special, name in found:
            if name == "branch point":
                # At a pitchfork's tip the branch is level, so rounding can turn it more than once.
                if abs(special.share - latest_branch_point) < 1e-6:
                    continue
                latest_branch_point = special.share
            yield special, name
        if last is not after and kind == "switch" and point.distance_to(last) < _TOGETHER:
            raise Stuck("the rule's choice of mates keeps switching. Fix it with graph=")
        kind = "" if last is after else "switch"
        yield last, kind
        if kind == "switch":
            after = first.with_chosen_mates()
        if after.share in (0, 1):
            return
        before, point, distance = point, after, min(2 * distance, 1 / steps)
    raise Stuck(f"it has taken {_MOST_STEPS * steps:,} steps, and the group may grow without limit")


def _to_the_axis(near: Solution, point: Solution) -> float:
    """How far to go, at most, so as to see an eigenvalue that crosses the axis and soon comes back.

    That is a little beyond where the first would cross, if it kept its pace.
    """
    old, new = near.spectrum.others.real, point.spectrum.others.real
    if len(old) != len(new):
        return np.inf
    pace = (old - new) / point.distance_to(near)
    nears = new * pace < 0
    return max(1.3 * abs(new[nears] / pace[nears]).min(initial=np.inf), 2 * _TOGETHER)


def _bifurcations(
    before: Solution, after: Solution, only_odd: bool
) -> Iterator[tuple[Solution, str]]:
    """Those between two neighbouring points, in their order."""

    def label(point: Solution) -> tuple[bool, int]:
        return point.slope > 0, _unstable(point) % 2 if only_odd else _unstable(point)

    clusters: list[list[tuple[Solution, Solution]]] = []
    for low, high in _changes(before, after, label, _crossing):
        if before.slope * after.slope > 0 and not low.adjoins(high):
            raise _Leapt
        if clusters and clusters[-1][-1][1].distance_to(low) < _TOGETHER:
            clusters[-1].append((low, high))
        else:
            clusters.append([(low, high)])
    for cluster in clusters:
        (low, _), (_, high) = cluster[0], cluster[-1]
        if low.slope * high.slope <= 0:
            # At a fold an eigenvalue crosses zero. At the tip of a pitchfork it only touches zero.
            folds = _unstable(low) != _unstable(high)
            # The eigenvalue places it more exactly than the slope does.
            exact = next((a for a, b in cluster if _unstable(a) != _unstable(b)), low)
            yield exact, "fold" if folds else "branch point"
        elif label(low) != label(high):
            calmer, wilder = sorted([low, high], key=_unstable)
            crossing = wilder.spectrum.others[_unstable(calmer) : _unstable(wilder)]
            rates = wilder.spectrum.rate[~wilder.spectrum.by_symmetry]
            swings = abs(crossing.imag).max() > 1e-7 * rates[_unstable(calmer)]
            yield low, "hopf" if swings else "branch point"


def _unstable(point: Solution) -> int:
    """How many eigenvalues are unstable.

    A determinant would not do: a symmetric group has double eigenvalues, which leave its sign.
    """
    return int(np.count_nonzero(point.spectrum.others.real > 0))


def _changes(
    low: Solution,
    high: Solution,
    label: Callable[[Solution], object],
    estimate: Callable[[Solution, Solution], float] | None = None,
    halve: bool = False,
) -> list[tuple[Solution, Solution]]:
    """The solutions just before and after each change of a label.

    The interval is cut at an `estimate` of the change. Where that gains little, it is halved next.
    """
    if label(low) == label(high):
        return []
    if low.distance_to(high) < _PRECISION:
        return [(low, high)]
    part = 0.5 if halve or estimate is None else estimate(low, high)
    middle = low.towards(high, part)
    earlier = _changes(low, middle, label, estimate, halve=part > 0.9)
    return earlier + _changes(middle, high, label, estimate, halve=part < 0.1)


def _crossing(low: Solution, high: Solution) -> float:
    """The part of the way at which an eigenvalue crosses, by the secant rule, or else a half."""
    rank = min(_unstable(low), _unstable(high))
    fewest = min(len(low.spectrum.others), len(high.spectrum.others))
    if _unstable(low) == _unstable(high) or fewest <= rank:
        return 0.5
    first, last = (p.spectrum.others[rank].real for p in (low, high))
    if not first or not last:  # a neutral one, which tells nothing
        return 0.5
    part = first / (first - last)
    # A little towards the middle, so that the crossing is left in the shorter piece.
    return part + 1e-3 * np.sign(0.5 - part)
