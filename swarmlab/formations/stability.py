"""Whether a formation is stable, by autodiff of the model's own equation."""

import dataclasses
import functools
import warnings

import numpy as np

from swarmlab.core import checks
from swarmlab.core.model import Model
from swarmlab.core.state import State
from swarmlab.formations import spectrum
from swarmlab.formations.linearise import Linearisation
from swarmlab.neighbours.graph import Graph


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """What `stability` found.

    Attributes:
        verdict: "stable", "marginal", "unstable" or "not a formation".
        residual: the largest component by which the state fails to move rigidly and steadily.
        jacobian: over all the positions, animal by animal, then all the velocities, and then
            each variable that has a rate, in the order of their names.
        eigenvalues: all of them, with multiplicity, the least stable first.
        neutral: how many eigenvalues have a real part of zero, translations included.
        switching: the animals that are on a switching surface, such as a tie or a zone's edge.
            If there are any, the linearisation holds on one side of it only.
    """

    verdict: str
    residual: float
    jacobian: np.ndarray
    eigenvalues: np.ndarray
    neutral: int
    switching: tuple[int, ...]
    _band: float

    @functools.cached_property
    def modes(self) -> np.ndarray:
        """A unit eigenvector for each eigenvalue, in columns. A defective one's vector repeats."""
        return spectrum.modes(self.jacobian, self.eigenvalues)

    @functools.cached_property
    def transient_growth(self) -> float:
        """The largest factor by which a small disturbance can grow, or infinity if unbounded."""
        if self.eigenvalues[0].real > self._band:
            return np.inf
        decaying = self.eigenvalues[self.eigenvalues.real < -self._band]
        return spectrum.largest_growth(self.jacobian, decaying)

    def __repr__(self) -> str:
        text = f"{self.verdict}: {len(self.eigenvalues)} eigenvalues, {self.neutral} neutral"
        if self.verdict == "not a formation":
            return f"not a formation: residual {self.residual:.3g}"
        if (others := self.eigenvalues.real[abs(self.eigenvalues.real) > self._band]).size:
            text += f", leading rate {others[0]:.4g}"
        if self.switching:
            text += "; on a switching surface, so this holds on one side only"
        return text

    def _repr_png_(self) -> bytes:
        from swarmlab.formations import picture  # only now, since Matplotlib is slow to import

        return picture.png(self.eigenvalues, repr(self).replace("; ", ";\n"))


def stability(
    model: Model, state: State, graph: Graph | None = None, *, tolerance: float = 1e-6
) -> Stability:
    """Judge whether a formation is stable, by linearising the model's equation about it.

    Noise is left out, and the neighbours are held fixed. A formation is unstable if an eigenvalue's
    real part is positive, stable if only translations are neutral, and otherwise marginal. A real
    part counts as zero within 1e-10 ‖J‖ + 100 × residual, where J is the Jacobian. It warns if the
    tolerance is too coarse for the model's rates, or if rounding moves the eigenvalues.

    Args:
        model: a first- or second-order model.
        state: the `State` to linearise about, such as one from `find_formation`.
        graph: `graph[i]` lists whom animal i attends to. By default the model's rule decides.
        tolerance: the largest residual at which the state counts as a formation. The residual is
            the largest component by which it fails to move rigidly and steadily.

    Returns:
        A `Stability`, with the verdict, the residual, the Jacobian and its eigenvalues.

    Example:
        >>> pair = sl.State([[0, 0], [1, 0]], [[1, 0], [1, 0]])
        >>> sl.stability(sl.models.CuckerSmale(), pair).verdict  # any spacing would do as well
        'marginal'
    """
    tolerance = checks.number("tolerance", tolerance, above=0)
    here = Linearisation(model, state, graph, "state")
    jacobian, residual = here.jacobian, here.residual
    formation = residual <= tolerance
    if formation and here.only_slow():
        warnings.warn(
            f"The tolerance {tolerance:g} is too coarse for a model this slow: the residual, "
            f"{residual:.3g}, is large beside its rates, so this is probably not a formation. "
            "Pass a smaller tolerance, or use a longer unit of time.",
            RuntimeWarning,
            stacklevel=2,
        )
    error = 100 * residual if formation else 0.0
    band = 1e-10 * np.abs(jacobian).sum(axis=1).max() + error
    values, uncertainty = spectrum.eigenvalues(jacobian, error)
    if uncertainty:
        warnings.warn(
            f"The eigenvalues cannot be trusted: a change of the Jacobian as small as rounding "
            f"moves them by {uncertainty:.2g}, as when a long group is coupled far more strongly "
            "one way than the other. Check the verdict with a smaller group, or with simulate.",
            RuntimeWarning,
            stacklevel=2,
        )
    neutral = int(np.count_nonzero(abs(values.real) <= band))
    # Summing over the animals gives the response to shifting the whole group along each axis.
    by_position = jacobian[:, : state.position.size].reshape(len(jacobian), *state.position.shape)
    responses = np.linalg.svd(by_position.sum(axis=1), compute_uv=False)
    translations = np.count_nonzero(responses <= band * state.size**0.5)
    if not formation:
        verdict = "not a formation"
    elif values[0].real > band:
        verdict = "unstable"
    else:
        verdict = "stable" if neutral <= translations else "marginal"
    return Stability(verdict, residual, jacobian, values, neutral, here.switching(), band)
