"""Models of flocks and schools in JAX. Importing this package turns on JAX's 64-bit mode."""

import os
import sys

from swarmlab.system.moved import forward as _forward_moved
from swarmlab.system.spelling import public_names
from swarmlab.system.version import __version__ as __version__

if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

_forward_moved()
__getattr__, __dir__, __all__ = public_names(__name__, __file__)
