"""A model that does nothing yet, with its knots and units set by the recording's own scales."""

import math

import numpy as np
from scipy.spatial import cKDTree

from swarmlab.core import box
from swarmlab.core.walls import Wall
from swarmlab.measure.frames import Frames
from swarmlab.recordings.fit.observations import Cases
from swarmlab.recordings.learn.learnt import Learnt
from swarmlab.recordings.learn.responses import NUMBERS, TABLES, Responses
from swarmlab.recordings.learn.training import STEPS

_SPEED_SHARES = [0, 0.02, 0.2, 0.5, 0.8, 0.98, 1]  # of the speeds, below each knot


def neighbour_count(size: int) -> int:
    """Everyone in a small group. In a large one the nearest 12, since time grows with the pairs."""
    return min(size - 1, max(12, 1200 // size))


def blank(frames: Frames, cases: Cases, wall: Wall | None, span: float, frame: float) -> Learnt:
    """The model whose responses are all zero. Its runs last `span`, and one frame lasts `frame`."""
    fullest = cases.present.sum(axis=1).argmax()
    there = cases.present[fullest]
    speeds = np.linalg.norm(cases.velocity[cases.present], axis=-1)
    if not (usual_speed := speeds.mean()):
        raise ValueError("The animals hardly ever move: all are at rest where the windows begin")
    count = neighbour_count(int(there.sum()))
    distances = _distances(cases, count, frames)
    distance_knots, crowd_radius = _distance_knots(distances, everyone=count == there.sum() - 1)
    depth = 1 if wall is None else wall.distance(cases.position[cases.present], frames.box).max()
    knots = {
        # The second term keeps the knots apart where the speed is constant.
        "speeds": np.quantile(speeds, _SPEED_SHARES) + np.linspace(0, usual_speed / 10, 7),
        "wall_distances": np.r_[0, np.geomspace(1 / 25, 1, 6)] * float(depth),
        "distances": distance_knots,
    }
    tables = {name: np.zeros((*rows, len(knots[over]))) for name, (over, rows) in TABLES.items()}
    steps = frame * STEPS / span
    about = {
        "neighbours": count,
        # A whole number of frames or a whole fraction of one, and no longer than in training.
        "dt": frame / math.ceil(steps) if steps > 1 else frame * math.floor(1 / steps),
        "length_unit": frames.length_unit,
        "time_unit": frames.run.attrs.get("time_unit", ""),
        "position": cases.position[fullest, there],
        "velocity": cases.velocity[fullest, there],
        "usual_speed": usual_speed,
        "usual_crowd": np.maximum(1 - distances / crowd_radius, 0).sum(axis=1).mean(),
        "crowd_radius": crowd_radius,
        "noise_along": 1,
        "noise_vertical": 1,
    }
    responses = Responses.of(dict.fromkeys(NUMBERS, 0) | knots | tables | about)
    return Learnt(responses=responses, wall=wall, box=frames.box)


def _distance_knots(distances: np.ndarray, everyone: bool) -> tuple[np.ndarray, float]:
    """Knots that span the distances to mates, and the radius that usually holds them all."""
    furthest = np.where(np.isfinite(distances), distances, 0).max(axis=1)
    if not (usual := float(np.quantile(furthest, 0.75))):
        raise ValueError("The animals are on one spot, so no response to distance can be learnt")
    closest = np.clip(np.quantile(distances[:, 0], 0.05), usual / 200, usual / 4)
    if not everyone:
        return np.geomspace(closest, 1.2 * usual, 9), 1.2 * usual
    # A small group is seldom spread out, but what it does then is what holds it together.
    far = max(1.2 * np.quantile(furthest, 0.99), 1.8 * usual)
    return np.r_[np.geomspace(closest, usual, 6), np.geomspace(usual, far, 4)[1:]], 1.2 * usual


def _distances(cases: Cases, count: int, frames: Frames) -> np.ndarray:
    """From each animal that has company to its nearest few, which may be infinitely far."""
    rows = []
    for position, present in zip(cases.position, cases.present, strict=True):
        if present.sum() > 1:
            points = box.wrapped(position[present], frames.box)
            tree = cKDTree(points, boxsize=frames.sides if frames.box else None)
            rows.append(tree.query(points, count + 1)[0][:, 1:])
    return np.concatenate(rows)


def units(model: Learnt, span: float, social: bool) -> dict[str, float]:
    """What there is to learn, each with a value that would matter within one run."""
    acceleration, rate, share = float(model.responses["usual_speed"]) / span, 1 / span, 0.3
    found = {"propulsion": acceleration}
    if model.usual_dimension == 3:
        found["levelling"] = rate
    if model.wall is not None:
        found |= {"wall_push": acceleration, "wall_braking": rate, "wall_along": share}
    if social:  # there are several mates to each animal
        found |= {"attraction": share * acceleration}
        found |= dict.fromkeys(["alignment", "radial_alignment"], share * rate)
        found |= dict.fromkeys(["attraction_along", "alignment_along"], share)
        found |= dict.fromkeys(["crowd_exponent", "speed_exponent"], share)
    return found
