"""A picture of a spectrum."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from swarmlab.formations import picture
from swarmlab.plot.style import new_axes


def spectrum(eigenvalues: Any, ax: Axes | None = None, **marker: Any) -> Axes:
    """Draw eigenvalues in the complex plane, with its unstable half shaded.

    Multiplicities are written too, if at most 16 values are distinct and `marker` is empty.

    Args:
        eigenvalues: complex numbers, or a `Stability`.
        ax: the Matplotlib axes to draw on. By default a new figure's.
        **marker: keywords for Matplotlib's `plot`, which style the markers.

    Returns:
        The axes that were drawn on.
    """
    values = np.asarray(getattr(eigenvalues, "eigenvalues", eigenvalues), complex)
    return picture.draw(values, new_axes() if ax is None else ax, **marker)
