"""What a paper's notebook uses to save its figures and judge its claims."""

from swarmlab.reproduce.paper import Paper, listed
from swarmlab.reproduce.verdicts import all_of

__all__ = ["Paper", "all_of", "listed"]
