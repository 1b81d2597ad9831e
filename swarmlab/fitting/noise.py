"""Setting a learnt model's noise from what its responses leave unexplained."""

import dataclasses

import numpy as np

from swarmlab.fitting.learnt import Learnt
from swarmlab.fitting.observations import Cases
from swarmlab.fitting.training import Solution
from swarmlab.measure.estimate import Estimate, estimate
from swarmlab.measure.frames import direction, mean


def with_noise(
    solution: Solution, cases: Cases, blocks: np.ndarray, span: float, rng: np.random.Generator
) -> tuple[Learnt, Estimate]:
    """The model whose noisy runs stray from the noiseless one as far as the animals did."""
    unknowns, values = solution.unknowns, solution.values
    residuals = unknowns.residuals(values, cases)
    flat = (residuals + cases.outcome)[..., :2]
    heading = np.nan_to_num(direction(flat))

    def components(errors: np.ndarray) -> np.ndarray:
        """Squared errors across and along the way that each animal was to go, and in height.

        What the whole group shares is left out: as each animal's own noise, it would scatter them.
        """
        errors = np.where(cases.known[..., None], errors, np.nan)
        errors = np.nan_to_num(errors - mean(errors, 1)[:, None])
        along = (errors[..., :2] * heading).sum(axis=-1) ** 2
        across = np.maximum((errors[..., :2] ** 2).sum(axis=-1) - along, 0)
        return np.stack([across, along, (errors[..., 2:] ** 2).sum(axis=-1)], -1).sum(axis=1)

    def noisy(model: Learnt, sizes: np.ndarray) -> Learnt:
        shares = np.clip(sizes / (sizes[0] or 1), 0.1, 10)
        arrays = model.responses.arrays | {
            "noise_along": shares[1, ...],
            "noise_vertical": shares[2, ...],
        }
        responses = dataclasses.replace(model.responses, arrays=arrays)
        return model.replace(responses=responses, noise=float(sizes[0]))

    observed = components(residuals)
    # Undamped white noise of size σ spreads a mean velocity over a time T by σ √(T / 3).
    sizes = np.sqrt(3 * observed.sum(axis=0) / cases.known.sum() / span)
    seed = int(rng.integers(2**31))
    for _ in range(4):
        trial = dataclasses.replace(unknowns, model=noisy(unknowns.model, sizes))
        strayed = components(trial.residuals(values, cases, seed) - residuals).sum(axis=0)
        sizes *= np.sqrt(observed.sum(axis=0) / np.where(strayed > 0, strayed, np.inf))
    counts = np.add.reduceat(cases.known.sum(axis=1), blocks)
    variance = estimate(np.add.reduceat(observed[:, 0], blocks) / counts)
    noise = sizes[0] * np.sqrt(np.maximum(variance, 0) / (variance.value or 1))
    return noisy(solution.model, sizes), Estimate(*noise.tolist())
