"""The statistics that `fit` and `learn` share: least squares, and the block jackknife."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize
from scipy.special import stdtrit

OfValues = Callable[[np.ndarray], np.ndarray]


def least_squares(
    residuals: OfValues,
    jacobian: OfValues,
    start: np.ndarray,
    low: np.ndarray | float = -np.inf,
    high: np.ndarray | float = np.inf,
    **options: Any,
) -> tuple[np.ndarray, bool]:
    """The values with the least sum of squared residuals, and whether the search converged.

    It uses SciPy's trust-region reflective method, which takes the `options`.
    """
    # It solves for the change from the start, so that its first trust region is always the same.
    found = scipy.optimize.least_squares(
        lambda change: residuals(start + change),
        np.zeros(len(start)),
        lambda change: jacobian(start + change),
        bounds=(low - start, high - start),
        **options,
    )
    return start + found.x, found.status > 0


def newton_step(normal: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """The solution of `normal @ step = -gradient`, with no step along what is undetermined."""
    size = np.sqrt(np.abs(np.diag(normal)))  # so that each value's own unit does not matter
    size[size == 0] = 1
    return -np.linalg.pinv(normal / size / size[:, None], rtol=1e-10) @ (gradient / size) / size


def jackknife(
    normals: np.ndarray,
    gradients: np.ndarray,
    blocks: np.ndarray,
    overlap: int = 0,
    prior: tuple[np.ndarray | float, np.ndarray | float] = (0.0, 0.0),
) -> np.ndarray:
    """For each block of cases, how the values change if it is left out, by one Gauss–Newton step.

    Args:
        normals, gradients: each case's part of the normal matrix, and of the gradient.
        blocks: the first case of each block.
        overlap: how many cases on each side of a block share frames with it, and so go too.
        prior: a part of each that is never left out.
    """
    cases, steps = np.arange(len(normals)), []
    for first, end in zip(blocks, [*blocks[1:], len(cases)], strict=True):
        kept = (cases < first - overlap) | (cases >= end + overlap)
        normal, gradient = normals[kept].sum(axis=0), gradients[kept].sum(axis=0)
        steps.append(newton_step(normal + prior[0], gradient + prior[1]))
    return np.array(steps)


def margin(replicates: np.ndarray | list[np.ndarray]) -> np.ndarray:
    """Half the width of the 95% interval, from the jackknife's replicates along the first axis."""
    freedom = len(replicates) - 1
    return stdtrit(freedom, 0.975) * np.sqrt(freedom) * np.std(replicates, axis=0)
