"""Judging from random runs, so that no reading is decided by luck."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc, stdtrit

from swarmlab.measure.estimates import Estimate, estimate
from swarmlab.reproduce.claims.verdicts import Result, truth

RARE = 1 / 20  # the share of exceptions that "always", "never" and "any" may have
FEWEST_CASES = 60  # among which they may be met
MOST_LOOKS = 3  # the sizes at which a reading may be tried
_ERROR = 0.05  # the chance that a reading's intervals miss, over all of its looks


class Sampling:
    """Intervals, counts of exceptions, and samples that grow until they decide.

    Attributes:
        confidence: the level of every interval. It is 95% in the quick profile. The full one looks
            at a reading up to three times, so each look gets a third of the 5%.
    """

    def __init__(self, looks: int) -> None:
        self._looks = looks
        self.confidence = 1 - _ERROR / looks
        self._doubts: list[tuple[float, bool]] = []

    def estimate(
        self, samples: Any, statistic: Callable[[Any], Any] | None = None, dim: str | None = None
    ) -> Estimate:
        """Call `swarmlab.measure.estimate` at this profile's level of confidence.

        Args:
            samples, statistic, dim: as in `swarmlab.measure.estimate`.

        Returns:
            An `Estimate`. If a comparison with it is undecided, `decide` says how many runs it
            would take.
        """
        watched = _Watched(*estimate(samples, statistic, dim=dim, confidence=self.confidence))
        watched.doubts = self._doubts
        return watched

    def most(self, holds: ArrayLike, cases: str = "runs") -> tuple[bool | None, str]:
        """Judge a statement about the typical case.

        Args:
            holds: True for each independent case that agrees with the statement.
            cases: what the cases are, in the plural.

        Returns:
            Whether over half of all such cases agree, or None if the share's interval holds a half,
            and a sentence with the count.
        """
        agree = _truth_values(holds)
        count = f"It holds in {agree.sum()} of {agree.size} {cases}"
        if agree.size < 2:
            return None, count + "."
        share = self.estimate(agree)
        return share.above(0.5), f"{count}, or {share:.0%}."

    def always(
        self, holds: ArrayLike, cases: str = "runs", regimes: ArrayLike | None = None
    ) -> tuple[bool | None, str]:
        """Judge a statement that says "always", "never" or "any", by counting its exceptions.

        Args:
            holds: True for each independent case that agrees with the statement, in an array of
                any shape. Draw the cases evenly from all that the statement covers.
            cases: what the cases are, in the plural.
            regimes: a label for each case, if the paper names regimes. It is broadcast to `holds`.

        Returns:
            Whether the statement is met, and a sentence with the count. It is False if the
            exceptions are too many to be 1 in 20 by chance, overall or in one regime. Otherwise it
            is True if they are at most 1 in 20 of at least 60 cases, and else None. It is also None
            while one regime has several exceptions that are over 1 in 20 of its own cases.
        """
        odd = ~_truth_values(holds)
        words = f"{odd.sum()} of {odd.size} {cases} "
        words += "is an exception" if odd.sum() == 1 else "are exceptions"
        words += f", or {self.estimate(odd):.0%}." if odd.size > 1 else "."
        labels = np.broadcast_to("" if regimes is None else regimes, np.shape(holds)).ravel()
        parts = [odd, *(odd[labels == label] for label in np.unique(labels) if regimes is not None)]
        # Each part has its chance of so many exceptions, or more, and they share the error.
        least = min(bdtrc(part.sum() - 1, part.size, RARE) for part in parts) if odd.any() else 1
        if least < (1 - self.confidence) / len(parts):
            return False, words
        if odd.size < FEWEST_CASES:
            words = words if odd.size else "None were run."
            return None, f"{words} It takes at least {FEWEST_CASES} {cases} to meet this."
        doubtful = [part for part in parts if part.sum() > 1 and part.mean() > RARE]
        if not doubtful:
            return True, words
        self.estimate(doubtful[-1]).below(RARE)  # which notes how far it is from being decided
        return None, words

    def decide(self, test: Callable[..., Result], sizes: Sequence[int], *arguments: Any) -> Result:
        """Apply a test to ever larger samples, until it is decided.

        Args:
            test: a function of a sample's size, and of the `arguments`, that gives `(met,
                measured)`. It compares through `estimate`, `most` or `always`.
            sizes: the sizes to try in turn: one in the quick profile, and up to three in the full
                one, as in `paper.sized([5], [20, 60, 180])`.
            *arguments: passed on to `test`.

        Returns:
            The test's last result. If that is undecided, its sentence also gives the size that
            would decide it, should the estimate stay where it is.
        """
        if not 1 <= len(sizes) <= self._looks:
            raise ValueError(
                f"sizes must hold 1 to {self._looks} sizes in this profile, but is {list(sizes)}. "
                "Each further look would raise the chance of a wrong verdict."
            )
        for size in sizes:
            self._doubts.clear()
            met, measured = test(size, *arguments)
            if truth(met) is not None:
                return met, measured
        return None, f"{measured} {self._shortfall(size)}".strip()

    def _shortfall(self, size: int) -> str:
        """One comparison that fails decides a reading, but all must pass for it to be met."""
        if not self._doubts:
            return ""
        failing = [narrowing for narrowing, leans_to_met in self._doubts if not leans_to_met]
        narrowing = min(failing) if failing else max(narrowing for narrowing, _ in self._doubts)
        tried = np.unique(np.geomspace(size, 1000 * size, 200).astype(int))
        widths = stdtrit(np.maximum(tried - 1, 1), (1 + self.confidence) / 2) / np.sqrt(tried)
        enough = tried[widths * narrowing < widths[0]]
        needed = f"about {float(f'{enough[0]:.2g}'):,.0f}" if enough.size else f"over {tried[-1]:,}"
        return f"Deciding it would take {needed} runs in place of each {size:,}."


class _Watched(Estimate):
    """An estimate that notes each comparison that it cannot decide.

    A note holds how many times narrower the interval must be, and whether the value itself passes.
    """

    doubts: list[tuple[float, bool]]

    def above(self, limit: float) -> bool | None:
        return self._noted(super().above(limit), limit, np.inf)

    def below(self, limit: float) -> bool | None:
        return self._noted(super().below(limit), -np.inf, limit)

    def between(self, low: float, high: float) -> bool | None:
        return self._noted(super().between(low, high), low, high)

    def _noted(self, met: bool | None, low: float, high: float) -> bool | None:
        if met is None and np.isfinite([self.value, self.low, self.high]).all():
            crossed = [limit for limit in (low, high) if self.low <= limit <= self.high]
            narrowing = max(map(self._narrowing, crossed))
            self.doubts.append((narrowing, low <= self.value <= high))
        return met

    def _narrowing(self, limit: float) -> float:
        end = self.high if limit > self.value else self.low
        return np.inf if limit == self.value else (end - self.value) / (limit - self.value)


def _truth_values(holds: ArrayLike) -> np.ndarray:
    agree = np.asarray(holds)
    if agree.size and agree.dtype != bool:
        raise TypeError(f"holds must be True or False for each case, but has type {agree.dtype}")
    return agree.ravel().astype(bool)
