"""Numbers from a run or a recording.

Every measure skips absent animals, leaves predators out unless `predators=True`, and uses the
run's periodic box. Those that have the argument `box` can be given another.
"""

import functools

from swarmlab.measure.correlation import correlation_length, velocity_correlation
from swarmlab.measure.estimate import Estimate, estimate
from swarmlab.measure.events import event_time
from swarmlab.measure.groups import group_count, group_label, group_size
from swarmlab.measure.mesh import delaunay_degree, delaunay_distance, extent, inward_bias, on_hull
from swarmlab.measure.order import binder_cumulant, elongation, milling, polarisation
from swarmlab.measure.shape import shape_distance
from swarmlab.measure.spacing import nearest_neighbour_bearing, nearest_neighbour_distance
from swarmlab.system.spelling import no_attribute

__all__ = [
    "Estimate",
    "binder_cumulant",
    "correlation_length",
    "delaunay_degree",
    "delaunay_distance",
    "elongation",
    "estimate",
    "event_time",
    "extent",
    "group_count",
    "group_label",
    "group_size",
    "inward_bias",
    "milling",
    "nearest_neighbour_bearing",
    "nearest_neighbour_distance",
    "on_hull",
    "polarisation",
    "shape_distance",
    "velocity_correlation",
]
__getattr__ = functools.partial(no_attribute, __name__, __all__)
