"""Matplotlib figures. Each function draws on `ax`, or on a new figure, and returns the axes."""

from swarmlab.system.spelling import public_names

__getattr__, __dir__, __all__ = public_names(__name__, __file__)
