"""Numbers from a run or a recording.

Every measure skips absent animals, leaves predators out unless `predators=True`, and uses the
run's periodic box. Those that have the argument `box` can be given another.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
