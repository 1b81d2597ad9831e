"""Setting a learnt model's noise from what its responses leave unexplained."""

import dataclasses

import numpy as np

from swarmlab.measure.estimates import Estimate, estimate
from swarmlab.measure.frames import direction, mean
from swarmlab.recordings.fit.observations import Cases
from swarmlab.recordings.learn.learnt import Learnt
from swarmlab.recordings.learn.training import Solution

_ROUNDS = 8


def with_noise(
    solution: Solution,
    cases: Cases,
    residuals: np.ndarray,
    blocks: np.ndarray,
    span: float,
    rng: np.random.Generator,
) -> tuple[Learnt, Estimate]:
    """The model whose noisy runs scatter about the noiseless one as the animals did.

    The noiseless run was fitted to the animals' mean path, which is shorter than their winding
    ones. Noise would shorten it a second time, so it comes with a forward drift that prevents that.
    """
    unknowns, values, known = solution.unknowns, solution.values, cases.known
    heading = np.nan_to_num(direction((residuals + cases.outcome)[..., :2]))

    def forward(errors: np.ndarray) -> np.ndarray:
        return (errors[..., :2] * heading).sum(axis=-1)

    def scatter(errors: np.ndarray) -> np.ndarray:
        """Each window's squared errors sideways, forwards and in height.

        What the whole group shares is left out: as each animal's own noise, it would part them.
        """
        errors = np.where(known[..., None], errors, np.nan)
        errors = np.nan_to_num(errors - mean(errors, 1)[:, None])
        sideways = np.maximum((errors[..., :2] ** 2).sum(axis=-1) - forward(errors) ** 2, 0)
        parts = sideways, forward(errors) ** 2, (errors[..., 2:] ** 2).sum(axis=-1)
        return np.stack(parts, axis=-1).sum(axis=1)

    observed = scatter(residuals)
    # Undamped white noise of size σ spreads a mean velocity over a time T by σ √(T / 3).
    sizes = np.sqrt(3 * observed.sum(axis=0) / known.sum() / span)
    drift, seed = 0.0, int(rng.integers(2**31))
    for _ in range(_ROUNDS):
        trial = dataclasses.replace(unknowns, model=_noisy(unknowns.model, sizes, drift))
        strayed = trial.residuals(values, cases, seed) - residuals
        simulated = scatter(strayed).sum(axis=0)
        sizes *= np.sqrt(observed.sum(axis=0) / np.where(simulated > 0, simulated, np.inf))
        drift -= 2 * forward(strayed)[known].mean() / span
    totals, counts = (np.add.reduceat(v, blocks) for v in (observed[:, 0], known.sum(axis=1)))
    variance = estimate(totals / counts)
    noise = sizes[0] * np.sqrt(np.maximum(variance, 0) / (variance.value or 1))
    return _noisy(solution.model, sizes, drift), Estimate(*noise.tolist())


def _noisy(model: Learnt, sizes: np.ndarray, drift: float) -> Learnt:
    """The model with noise of these sizes sideways, forwards and in height, and this drift."""
    _, along, vertical = np.clip(sizes / (sizes[0] or 1), 0.1, 10)
    shape = {
        "noise_along": np.asarray(along),
        "noise_vertical": np.asarray(vertical),
        "noise_drift": np.asarray(drift / (sizes[0] ** 2 or np.inf)),
    }
    responses = dataclasses.replace(model.responses, arrays=model.responses.arrays | shape)
    return model.replace(responses=responses, noise=float(sizes[0]))
