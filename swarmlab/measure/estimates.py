"""Means of ensembles, with intervals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from swarmlab.core import checks


class Estimate(NamedTuple):
    """A value and its confidence interval. Comparisons give None if the interval cannot decide.

    Args:
        value: the estimate itself, such as a mean.
        low, high: the ends of its confidence interval.
    """

    value: float
    low: float
    high: float

    def above(self, limit: float) -> bool | None:
        """Say whether the true value is above a limit.

        Args:
            limit: the number to compare with.

        Returns:
            True if the whole interval is above `limit`, False if none of it is, and otherwise None.
        """
        return True if self.low > limit else False if self.high <= limit else None

    def below(self, limit: float) -> bool | None:
        """Say whether the true value is below a limit.

        Args:
            limit: the number to compare with.

        Returns:
            True if the whole interval is below `limit`, False if none of it is, and otherwise None.
        """
        return True if self.high < limit else False if self.low >= limit else None

    def between(self, low: float, high: float) -> bool | None:
        """Say whether the true value is in a range.

        Args:
            low, high: the ends of the range, which are included.

        Returns:
            True if the whole interval is in the range, False if none of it is, and otherwise None.
        """
        if self.high < low or self.low > high:
            return False
        return True if low <= self.low and self.high <= high else None

    def __format__(self, spec: str) -> str:
        spec = spec or ".3g"
        return f"{self.value:{spec}} [{self.low:{spec}}, {self.high:{spec}}]"


def estimate(samples: ArrayLike, *, confidence: float = 0.95) -> Estimate:
    """Estimate the mean of independent samples, with Student's confidence interval.

    Args:
        samples: numbers in an array of any shape, such as one from each run. NaN is left out.
        confidence: the interval's confidence level, as a fraction.

    Returns:
        An `Estimate`. With fewer than two samples, the ends of its interval are NaN.
    """
    confidence = checks.number("confidence", confidence, above=0, at_most=1)
    values = np.asarray(samples, float).ravel()
    values = values[~np.isnan(values)]
    centre = float(values.mean()) if len(values) else np.nan
    if len(values) < 2:
        return Estimate(centre, np.nan, np.nan)
    half = stdtrit(len(values) - 1, (1 + confidence) / 2) * values.std(ddof=1) / len(values) ** 0.5
    return Estimate(centre, centre - float(half), centre + float(half))
