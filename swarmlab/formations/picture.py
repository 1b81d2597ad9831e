"""A spectrum in the complex plane, which is how a `Stability` shows itself in a notebook."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

_BLUE, _RED = "#0072B2", "#D55E00"


def draw(values: np.ndarray, ax: Axes, **marker: Any) -> Axes:
    """Draw eigenvalues, and shade the unstable half of the plane."""
    distinct, counts = np.unique(values.round(6), return_counts=True)
    look: dict[str, Any] = {"marker": "o", "ls": "", "ms": 5, "color": _BLUE}
    ax.plot(distinct.real, distinct.imag, **look | marker)
    if len(distinct) <= 16 and not marker:
        for value, count in zip(distinct[counts > 1], counts[counts > 1], strict=True):
            place = value.real, value.imag
            ax.annotate(f"×{count}", place, (4, 4), textcoords="offset points", size=8)
    reach = max(np.abs(ax.dataLim.get_points()).max(), 0.1)
    ax.set_xlim(min(ax.dataLim.x0, 0) - 0.15 * reach, max(ax.dataLim.x1, 0) + 0.25 * reach)
    ax.set_ylim(ax.dataLim.y0 - 0.25 * reach, ax.dataLim.y1 + 0.25 * reach)
    if not ax.patches:
        shade = Rectangle((0, 0), 100 * reach, 1, color=_RED, alpha=0.08, lw=0)
        ax.add_artist(shade).set_transform(ax.get_xaxis_transform())
    ax.set(xlabel="growth rate, Re λ", ylabel="frequency, Im λ")
    return ax


def png(values: np.ndarray, title: str) -> bytes:
    """The same as a picture, drawn without pyplot."""
    figure, image = Figure((5.4, 3.2), layout="constrained"), io.BytesIO()
    draw(values, figure.add_subplot()).set_title(title, size=10)
    figure.savefig(image, format="png", dpi=100)
    return image.getvalue()
