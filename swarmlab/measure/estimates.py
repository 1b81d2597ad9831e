"""Means, shares and other statistics, with their confidence intervals."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from swarmlab.core import checks
from swarmlab.measure import intervals
from swarmlab.measure.events import unfinished


class Estimate(NamedTuple):
    """A value and its confidence interval. Comparisons give None if the interval cannot decide.

    Args:
        value: the estimate itself, such as a mean.
        low, high: the ends of its confidence interval.
    """

    # Each is a float or, for a whole curve of estimates, a DataArray.
    value: Any
    low: Any
    high: Any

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


def estimate(
    samples: ArrayLike | xr.Dataset,
    statistic: Callable[[Any], Any] | None = None,
    *,
    dim: str | None = None,
    confidence: float = 0.95,
) -> Estimate:
    """Estimate a mean, a share or any other statistic, with its confidence interval.

    The interval rests on independent cases. Those of a sweep are its runs, and runs with the same
    seed are one case. A series over `time` is cut into blocks that outlast its correlation. Plain
    numbers are each a case.

    A mean has Student's interval. A share, of cases that are all 0 or 1, has Clopper and Pearson's.
    A statistic has the bootstrap's BCa interval, widened as Student's is for few cases.

    Args:
        samples: a measure of a sweep, a series over time, or plain numbers. A mean leaves out NaN.
        statistic: a function of `samples`, such as `np.median`, in place of the mean. It is given
            the same kind of array, resampled along its cases, or along its first axis if it is
            plain. It may take a whole table, and may return a DataArray.
        dim: the dimension that holds the cases. A mean is then taken along that one alone, so
            `dim="run"` gives an estimate at each point of a sweep.
        confidence: the interval's confidence level, as a fraction.

    Returns:
        An `Estimate`. The ends of its interval are NaN if there are too few cases, which is under
        two for a mean and under five for a statistic. If some runs of an `event_time` reached
        their time limit, its mean has only a lower end. The value is NaN, and `high` is infinite.
        A statistic sees those runs as infinite times, so a median is right while most runs finish.

    Example:
        >>> f"{sl.measure.estimate([True] * 9 + [False]):.2f}"
        '0.90 [0.55, 1.00]'
    """
    confidence = checks.number("confidence", confidence, above=0, at_most=1)
    if not callable(statistic) and statistic is not None:
        raise TypeError(f"statistic must be a function, such as np.median, but got {statistic!r}")
    if isinstance(samples, xr.DataArray | xr.Dataset):
        labelled = samples
    else:
        labelled = xr.DataArray(np.atleast_1d(np.asarray(samples, float)))
    if dim is not None:
        checks.choice("dim", dim, list(map(str, labelled.dims)))
    if statistic is None and isinstance(labelled, xr.DataArray):
        ends = _of_mean(labelled, dim, confidence)
    elif statistic is None:
        raise TypeError("A mean needs one measure of the table, such as table.polarisation")
    elif labelled is samples:
        ends = _of_statistic(labelled, statistic, dim or _dimension_of_cases(labelled), confidence)
    else:
        ends = _of_rows(np.asarray(labelled), statistic, confidence)
    return Estimate(*(end if end.ndim else float(end) for end in ends))


def _of_mean(samples: xr.DataArray, dim: str | None, confidence: float) -> list[xr.DataArray]:
    is_open = unfinished(samples)
    if is_open.any():  # their time limit, where it is known, is a lower bound on their times
        samples = samples.where(~is_open, samples.coords.get("ended_at", 0))
    pooled: list[Hashable] = list(samples.dims) if dim is None else [dim]
    form = is_open.any(pooled)
    cases = _cases(samples, dim).broadcast_like(samples).transpose(*form.dims, *pooled)
    values = samples.transpose(*cases.dims).values.astype(float)
    shape = form.size, values.size // max(form.size, 1)
    value, low, high = intervals.of_mean(
        values.reshape(shape), cases.values.reshape(shape), confidence
    ).reshape(3, *form.shape)
    ends = np.where(form, np.nan, value), low, np.where(form, np.inf, high)
    return [xr.DataArray(end, form.coords, form.dims, samples.name, samples.attrs) for end in ends]


def _cases(samples: xr.DataArray, dim: str | None) -> xr.DataArray:
    """A label for each sample, which those that depend on each other share."""
    if dim is None:
        for name in ("run_seed", "seed", "run"):
            if name in samples.coords and len(np.unique(samples[name])) > 1:
                return samples[name].reset_coords(drop=True)
            if name in samples.coords and samples[name].size > 1 and "time" not in samples.dims:
                return xr.DataArray(0)  # one seed at several points
        dim = next((d for d in ("run", "time") if samples.sizes.get(d, 0) > 1), None)
    if dim is None:
        return xr.DataArray(np.arange(samples.size).reshape(samples.shape), dims=samples.dims)
    if dim == "time":
        return xr.DataArray(intervals.blocks(_series(samples)), dims=dim)
    return xr.DataArray(np.arange(samples.sizes[dim]), dims=dim)


def _series(samples: xr.DataArray | xr.Dataset) -> np.ndarray:
    """One number at each time."""
    array = samples.to_dataarray() if isinstance(samples, xr.Dataset) else samples
    return array.astype(float).mean([dim for dim in array.dims if dim != "time"]).values


def _dimension_of_cases(samples: xr.DataArray | xr.Dataset) -> str:
    long = [str(dim) for dim, size in samples.sizes.items() if size > 1]
    for dim in ("run", "seed", "time"):
        if dim in long:
            return dim
    if len(long) > 1 or not samples.dims:
        raise ValueError(f"Pass dim=, to say which of {long} holds the independent cases")
    return long[0] if long else str(next(iter(samples.dims)))


def _of_statistic(
    samples: xr.DataArray | xr.Dataset, statistic: Callable[[Any], Any], dim: str, confidence: float
) -> list[xr.DataArray]:
    if isinstance(samples, xr.Dataset):
        samples = samples.map(_endless_where_unfinished, keep_attrs=True)
    else:
        samples = _endless_where_unfinished(samples)
    rows = np.arange(samples.sizes[dim])
    cases = intervals.blocks(_series(samples)) if dim == "time" else rows
    members = np.split(rows, 1 + np.flatnonzero(np.diff(cases)))
    form = xr.DataArray(statistic(samples)).astype(float)
    unlabelled = samples.drop_vars(dim, errors="ignore")  # since a resample repeats its labels

    def of_cases(chosen: np.ndarray) -> np.ndarray:
        resample = unlabelled.isel({dim: np.concatenate([members[case] for case in chosen])})
        return np.asarray(statistic(resample), float)

    low, high = intervals.of_statistic(of_cases, len(members), confidence)
    return [form, form.copy(data=low), form.copy(data=high)]


def _of_rows(
    rows: np.ndarray, statistic: Callable[[Any], Any], confidence: float
) -> list[xr.DataArray]:
    """A statistic of plain cases, which NumPy resamples far faster than xarray does."""
    form = xr.DataArray(statistic(rows)).astype(float)
    low, high = intervals.of_statistic(
        lambda chosen: np.asarray(statistic(rows[chosen]), float), len(rows), confidence
    )
    return [form, form.copy(data=low), form.copy(data=high)]


def _endless_where_unfinished(samples: xr.DataArray) -> xr.DataArray:
    is_open = unfinished(samples)
    return samples.where(~is_open, np.inf) if is_open.any() else samples
