"""Pseudo-arclength continuation: small steps along a branch of formations, round any folds.

Each step goes along the tangent, and Newton's method brings it back to the branch at right angles.
A symmetry or a hinge leaves the equations singular, so the corrections are kept at right angles to
all such free directions as well. That pins them, whatever they are and however many. What the model
conserves is not free: it keeps its first value.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from swarmlab.core.state import State
from swarmlab.formations import spectrum, steady
from swarmlab.formations.conserved import Conserved, conserved
from swarmlab.formations.frame import Frame
from swarmlab.formations.linearise import Linearisation, with_other_mates
from swarmlab.simulation.rules import LinksByRule

# Distances along a branch have no units. The whole way of the parameters alone is 1.
_SHORTEST, _NEARLY_STRAIGHT = 1e-8, 1e-3
_NEWTON_STEPS = 8
_LEAST_COSINE = 0.97  # between one tangent and the next
_NONE_BEYOND = "no formation was found just beyond"
_BROKEN = "no formation lies next to that one. The parameter may break a symmetry, or send it afar"


class Stuck(Exception):
    """The branch cannot be followed any further. The message says why."""


class Family(NamedTuple):
    """The formations that one turns into, as some parameters move between their `ends`."""

    start: Frame
    ends: Mapping[str, tuple[float, float]]
    conserved: Conserved

    def values(self, share: float) -> dict[str, float]:
        """The parameters at a share of the way."""
        return {name: (1 - share) * a + share * b for name, (a, b) in self.ends.items()}

    def frame(self, at: np.ndarray, links: LinksByRule) -> Frame:
        """The formation that a vector of unknowns stands for, whose last entry is the share."""
        first, state = self.start.here, steady.state_of(self.start, at[:-1])
        try:
            model = first.model.replace(**self.values(at[-1]))
            # Steps grow with the group, but do not shrink with it, or it could never reach zero.
            here = Linearisation(model, state, links, "formation", first.signatures, first.scales)
        except ValueError as error:
            raise Stuck(f"the model refuses what lies beyond ({error})") from error
        return Frame(here, self.start.turning)

    def first_point(self) -> "Point":
        """The start of the branch."""
        return Point(self, np.append(steady.unknowns_of(self.start), 0), self.start, None)


@dataclasses.dataclass(eq=False)
class Solution:
    """A formation on a branch.

    Attributes:
        at: its unknowns, and then its `share`.
        slope: the derivative of `share` along the branch, which changes its sign at a fold.
        guide: the nearest `Point`, which gives it a tangent and a measure of distance.
    """

    family: Family
    at: np.ndarray
    frame: Frame
    slope: float
    guide: "Point"

    @property
    def share(self) -> float:
        """How far its parameters are from their first ends to their second."""
        return float(self.at[-1])

    @property
    def state(self) -> State:
        """The formation. Its positions are not wrapped into a box, so that they never jump."""
        return steady.state_of(self.family.start, self.at[:-1])

    @functools.cached_property
    def spectrum(self) -> spectrum.Spectrum:
        """Its eigenvalues."""
        return self.frame.spectrum()

    @functools.cached_property
    def other_mates(self) -> LinksByRule | None:
        """The pairs that the rules choose here, if they are not those that it has."""
        here = self.frame.here
        chosen = here.mates_at(here.state, self.family.start.here.fixed)
        return chosen if with_other_mates(here.links, chosen) else None

    def distance_to(self, other: "Solution") -> float:
        """How far ahead another solution is."""
        return self.guide.along_tangent(other.at - self.at)

    def towards(self, other: "Solution", part: float) -> "Solution":
        """A solution about this part of the way to a close one, or halfway to a distant one.

        Close to a branch point, a tangent is mostly rounding. So between two close solutions it is
        not computed, and the straight line between them serves instead. A leap to near a branch
        point from afar could land on the other branch.
        """
        distance = self.distance_to(other)
        if distance > _NEARLY_STRAIGHT:
            part = 0.5
            if self.guide is self:
                with contextlib.suppress(Stuck):
                    return self.guide.ahead(distance / 2)
        at = self.at + part * (other.at - self.at)
        with contextlib.suppress(Stuck):  # at a branch point itself, Newton's method may wander
            at = self.guide.corrected(at, self.guide.corrections, distance)
        frame = self.family.frame(at, self.frame.here.links)
        slope = self.slope + part * (other.slope - self.slope)
        return Solution(self.family, at, frame, slope, self.guide)

    def adjoins(self, other: "Solution") -> bool:
        """Whether two that are level along the branch both solve the equations, at one place."""
        apart = np.linalg.norm(self.guide.components(other.at - self.at))
        frames = self.frame, other.frame
        solved = all(frame.misfit < 1e-9 + frame.rounding for frame in frames)
        return bool(solved and apart < 1e-4)

    def with_chosen_mates(self) -> "Point":
        """The same formation with the `other_mates`, if it still is one."""
        frame = self.family.frame(self.at, self.other_mates or self.frame.here.links)
        if frame.misfit > 1e-7:
            raise Stuck(
                "the rule chooses other mates there, with which this is no formation. Pass graph= "
                "to keep the old ones"
            )
        return Point(self.family, self.at, frame, self.guide)


class Point(Solution):
    """A solution that knows in which direction the branch goes on from the `last`."""

    def __init__(self, family: Family, at: np.ndarray, frame: Frame, last: "Point | None") -> None:
        fixed = family.start.motions, family.conserved, family.ends
        self._equations, self._rounding = steady.Equations(frame.here, *fixed, at), frame.rounding
        basis = self._equations.basis
        residuals, jacobian = self._near(at, basis)
        # Rows of zeros make sure that there is a singular value for each unknown.
        jacobian = np.pad(jacobian, ((0, max(len(basis) - len(jacobian), 0)), (0, 0)))
        _, values, rows = np.linalg.svd(jacobian, full_matrices=False)
        is_free = values < max(1e-10, 100 * np.linalg.norm(residuals), 100 * self._rounding)
        self.corrections = basis @ rows[~is_free].T
        if is_free.all():  # as where no animal feels any force
            self.corrections = np.zeros((len(basis), 1))
        # Of the free directions, the tangent is the one that changes the parameters most.
        direction = rows[is_free].T @ rows[is_free, -1]
        self.is_isolated = np.linalg.norm(direction) < 1e-13
        self._direction = direction / max(np.linalg.norm(direction), 1e-13)
        if last is not None and self._cosine(last) < 0:
            self._direction = -self._direction
        self._tangent = basis @ self._direction
        super().__init__(family, at, frame, slope=float(self._direction[-1]), guide=self)

    def _near(self, at: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residuals, jacobian = self._equations.near(at, changes)
        if not np.isfinite(jacobian).all() or not np.isfinite(residuals).all():
            raise Stuck("the equation, or its derivative, is not finite there")
        return residuals, jacobian

    def _cosine(self, other: "Point") -> float:
        """That of the angle between two points' tangents."""
        theirs = self.components(other._tangent)
        return self._direction @ theirs / np.linalg.norm(theirs)

    def along_tangent(self, change: np.ndarray) -> float:
        """The component of a change along the tangent."""
        return self._direction @ self.components(change)

    def components(self, change: np.ndarray) -> np.ndarray:
        """A change of `at`, in the basis that gives it a length."""
        return np.linalg.solve(self._equations.basis, change)

    def ahead(self, distance: float) -> "Point":
        """The point a short way on or, if the branch passes an end before that, the point there."""
        if self.is_isolated:
            raise Stuck(_BROKEN)
        corrections, share = self.corrections, self.share + distance * self.slope
        end = None if 0 < share < 1 else float(share >= 1)
        if end is not None:  # the corrections must then leave the parameters alone
            distance = (end - self.share) / self.slope
            corrections = corrections - np.outer(self._tangent, corrections[-1] / self.slope)
        at = self.corrected(self.at + distance * self._tangent, corrections, distance)
        if end is not None:
            at[-1] = end  # which it was, but for rounding
        if not 0 <= at[-1] <= 1:
            raise Stuck(_NONE_BEYOND)
        point = Point(self.family, at, self.family.frame(at, self.frame.here.links), self)
        passed_a_fold = end is not None and point.slope * self.slope < 0
        if point._cosine(self) < _LEAST_COSINE or passed_a_fold:
            raise Stuck("it has a corner there, as at a kink in the equation")
        return point

    def corrected(self, at: np.ndarray, corrections: np.ndarray, distance: float) -> np.ndarray:
        """The solution that Newton's method finds, well within `distance` of a prediction."""
        moved = 0.0
        for _ in range(_NEWTON_STEPS):
            residuals, jacobian = self._near(at, corrections)
            step = np.linalg.lstsq(jacobian, -residuals, rcond=1e-10)[0]
            at, moved = at + corrections @ step, moved + np.linalg.norm(step)
            if moved > 0.5 * distance + 1e-6:  # it may be on its way to another branch
                break
            # The error that a step leaves is about its square.
            if np.linalg.norm(step) < 1e-7 + 100 * self._rounding:
                if np.linalg.norm(residuals + jacobian @ step) < 100 * self._rounding:
                    return at
                break
        raise Stuck(_NONE_BEYOND)

    def longest_step(self, distance: float) -> tuple["Point", float]:
        """The point at this distance or, failing that, at half of it, and so on."""
        while True:
            try:
                return self.ahead(distance), distance
            except Stuck:
                distance /= 2
                if distance < _SHORTEST:
                    raise


def family_through(frame: Frame, ends: Mapping[str, tuple[float, float]]) -> Family:
    """The formations through one. They may turn, if a group that only travels could not go on."""
    here = frame.here
    last = here.model.replace(**{name: end for name, (_, end) in ends.items()})
    family = Family(frame, ends, conserved(here, frame.motions.places, [here.model, last]))
    if not frame.turning and here.state.dimension > 1 and family.first_point().is_isolated:
        turning = family._replace(start=Frame(here, turning=True))
        return family if turning.first_point().is_isolated else turning
    return family
