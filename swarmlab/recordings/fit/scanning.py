"""Trying values of a parameter that has no gradient, such as a count or the edge of a zone."""

import contextlib
from collections.abc import Callable, Iterable

import numpy as np
from scipy.special import stdtrit

from swarmlab.core.model import Model
from swarmlab.core.parameters import Declaration, flattened
from swarmlab.measure.estimates import Estimate

Residuals = Callable[[Model], np.ndarray]  # over (frame, component)


def scan(
    model: Model,
    name: str,
    residuals: Residuals,
    blocks: np.ndarray,
    given: list[float] | None,
    size: int,
) -> tuple[Estimate, bool]:
    """The best value, within those that are not clearly worse; and whether these are bounded."""
    declared, now = flattened(model)[name]
    tried: dict[float, np.ndarray] = {}

    def trial(values: Iterable[float]) -> None:
        for value in set(values) - tried.keys():
            with contextlib.suppress(ValueError):  # out of range, or at odds with another parameter
                candidate = model.replace(**{name: value})
                if np.isfinite(errors := residuals(candidate)).all():
                    tried[value] = errors.astype(np.float32)

    trial(_usual(declared, now, size) if given is None else given)
    if not tried:
        raise ValueError(f"None of the values to scan for {name} is valid")
    for _ in range(0 if given is not None or declared.kind == "count" else 3):
        values, best, low, high = _ranked(tried, blocks)
        ends = [values[max(low - 1, 0)], values[low], values[best], values[high]]
        ends.append(values[min(high + 1, len(values) - 1)])
        trial(np.linspace(ends[:-1], ends[1:], 4).ravel().tolist())
    values, best, low, high = _ranked(tried, blocks)
    bounded = high < len(values) - 1 and (low > 0 or values[0] == declared.at_least)
    if declared.kind != "count":  # the true edge may be anywhere short of a value that is worse
        low, high = max(low - 1, 0), min(high + 1, len(values) - 1)
    return Estimate(values[best], values[low], values[high]), bounded


def _usual(declared: Declaration, now: float, size: int) -> list[float]:
    """The slider's range, and a wide span about the present value."""
    if declared.kind == "count":
        return [
            now,
            *np.unique(np.r_[:13, np.geomspace(12, max(size - 1, 12), 10).round()]).tolist(),
        ]
    around = now * 2 ** np.linspace(-3, 3, 13)
    return [*around.tolist(), *np.linspace(*declared.slider or (now, now), 9).tolist()]


def _ranked(
    tried: dict[float, np.ndarray], blocks: np.ndarray
) -> tuple[list[float], int, int, int]:
    """The values in order, and the places of the best and of the outermost that are as good."""
    values = sorted(tried)
    totals = np.array([(tried[value] ** 2).sum(dtype=float) for value in values])
    tied = np.flatnonzero(totals <= totals.min() * (1 + 1e-9))
    best, good = tied[len(tied) // 2], tied.tolist()
    for k, value in enumerate(values):
        # Of the excess in squared residuals, only this cross term could be due to chance.
        cross_term = 2 * (tried[values[best]] * (tried[value] - tried[values[best]])).sum(
            1, dtype=float
        )
        error = np.linalg.norm(np.add.reduceat(cross_term, blocks))
        if totals[k] - totals[best] <= stdtrit(len(blocks) - 1, 0.975) * error:
            good.append(k)
    return values, best, min(good), max(good)
