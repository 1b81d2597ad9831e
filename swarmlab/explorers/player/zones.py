"""The outline of the zone in which one animal looks for its mates."""

import numpy as np
import scipy.linalg

from swarmlab.core.box import Box, shortest
from swarmlab.core.rule import Rule
from swarmlab.core.state import State
from swarmlab.neighbours import cones
from swarmlab.neighbours.metric import Nearest, Within


def outlines(rule: Rule, state: State, box: Box, own: int, mates: np.ndarray) -> list[np.ndarray]:
    """Polygons of offsets from the animal `own`. A rule with no cone has none.

    In 3D they are two cuts through the cone's axis. The zone of the nearest few ends at the last.
    """
    if not isinstance(rule, Within | Nearest) or state.dimension == 1:
        return []
    if isinstance(rule, Within):
        sectors = [(rule.beyond or 0, rule.radius, rule.angle)]
    else:
        offsets = shortest(state.position[mates] - state.position[own], box)
        reach = np.linalg.norm(offsets, axis=1).max(initial=0)
        sectors = [(0, reach, rule.angle)]
        if rule.or_within:
            sectors.append((0, min(rule.or_within, reach), 360))
    axis = cones.axes(state, rule.facing or "x", np)[own]
    if not axis.any():  # an animal at rest faces nowhere, so only a whole circle can be drawn
        axis = np.eye(state.dimension)[0]
        sectors = [sector for sector in sectors if sector[2] == 360]
    polygons = []
    for across in scipy.linalg.null_space(axis[None]).T:
        for inner, outer, angle in sectors:
            turns = np.radians(np.linspace(-angle / 2, angle / 2, 41))[:, None]
            arc = np.cos(turns) * axis + np.sin(turns) * across
            polygons.append(np.vstack([outer * arc, inner * arc[::-1]]))
    return polygons
