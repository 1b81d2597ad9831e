"""Rules for whom each animal attends to."""

from swarmlab.core.mates import Links, Neighbours, Rule
from swarmlab.neighbours.metric import Everyone, Nearest, Within

__all__ = ["Everyone", "Links", "Nearest", "Neighbours", "Rule", "Within"]
