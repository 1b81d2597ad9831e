"""Matplotlib figures. Each function draws on `ax`, or on a new figure, and returns the axes."""

from swarmlab.plot.arrows import arrow
from swarmlab.plot.curves import curve
from swarmlab.plot.eigenvalues import spectrum
from swarmlab.plot.flock import snapshot
from swarmlab.plot.style import panels, use_style

__all__ = ["arrow", "curve", "panels", "snapshot", "spectrum", "use_style"]
