"""Numbers from a run or a recording.

Every measure skips absent animals, leaves predators out unless `predators=True`, and uses the
run's periodic box unless `box=` gives another.
"""

from swarmlab.measure.estimate import Estimate, estimate
from swarmlab.measure.events import event_time
from swarmlab.measure.groups import group_count, group_label, group_size
from swarmlab.measure.order import elongation, polarisation
from swarmlab.measure.spacing import nearest_neighbour_bearing, nearest_neighbour_distance

__all__ = [
    "Estimate",
    "elongation",
    "estimate",
    "event_time",
    "group_count",
    "group_label",
    "group_size",
    "nearest_neighbour_bearing",
    "nearest_neighbour_distance",
    "polarisation",
]
