"""How a claim's verdict follows from its readings."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

Met = bool | np.bool_ | xr.DataArray | None
Result = tuple[Met, str]  # whether the criterion is met, and what was measured
Claim = dict[str, Any]  # an entry of a record's "claims"

MEANINGS = {
    "reproduced": "It holds as printed, under each choice tried for what the paper leaves open.",
    "depends (left open)": "It holds under some choices for what the paper leaves open.",
    "depends (fails as printed)": "It holds only if the paper is changed, in one small way.",
    "differs": "It fails as printed, and under each small change that was planned. A variant that "
    "was found afterwards is shown, but does not count.",
    "erratum": "The paper is in error here, as two independent checks show.",
    "inconclusive": "The runs are too few to decide, or a wrong model passed the test too.",
    # A variation passes no verdict on the paper, and has these instead.
    "criterion met": "With the changed values, every reading meets the criterion.",
    "criterion partly met": "With the changed values, some readings meet it, and some do not.",
    "criterion not met": "With the changed values, no reading meets it.",
    "criterion undecided": "The runs are too few, or have not settled.",
}


class Reading(NamedTuple):
    """One way to read a paper, and how a claim fared under it."""

    reading: str
    as_printed: bool
    met: bool | None
    measured: str


def all_of(conditions: Iterable[Met]) -> bool | None:
    """Combine conditions that must all hold, of which some may be undecided.

    Args:
        conditions: one or more of True, False, or None for undecided.

    Returns:
        False if any condition fails, otherwise None if any is undecided, otherwise True.
    """
    results = [None if condition is None else bool(condition) for condition in conditions]
    if not results:
        raise ValueError("all_of needs at least one condition")
    return False if False in results else None if None in results else True


def truth(met: Met) -> bool | None:
    """`met` as a plain truth value. A number, or several truth values, is refused."""
    if met is not None and (np.ndim(met) or np.asarray(met).dtype != bool):
        raise TypeError(f"met must be True, False or None, but got {met!r}")
    return None if met is None else bool(met)


def checked(argument: str, results: Mapping[str, Result] | None) -> list[Reading]:
    """The entries of one of `Paper.claim`'s arguments. Only `readings` are as printed."""
    if not isinstance(results, Mapping | None):
        raise TypeError(
            f"{argument} must be a dict of (met, measured) by name, but got {results!r}"
        )
    rows = []
    for name, result in (results or {}).items():
        if not (
            isinstance(result, tuple | list) and len(result) == 2 and isinstance(result[1], str)
        ):
            raise TypeError(
                f"{argument}[{name!r}] must be (met, measured), a truth value and a sentence, "
                f"but got {result!r}"
            )
        rows.append(Reading(str(name), argument == "readings", truth(result[0]), result[1]))
    return rows


def verdict(readings: Sequence[Reading], controls: Sequence[Reading], refuted: bool) -> str:
    """The verdict. It is inconclusive whenever an undecided reading could change it."""
    printed = {reading.met for reading in readings if reading.as_printed}
    if printed == {True}:
        # A criterion that a wrong model may meet as well is no evidence for the claim.
        rejected = all(control.met is False for control in controls)
        return "reproduced" if rejected else "inconclusive"
    results = {reading.met for reading in readings}
    if printed >= {True, False} or (printed == {False} and True in results):
        return "depends"
    if None in results:
        return "inconclusive"
    return "erratum" if refuted else "differs"


def outcome(readings: Sequence[Reading]) -> str:
    """What a variation has in place of a verdict."""
    printed = {reading.met for reading in readings if reading.as_printed}
    if printed >= {True, False}:
        return "criterion partly met"
    if None in printed:
        return "criterion undecided"
    return "criterion met" if True in printed else "criterion not met"


def fails_as_printed(readings: Sequence[Reading]) -> bool:
    """Whether every reading of the printed text fails. An undecided one has not failed."""
    return all(reading.met is False for reading in readings if reading.as_printed)


def standing(claim: Claim) -> str:
    """A claim's key in `MEANINGS`: its verdict, with the two kinds of `depends` told apart."""
    if claim["verdict"] != "depends":
        return claim["verdict"]
    return "depends (fails as printed)" if claim["fails_as_printed"] else "depends (left open)"


def tally(claims: Iterable[Claim]) -> dict[str, int]:
    """How many claims have each standing that occurs."""
    counts = Counter(map(standing, claims))
    return {name: counts[name] for name in MEANINGS if counts[name]}
