"""What a paper's notebook uses to save its figures and judge its claims."""

from swarmlab.system.spelling import public_names

__getattr__, __dir__, __all__ = public_names(__name__, __file__)
