"""How a claim's verdict follows from its readings."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import bdtrc

Met = bool | np.bool_ | xr.DataArray | None
Result = tuple[Met, str]  # whether the criterion is met, and what was measured
Claim = dict[str, Any]  # an entry of a record's "claims"

RARE = 1 / 20  # the share of exceptions that "always", "never" and "any" may have
MEANINGS = {
    "reproduced": "It holds as printed, under each choice tried for what the paper leaves open.",
    "depends (left open)": "It holds under some choices for what the paper leaves open.",
    "depends (fails as printed)": "It holds only if the paper is changed, in one small way.",
    "differs": "It fails as printed, and no small change that was tried makes it hold.",
    "erratum": "The paper is in error here, as two independent checks show.",
    "inconclusive": "The sample is too small to decide. The full profile takes a larger one.",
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


def always(holds: ArrayLike, cases: str, final: bool) -> tuple[bool | None, str]:
    """The work of `Paper.always`. With `final`, no larger sample will be taken."""
    agree = np.asarray(holds)
    if agree.size and agree.dtype != bool:
        raise TypeError(f"holds must be True or False for each case, but has type {agree.dtype}")
    exceptions = agree.size - np.count_nonzero(agree)
    count = f"{exceptions} of {agree.size} {cases} "
    count += "is an exception." if exceptions == 1 else "are exceptions."
    if not agree.size:
        return None, count
    if exceptions / agree.size <= RARE:
        return True, count
    chance = bdtrc(exceptions - 1, agree.size, RARE)  # of that many exceptions, or more
    return (False if final or chance < 0.05 else None), count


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
    printed = all_of(reading.met for reading in readings if reading.as_printed)
    if printed:
        # A criterion that a wrong model may meet as well is no evidence for the claim.
        rejected = all(control.met is False for control in controls)
        return "reproduced" if rejected else "inconclusive"
    results = [reading.met for reading in readings]
    if printed is False and True in results:
        return "depends"
    if None in results:
        return "inconclusive"
    return "erratum" if refuted else "differs"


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
