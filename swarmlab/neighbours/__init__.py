"""Rules for whom each animal attends to."""

from swarmlab.core.mates import Links, Neighbours, Rule
from swarmlab.neighbours.delaunay import Delaunay
from swarmlab.neighbours.metric import Everyone, Nearest, Within

__all__ = ["Delaunay", "Everyone", "Links", "Nearest", "Neighbours", "Rule", "Within"]
