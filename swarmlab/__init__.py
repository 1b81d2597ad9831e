"""Models of flocks and schools in JAX. Importing this package turns on JAX's 64-bit mode."""

import os
import sys

import lazy_loader

from swarmlab.system.version import __version__ as __version__

if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

# Each name loads on first use, so that the command line need not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
