"""The models, one to a file."""

from swarmlab.system.spelling import public_names

__getattr__, __dir__, __all__ = public_names(__name__, __file__)
