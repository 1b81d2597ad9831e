"""Whether neighbours matter: a learnt model against the animal alone, and among strangers."""

import jax
import numpy as np
from scipy.stats import mstats

from swarmlab.measure.estimates import Estimate
from swarmlab.recordings.fit.observations import Cases
from swarmlab.recordings.learn.training import Solution


def _linearised(solution: Solution, cases: Cases) -> tuple[np.ndarray, np.ndarray]:
    """The residuals and their Jacobian, in cases that begin with the training windows."""
    unknowns, values = solution.unknowns, solution.values
    later = unknowns.jacobian(values, cases.part(slice(len(solution.jacobian), None)))
    return unknowns.residuals(values, cases), np.concatenate([solution.jacobian, later])


def social_gain(
    alone: Solution,
    social: Solution,
    cases: Cases,
    blocks: np.ndarray,
    overlap: int,
    rng: np.random.Generator,
) -> Estimate:
    """The share of the error that neighbours remove, in blocks that each model has not seen.

    Neighbours can help without being heeded, since they show the flow at that place in the tank.
    So do strangers, which are the same animals each taken from another window. `cases` are the
    training windows, and then those that cover the rest of the recording.
    """
    count, size = cases.present.shape
    shifts = rng.permutation(np.arange(size) * count // size)

    def shifted(array: np.ndarray, sign: int) -> np.ndarray:
        windows = (np.arange(count)[:, None] + sign * shifts) % count
        return array[windows, np.arange(size)] if array.ndim > 1 else array

    own = social.without_each_block(*_linearised(social, cases), blocks, overlap)[1]
    strangers = jax.tree.map(lambda array: shifted(array, 1), cases)
    residuals = shifted(social.unknowns.residuals(social.values, strangers), -1)
    jacobian = shifted(social.unknowns.jacobian(social.values, strangers), -1)
    rivals = [
        alone.without_each_block(*_linearised(alone, cases), blocks, overlap)[1],
        social.without_each_block(residuals, jacobian, blocks, overlap)[1],
    ]
    gains = []
    for rival in rivals:
        # The mean is trimmed, since one block may hold all there is of some rare situation.
        logs = np.log(np.divide(own, rival, out=np.ones(len(own)), where=own * rival > 0)) / 2
        low, high = mstats.trimmed_mean_ci(logs, (0.15, 0.15))
        gains.append(1 - np.exp([(low + high) / 2, high, low]))
    return Estimate(*np.min(gains, axis=0).tolist())
