"""What a paper's notebook uses to save its figures and judge its claims."""

import lazy_loader

# The names are in __init__.pyi. They load on first use, so the command line need not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
