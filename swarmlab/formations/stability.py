"""Whether a formation is stable, by autodiff of the model's own equation."""

import dataclasses
import functools
import warnings

import numpy as np

from swarmlab.core import checks
from swarmlab.core.model import Model
from swarmlab.core.state import State
from swarmlab.formations import spectrum
from swarmlab.formations.frame import own_frame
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
        angular_velocity: the rate at which the group turns, in radians per time. It is positive
            if anticlockwise, and a vector in 3D. The Jacobian is for the frame that turns so.
        by_symmetry: whether each eigenvalue is one that the verdict sets aside: those of the
            model's shifts and, if the group turns, of all its symmetries.
        state: the state that was analysed.
    """

    verdict: str
    residual: float
    jacobian: np.ndarray
    eigenvalues: np.ndarray
    neutral: int
    switching: tuple[int, ...]
    _band: float
    angular_velocity: float | np.ndarray
    by_symmetry: np.ndarray
    state: State
    _symmetric_modes: np.ndarray

    @functools.cached_property
    def modes(self) -> np.ndarray:
        """A unit eigenvector for each eigenvalue, in columns. A defective one's vector repeats."""
        vectors = spectrum.modes(self.jacobian, self.eigenvalues)
        # Where a symmetry shares its eigenvalue, it gets the vector that is most like its own.
        for value in np.unique(self.eigenvalues[self.by_symmetry]):
            same = np.flatnonzero(self.eigenvalues == value)
            likeness = np.linalg.norm(self._symmetric_modes.T @ vectors[:, same], axis=0)
            places = same[np.argsort(self.by_symmetry[same], kind="stable")]
            vectors[:, places] = vectors[:, same[np.argsort(likeness.round(6), kind="stable")]]
        return vectors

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
        if turning := np.linalg.norm(self.angular_velocity):
            text += f"; turning at {turning:.4g}"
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

    Noise is left out, and the neighbours are held fixed. A group that turns is linearised in the
    frame that turns with it. A formation is unstable if an eigenvalue's real part is positive. It
    is stable if only the model's translations are neutral or, for one that turns, only the model's
    symmetries. Otherwise it is marginal. A real part counts as zero within 1e-10 ‖J‖ + 100 ×
    residual, where J is the Jacobian. It warns if the tolerance is too coarse for the model's
    rates, or if rounding moves the eigenvalues.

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
    frame = own_frame(Linearisation(model, state, graph, "state"), tolerance)
    residual = frame.residual
    formation = frame.is_steady(tolerance)
    if formation and frame.only_slow():
        warnings.warn(
            f"The tolerance {tolerance:g} is too coarse for a model this slow: the residual, "
            f"{residual:.3g}, is large beside its rates, so this is probably not a formation. "
            "Pass a smaller tolerance, or use a longer unit of time.",
            RuntimeWarning,
            stacklevel=2,
        )
    if formation:
        found = frame.spectrum(only_shifts=not frame.turning, checked=True)
    else:
        found = spectrum.eigenvalues(frame.jacobian, 0.0)
    warn_if_uncertain(found)
    if not formation:
        verdict = "not a formation"
    elif found.growth_rate > found.band:
        verdict = "unstable"
    else:
        verdict = "stable" if found.growth_rate < -found.band else "marginal"
    return Stability(
        verdict,
        residual,
        frame.jacobian,
        found.values,
        neutral=int(np.count_nonzero(abs(found.values.real) <= found.band)),
        switching=frame.here.switching(),
        _band=found.band,
        angular_velocity=frame.angular_velocity,
        by_symmetry=found.by_symmetry,
        state=state,
        _symmetric_modes=found.symmetric_modes,
    )


def warn_if_uncertain(found: spectrum.Spectrum) -> None:
    """Warn the caller of a public function, if rounding moves the eigenvalues."""
    if found.uncertainty:
        warnings.warn(
            f"The eigenvalues cannot be trusted: a change of the Jacobian as small as rounding "
            f"moves them by {found.uncertainty:.2g}, as when a long group is coupled far more "
            "strongly one way than the other. Check the verdict with a smaller group, or with "
            "simulate.",
            RuntimeWarning,
            stacklevel=3,
        )
