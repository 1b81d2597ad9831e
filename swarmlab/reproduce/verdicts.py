"""How a claim's verdict follows from its readings."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

Met = bool | np.bool_ | xr.DataArray | None
Result = tuple[Met, str]  # whether the criterion is met, and what was measured

MEANINGS = {
    "reproduced": "It holds as printed, under each choice tried for what the paper leaves open.",
    "depends": "It holds under some readings of the paper, and not under others.",
    "differs": "It holds under none of the readings that were tried.",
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
