"""The models, one to a file."""

from swarmlab.models.cristiani import CristianiFrascaPiccoli

__all__ = ["CristianiFrascaPiccoli"]
