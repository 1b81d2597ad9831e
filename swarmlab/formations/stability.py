"""Whether a formation is stable, by autodiff of the model's own equation."""

import dataclasses
import functools

import numpy as np

from swarmlab.core import checks
from swarmlab.core.model import Model
from swarmlab.core.state import State
from swarmlab.formations import spectrum
from swarmlab.formations.frame import own_frame
from swarmlab.formations.linearise import Linearisation
from swarmlab.formations.scales import Scales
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
    angular_velocity: float | np.ndarray
    by_symmetry: np.ndarray
    state: State
    _symmetric_modes: np.ndarray
    _scales: Scales

    @functools.cached_property
    def modes(self) -> np.ndarray:
        """A unit eigenvector for each eigenvalue, in columns. A defective one's vector repeats."""
        vectors = spectrum.modes(self._scales.without_units(self.jacobian), self.eigenvalues)
        # Where a symmetry shares its eigenvalue, it gets the vector that is most like its own.
        for value in np.unique(self.eigenvalues[self.by_symmetry]):
            same = np.flatnonzero(self.eigenvalues == value)
            likeness = np.linalg.norm(self._symmetric_modes.T @ vectors[:, same], axis=0)
            places = same[np.argsort(self.by_symmetry[same], kind="stable")]
            vectors[:, places] = vectors[:, same[np.argsort(likeness.round(6), kind="stable")]]
        vectors *= self._scales.binary[:, None]
        return vectors / np.linalg.norm(vectors, axis=0)

    @functools.cached_property
    def transient_growth(self) -> float:
        """The largest factor by which a small disturbance can grow, or infinity if unbounded."""
        if self.eigenvalues[0].real > 0:
            return np.inf
        decaying = self.eigenvalues[self.eigenvalues.real < 0]
        return spectrum.largest_growth(self.jacobian, decaying)

    def __repr__(self) -> str:
        text = f"{self.verdict}: {len(self.eigenvalues)} eigenvalues, {self.neutral} neutral"
        if self.verdict == "not a formation":
            return f"not a formation: residual {self.residual:.3g}"
        if (others := self.eigenvalues.real[self.eigenvalues.real != 0]).size:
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
    symmetries. Otherwise it is marginal. It refuses an equation that changes in time, or whose
    eigenvalues rounding would move.

    Args:
        model: a first- or second-order model.
        state: the `State` to linearise about, such as one from `find_formation`.
        graph: `graph[i]` lists whom animal i attends to. By default the model's rule decides.
        tolerance: how far the state may be from a formation and still count as one, as a share of
            the distance between mates, or of a velocity's or a variable's typical size.

    Returns:
        A `Stability`, with the verdict, the residual, the Jacobian and its eigenvalues.

    Example:
        >>> pair = sl.State([[0, 0], [1, 0]], [[1, 0], [1, 0]])
        >>> sl.stability(sl.models.CuckerSmale(), pair).verdict  # any spacing would do as well
        'marginal'
    """
    tolerance = checks.number("tolerance", tolerance, above=0)
    frame = own_frame(Linearisation(model, state, graph, "state"), tolerance)
    scales = frame.here.scales
    if frame.is_formation(tolerance):
        frame.check_time()
        found = frame.spectrum(only_shifts=not frame.turning, checked=True)
        rate = found.growth_rate
        verdict = "unstable" if rate > 0 else "stable" if rate < 0 else "marginal"
    else:
        found = spectrum.eigenvalues(
            scales.without_units(frame.jacobian), scales.rates, 0.0, checked=False
        )
        verdict = "not a formation"
    return Stability(
        verdict,
        frame.residual,
        frame.jacobian,
        found.values,
        neutral=int(np.count_nonzero(found.values.real == 0)),
        switching=frame.here.switching(),
        angular_velocity=frame.angular_velocity,
        by_symmetry=found.by_symmetry,
        state=state,
        _symmetric_modes=found.symmetric_modes,
        _scales=scales,
    )
