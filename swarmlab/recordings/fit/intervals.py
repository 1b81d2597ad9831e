"""Confidence intervals that allow for correlated frames, and for noise in the predictors."""

import dataclasses

import numpy as np

from swarmlab.core.model import Model
from swarmlab.core.parameters import flattened
from swarmlab.measure.estimates import Estimate
from swarmlab.recordings.fit.family import Family, linearised, with_values
from swarmlab.recordings.fit.observations import Observations
from swarmlab.recordings.regression import jackknife, margin, newton_step


@dataclasses.dataclass
class Regression:
    """A fit near a family's values, as a linear regression.

    Attributes:
        residuals: over (frame, component).
        jacobian: their derivative in each free value, over (frame, component, value).
    """

    residuals: np.ndarray
    jacobian: np.ndarray

    @classmethod
    def of(cls, family: Family, data: Observations, seed: int) -> "Regression":
        """At the family's present values."""
        residuals, jacobian = linearised(family, data, seed, family.values)
        shape = len(residuals), residuals[0].size
        return cls(residuals.reshape(shape), jacobian.reshape(*shape, len(family.values)))

    def step(self, instruments: np.ndarray) -> np.ndarray:
        """The change of values after which the residuals do not correlate with `instruments`.

        With the Jacobian as its own instrument, this is a Gauss–Newton step.
        """
        return newton_step(*(part.sum(axis=0) for part in self._moments(instruments)))

    def margin(self, instruments: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """Half the width of each value's 95% interval, by the jackknife over blocks of frames."""
        return margin(jackknife(*self._moments(instruments), blocks))

    def unidentifiable(self) -> np.ndarray:
        """Whether each value has no effect, or none that the others cannot undo."""
        normal = self._moments(self.jacobian)[0].sum(axis=0)
        size = np.sqrt(np.diag(normal)) + 1e-300
        strengths, directions = np.linalg.eigh(normal / size / size[:, None])
        return (directions[:, strengths < 1e-10] ** 2).sum(axis=1) > 1e-4

    def _moments(self, instruments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each frame's part of the normal matrix, and of the gradient."""
        return instruments.mT @ self.jacobian, (instruments.mT @ self.residuals[..., None])[..., 0]


def intervals(
    model: Model, start: Model, names: list[str], data: Observations, blocks: np.ndarray, seed: int
) -> tuple[Model, dict[str, tuple[Estimate, bool]]]:
    """The model freed of the bias of noise; each value's interval, and whether it says anything.

    Args:
        model, start: the least-squares fit, and the model from which it started.
        blocks: the first frame of each block.
    """
    family = Family.of(model, names)
    here = Regression.of(family, data, seed)
    instruments = _instruments(family, data, seed, here)
    if instruments is None:
        instruments = here.jacobian
    else:
        for _ in range(3):
            try:
                model = with_values(model, names, family.values + here.step(instruments))
            except ValueError:  # beyond a bound, so keep what is valid
                break
            family = Family.of(model, names)
            here = Regression.of(family, data, seed)
    half = np.where(here.unidentifiable(), np.inf, here.margin(instruments, blocks))
    low, high = np.clip([family.values - half, family.values + half], family.low, family.high)
    estimates = {}
    for k, name in enumerate(names):
        (declared, first), value = flattened(start)[name], float(family.values[k])
        scale = max(abs(value), abs(first)) or np.ptp(declared.slider or (0, 1))
        estimates[name] = Estimate(value, float(low[k]), float(high[k])), bool(half[k] < scale)
    return model, estimates


def _instruments(
    family: Family, data: Observations, seed: int, here: Regression
) -> np.ndarray | None:
    """Instrumental variables: a Jacobian whose noise is independent of the residuals' noise.

    Noise that is in both biases least squares. A random model's draws are such noise, and the
    Jacobian under other draws is free of it. So is a tracker's error, which shows as residuals
    that alternate in sign. The Jacobian at earlier frames is free of that, and serves if it
    resembles the present one. With neither kind of noise, the result is None.
    """
    random = data.scheme.draws > 1
    jacobian = Regression.of(family, data, seed + 1).jacobian if random else here.jacobian
    if (here.residuals[1:] * here.residuals[:-1]).sum() < -0.1 * (here.residuals**2).sum():
        earlier = np.zeros_like(jacobian)
        earlier[3:] = jacobian[:-3]  # a case spans three frames
        sizes = np.sqrt((earlier**2).sum((0, 1)) * (here.jacobian**2).sum((0, 1)))
        if ((earlier * here.jacobian).sum((0, 1)) >= 0.3 * sizes).all():
            return earlier
    return jacobian if random else None
