"""Finding a tank's wall as the outline of where the animals went."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import cKDTree

from swarmlab.core.walls import Disc, Rectangle, Wall
from swarmlab.measure.frames import direction, mean
from swarmlab.recordings.fit.observations import Cases

_CLOSE = 0.05  # of the arena's width: this near a stretch of wall, an animal has visited it


def snug_wall(points: np.ndarray, hull: np.ndarray, cases: Cases) -> tuple[Wall | None, bool]:
    """The smallest disc or upright rectangle that holds the points, and whether it is certain.

    Any cloud of points fits in some disc. It counts as a wall only if the animals visit much of its
    outline, and if being near it tells how they will move. The thresholds were chosen on nine
    tanks and nine open groups, real and simulated.
    """
    low, high = hull.min(axis=0), hull.max(axis=0)
    # The smallest disc that holds them, which is never larger than a round tank.
    disc = _best_disc(hull, (low + high) / 2, lambda disc: disc.radius / (high - low).max())
    walls = [disc, Rectangle(tuple((low + high) / 2), tuple(high - low))]
    tree = cKDTree(points[:: len(points) // 200_000 + 1])
    visited = np.array([_visited(w, tree, _CLOSE * np.sqrt((high - low).prod())) for w in walls])
    if visited.max() > 0.9:
        return walls[visited.argmax()], True
    # Birds that circle a roost look from above like fish in a tank, so 3D takes more evidence.
    enough = visited > (0.3 if cases.position.shape[-1] == 2 else 0.5)
    gains = np.array([_gain(wall, cases) for wall in walls]) * enough
    if gains.max() < 0.01:
        return None, False
    if gains.argmax() == 0 and _visited(disc, tree, disc.radius / 3) > 0.95:
        # Animals that go all round but keep off the wall show its centre best by how they turn.
        return _best_disc(hull, np.array(disc.centre), lambda disc: -_gain(disc, cases)), False
    return walls[gains.argmax()], False


def _best_disc(hull: np.ndarray, near: np.ndarray, cost: Callable[[Disc], float]) -> Disc:
    """Of the discs that just hold the hull, the one of least cost with a centre near this point."""

    def disc(shift: np.ndarray) -> Disc:
        centre = near + shift * np.ptp(hull, axis=0).max()
        return Disc(tuple(centre), float(np.linalg.norm(hull - centre, axis=1).max()))

    options = {"initial_simplex": [[0, 0], [0.02, 0], [0, 0.02]], "xatol": 1e-3, "fatol": 1e-4}
    best = minimize(lambda shift: cost(disc(shift)), [0, 0], method="Nelder-Mead", options=options)
    return disc(best.x)


def linear_terms(cases: Cases) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[np.ndarray]]:
    """Each known case's position, velocity and outcome from above, and terms to forecast that.

    The terms include the way to the group's centre, since a swarm's edge is no wall.
    """
    position, velocity = (
        np.where(cases.present[..., None], array[..., :2], np.nan)
        for array in (cases.position, cases.velocity)
    )
    inward = (mean(position, 1)[:, None] - position)[cases.known]
    common = np.broadcast_to(mean(velocity, 1)[:, None], velocity.shape)[cases.known]
    position, velocity = position[cases.known], velocity[cases.known]
    terms = [velocity, np.nan_to_num(direction(velocity)), common, _along(inward, velocity)]
    terms += [inward * np.linalg.norm(inward, axis=1, keepdims=True) ** k for k in range(3)]
    return position, velocity, cases.outcome[cases.known][:, :2], terms


def _along(way: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    return way * (way * velocity).sum(axis=1, keepdims=True)


def _gain(wall: Wall, cases: Cases) -> float:
    """The share of a linear forecast's error that terms for the wall remove."""
    position, velocity, outcome, terms = linear_terms(cases)

    def error(terms: list[np.ndarray]) -> float:
        matrix = np.column_stack([term.ravel() / (term.std() or 1) for term in terms])
        best = np.linalg.lstsq(matrix, outcome.ravel())[0]
        return float(np.linalg.norm(matrix @ best - outcome.ravel()))

    normal, depth = np.asarray(wall.normal(position)), np.asarray(wall.distance(position))[:, None]
    near = [np.exp(-abs(depth) / depth.max() / reach) for reach in (0.05, 0.2)]
    more = [weight * way for weight in near for way in (normal, _along(normal, velocity))]
    return 1 - error(terms + more) / (error(terms) or 1)


def _visited(wall: Wall, tree: cKDTree, close: float) -> float:
    """The share of the wall's outline that some animal came close to."""
    corners = wall._outline() + wall.centre
    along = np.r_[0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum()]
    even = np.linspace(0, along[-1], 200, endpoint=False)
    outline = np.column_stack([np.interp(even, along, axis) for axis in corners.T])
    return float(np.mean(tree.query(outline)[0] < close))
