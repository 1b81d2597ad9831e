"""What a paper's notebook uses to save its figures and judge its claims."""

from swarmlab.reproduce.paper import Paper, all_of, listed

__all__ = ["Paper", "all_of", "listed"]
