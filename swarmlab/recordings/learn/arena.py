"""Finding a tank's wall from where the animals turn back, though they may touch only a part of it.

The thresholds were chosen on about 70 simulated groups and on 13 recordings and classic models.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, minimize_scalar, nnls
from scipy.spatial import ConvexHull, QhullError

from swarmlab.core.walls import Disc, Rectangle, Wall
from swarmlab.measure.frames import length, mean
from swarmlab.recordings.fit.observations import Cases
from swarmlab.recordings.learn import outline

_MOST_CASES = 4000
_REACHES = (0.02, 0.05)  # of a wall's push, as shares of the width of all that the animals visited
_UNSEEN = 0.5  # how far beyond them a side is put that they never met, in the same unit


class _Evidence(NamedTuple):
    """The share of the error that a wall removes, and its strongest pushes over what is left."""

    gain: float
    push: float


class _Forecast:
    """A linear forecast of each animal's motion with no wall, whose errors a wall may explain."""

    def __init__(self, cases: Cases, width: float) -> None:
        some = slice(None, None, int(cases.known.sum()) // _MOST_CASES + 1)
        position, velocity, outcome, terms = outline.linear_terms(cases)
        self.position, self._velocity, self._width = position[some], velocity[some], width
        # A steady turn, or a pull towards home, also keeps a group in one place.
        terms += [position - position.mean(axis=0), velocity[:, ::-1] * [-1, 1]]
        columns = np.column_stack([term[some].ravel() / (term.std() or 1) for term in terms])
        self._basis = np.linalg.qr(columns)[0]
        self._errors = self._unexplained(outcome[some].ravel())

    def _unexplained(self, values: np.ndarray) -> np.ndarray:
        return values - self._basis @ (self._basis.T @ values)

    def evidence(self, depth: np.ndarray, normal: np.ndarray) -> _Evidence:
        """For a wall at these distances, which can only push away and brake an approach."""
        braking = -normal * (normal * self._velocity).sum(axis=1, keepdims=True)
        nearness = [np.exp(-abs(depth) / self._width / reach)[:, None] for reach in _REACHES]
        terms = [(near * way).ravel() for near in nearness for way in (normal, braking)]
        columns = self._unexplained(np.column_stack(terms))
        columns /= np.linalg.norm(columns, axis=0, keepdims=True) + 1e-300
        pushes = columns @ nnls(columns, self._errors)[0]
        left = np.sqrt(np.mean((self._errors - pushes) ** 2)) + 1e-300
        strongest = np.quantile(np.linalg.norm(pushes.reshape(-1, 2), axis=1), 0.99)
        return _Evidence(1 - left / (np.sqrt(np.mean(self._errors**2)) + 1e-300), strongest / left)

    def for_wall(self, wall: Wall) -> _Evidence:
        """The evidence for any wall. This is too slow for a search."""
        return self.evidence(*(np.asarray(f(self.position)) for f in (wall.distance, wall.normal)))


def find_wall(track: np.ndarray, cases: Cases) -> Wall | None:
    """The disc or rectangle that bounds positions over (frame, individual, space), if any."""
    points = track[..., :2][~np.isnan(track[..., 0])]
    try:
        hull = points[ConvexHull(points).vertices]
    except QhullError:  # they are all on one line
        return None
    snug, is_sure = outline.snug_wall(points, hull, cases)
    width = np.ptp(hull, axis=0).max()
    # A group that has gone hardly further than across its range shows no sign of being held in.
    travelled = np.nansum(mean(length(np.diff(track[..., :2], axis=0)), axis=1))
    if is_sure or travelled < 1.5 * width:
        return snug
    forecast = _Forecast(cases, width)
    disc, rectangle = _best_disc(hull, forecast), _best_rectangle(hull, forecast)
    # A rectangle has more numbers to adjust, so it must do clearly better. So must both of them,
    # beside the wall that just holds the animals.
    handicaps = [(disc, 1.0), (rectangle, 1.15), *([(snug, 0.8)] if snug else [])]
    evidence = [forecast.for_wall(wall) for wall, _ in handicaps]
    scores = [one.gain / handicap for one, (_, handicap) in zip(evidence, handicaps, strict=True)]
    best = int(np.argmax(scores))
    # Any group turns at the edge of where it went. At a wall it turns far more than by chance.
    return handicaps[best][0] if evidence[best].gain > 0.02 and evidence[best].push > 1.5 else snug


def _best_disc(hull: np.ndarray, forecast: _Forecast) -> Disc:
    """Of the discs that just hold the hull, the one that best tells how the animals turn."""

    def circle(shift: np.ndarray) -> tuple[np.ndarray, float]:
        centre = hull.mean(axis=0) + np.ptp(hull, axis=0).max() * shift
        return centre, float(np.linalg.norm(hull - centre, axis=1).max())

    def cost(shift: np.ndarray) -> float:
        centre, radius = circle(shift)
        inward = centre - forecast.position
        distance = np.linalg.norm(inward, axis=1) + 1e-300
        return -forecast.evidence(radius - distance, inward / distance[:, None]).gain

    start = min(np.array(list(itertools.product(np.linspace(-0.6, 0.6, 21), repeat=2))), key=cost)
    options = {"initial_simplex": start + [[0, 0], [0.03, 0], [0, 0.03]], "xatol": 2e-3}

    def cost_for_its_size(shift: np.ndarray) -> float:
        """A few short arcs suit many discs almost equally, and then the smallest is likeliest."""
        return cost(shift) * circle(start)[1] / circle(shift)[1]

    bounds = [(-1, 1)] * 2
    best = minimize(cost_for_its_size, start, method="Nelder-Mead", bounds=bounds, options=options)
    centre, radius = circle(best.x)
    return Disc(tuple(centre), radius)


def _best_rectangle(hull: np.ndarray, forecast: _Forecast) -> Rectangle:
    """The same for rectangles at any angle. A side that tells nothing is moved well out."""

    def sides(angle: float, unseen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each side's outward normal, and how far along that it lies."""
        radians = np.radians(angle + 90 * np.arange(4))
        normals = np.column_stack([np.cos(radians), np.sin(radians)])
        margins = _UNSEEN * np.ptp(hull, axis=0).max() * unseen
        return normals, (hull @ normals.T).max(axis=0) + margins

    def cost(angle: float, unseen: np.ndarray) -> float:
        normals, places = sides(angle, unseen)
        depths = places - forecast.position @ normals.T
        return -forecast.evidence(depths.min(axis=1), -normals[depths.argmin(axis=1)]).gain

    choices = np.array(list(itertools.product([0, 1], repeat=4)))[:-1]  # not all four
    angle, unseen = min(itertools.product(range(-45, 45, 5), choices), key=lambda one: cost(*one))
    bounds = angle - 5, angle + 5
    best = minimize_scalar(cost, bounds=bounds, args=(unseen,), options={"xatol": 0.1}).x
    normals, places = sides(best, unseen)
    centre = (places[:2] - places[2:]) / 2 @ normals[:2]
    return Rectangle(tuple(centre), tuple(places[:2] + places[2:]), float(best))
