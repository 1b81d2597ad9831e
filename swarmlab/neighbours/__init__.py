"""Rules for whom each animal attends to."""

import functools

from swarmlab.core.mates import Neighbours
from swarmlab.core.rule import Rule
from swarmlab.neighbours.delaunay import Delaunay
from swarmlab.neighbours.metric import Everyone, Nearest, Within
from swarmlab.system.spelling import no_attribute

__all__ = ["Delaunay", "Everyone", "Nearest", "Neighbours", "Rule", "Within"]
__getattr__ = functools.partial(no_attribute, __name__, __all__)
