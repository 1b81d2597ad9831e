"""A picture of a spectrum."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from swarmlab.plot.style import COLOURS, PREDATOR, new_axes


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
    ax = new_axes() if ax is None else ax
    values = np.asarray(getattr(eigenvalues, "eigenvalues", eigenvalues), complex)
    distinct, counts = np.unique(values.round(6), return_counts=True)
    look: dict[str, Any] = {"marker": "o", "ls": "", "ms": 5, "color": COLOURS[0]}
    ax.plot(distinct.real, distinct.imag, **look | marker)
    if len(distinct) <= 16 and not marker:
        for value, count in zip(distinct[counts > 1], counts[counts > 1], strict=True):
            ax.annotate(
                f"×{count}", (value.real, value.imag), (4, 4), textcoords="offset points", size=8
            )
    reach = max(np.abs(ax.dataLim.get_points()).max(), 0.1)
    ax.set_xlim(min(ax.dataLim.x0, 0) - 0.15 * reach, max(ax.dataLim.x1, 0) + 0.25 * reach)
    ax.set_ylim(ax.dataLim.y0 - 0.25 * reach, ax.dataLim.y1 + 0.25 * reach)
    if not ax.patches:
        shade = Rectangle((0, 0), 100 * reach, 1, color=PREDATOR, alpha=0.08, lw=0)
        ax.add_artist(shade).set_transform(ax.get_xaxis_transform())
    ax.set(xlabel="growth rate, Re λ", ylabel="frequency, Im λ")
    return ax


def spectrum_png(result: Any) -> bytes:
    """A `Stability`'s verdict and spectrum, drawn without pyplot."""
    figure, image = Figure((5.4, 3.2), layout="constrained"), io.BytesIO()
    spectrum(result, figure.add_subplot()).set_title(repr(result).replace("; ", ";\n"), size=10)
    figure.savefig(image, format="png", dpi=100)
    return image.getvalue()
