"""Matplotlib figures. Each function draws on `ax`, or on a new figure, and returns the axes."""

import functools

from swarmlab.plot.arrows import arrow
from swarmlab.plot.curves import curve
from swarmlab.plot.eigenvalues import spectrum
from swarmlab.plot.flock import snapshot
from swarmlab.plot.focal import focal_maps
from swarmlab.plot.style import panels, use_style
from swarmlab.system.spelling import no_attribute

__all__ = ["arrow", "curve", "focal_maps", "panels", "snapshot", "spectrum", "use_style"]
__getattr__ = functools.partial(no_attribute, __name__, __all__)
