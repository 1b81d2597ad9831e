"""The confidence intervals of `estimate`, for plain arrays whose cases are known."""

import warnings
from collections.abc import Callable

import numpy as np
import scipy.fft
from scipy.special import ndtr, stdtrit

_RESAMPLES = 999
_FEWEST_TO_RESAMPLE = 5
_BLOCK = 16  # a block's length, in correlation times
_MOST_BLOCKS = 20


def of_mean(values: np.ndarray, cases: np.ndarray, confidence: float) -> np.ndarray:
    """The mean, the low end and the high end for each row of values, given each one's case."""
    known = ~np.isnan(values)
    is_share = np.isin(values[known], [0, 1]).all()
    rows = zip(values, cases, known, strict=True)
    return np.transpose([_of_row(v[k], c[k], is_share, confidence) for v, c, k in rows])


def _of_row(
    values: np.ndarray, cases: np.ndarray, is_share: np.bool_, confidence: float
) -> tuple[float, float, float]:
    cases = np.unique(cases, return_inverse=True)[1]
    totals, sizes = np.bincount(cases, values), np.bincount(cases)
    mean, count = values.mean() if len(values) else np.nan, len(sizes)
    if count < 2:
        return mean, np.nan, np.nan
    if is_share and np.isin(totals / sizes, [0, 1]).all():
        from scipy.stats import binomtest  # which is slow to import

        low, high = binomtest(np.count_nonzero(totals), count).proportion_ci(confidence)
        return mean, low, high
    # Cases of unequal size weigh as they do in the mean, which is a ratio of two totals.
    error = ((totals - mean * sizes) / sizes.mean()).std(ddof=1) / count**0.5
    half = _student(count, confidence) * error
    if is_share:
        return mean, max(mean - half, 0), min(mean + half, 1)
    return mean, mean - half, mean + half


def _student(count: int, confidence: float) -> float:
    return stdtrit(count - 1, (1 + confidence) / 2)


def of_statistic(
    statistic: Callable[[np.ndarray], np.ndarray], count: int, confidence: float
) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the interval for a statistic, which is a function of the numbers of some cases.

    With few cases the bootstrap's own intervals are too narrow. So its level is raised until it is
    as wide as Student's for normal data, and it reaches at least as far as Student's does with the
    bootstrap's standard error.
    """
    from scipy.stats import bootstrap  # which is slow to import

    value = statistic(np.arange(count))
    if count < _FEWEST_TO_RESAMPLE:
        return value * np.nan, value * np.nan

    def of_each(resamples: np.ndarray, axis: int) -> np.ndarray:
        results = [statistic(row) for row in np.atleast_2d(resamples).astype(int)]
        return np.stack(results, axis=-1) if resamples.ndim > 1 else results[0]

    width = _student(count, confidence) * (count / (count - 1)) ** 0.5
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        found = bootstrap(
            [np.arange(count)],
            of_each,
            n_resamples=_RESAMPLES,
            batch=100,
            confidence_level=2 * ndtr(width) - 1,
            rng=0,
        )
        low, high = found.confidence_interval
        half = width * found.standard_error
        low, high = np.fmin(low, value - half), np.fmax(high, value + half)
    # BCa has no answer where resamples are infinite, as a median of unfinished runs may be.
    ranked = np.sort(found.bootstrap_distribution, axis=-1)
    tail = int(ndtr(-width) * _RESAMPLES)
    is_endless = np.isinf(ranked).any(axis=-1)
    low = np.where(is_endless, ranked[..., tail], low)
    return low, np.where(is_endless, ranked[..., -1 - tail], high)


def blocks(series: np.ndarray) -> np.ndarray:
    """For each time, the number of its block. A series that is short for its memory has two."""
    time = _correlation_time(series)
    # The means of blocks of length b understate the variance by about (τ − 1/τ) / 2b.
    length = max(_BLOCK * (time - 1 / time), 1)
    count = int(np.clip(len(series) / length, 2, _MOST_BLOCKS))
    return np.arange(len(series)) * min(count, len(series)) // max(len(series), 1)


def _correlation_time(series: np.ndarray) -> float:
    """τ, the frames that are worth one independent sample: 1 + 2 Σ ρ, up to where ρ first dies."""
    known = np.isfinite(series)
    if known.sum() < 2 or np.ptp(series[known]) == 0:
        return np.inf
    swings = np.where(known, series - series[known].mean(), 0)
    power = abs(scipy.fft.rfft(swings, 2 * len(swings))) ** 2
    correlation = scipy.fft.irfft(power)[: len(swings)] / (swings @ swings)
    return 1 + 2 * correlation[1 : np.argmax(correlation <= 0)].sum()
