"""Models of flocks and schools in JAX. Importing this package turns on JAX's 64-bit mode."""

import os
import sys

import lazy_loader

from swarmlab.system.spelling import no_attribute
from swarmlab.system.version import __version__ as __version__

if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

# The public names are listed in __init__.pyi. Each loads on first use, and JAX with it, so that
# the command line answers at once.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    return _load(name) if name in __all__ else no_attribute(__name__, __all__, name)
