"""A labelled arrow, for diagrams of forces and velocities."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from swarmlab.plot.style import new_axes


def arrow(
    start: ArrayLike,
    vector: ArrayLike,
    ax: Axes | None = None,
    *,
    colour: ColorType = "black",
    text: str = "",
) -> Axes:
    """Draw a 2D vector to scale, as a labelled arrow.

    Args:
        start: the point (x, y) of its tail.
        vector: its components (x, y).
        ax: the Matplotlib axes to draw on. By default a new figure's.
        colour: the Matplotlib colour of the arrow and its text.
        text: a label to put just beyond its tip.

    Returns:
        The axes that were drawn on.
    """
    if np.shape(start) != (2,) or np.shape(vector) != (2,):
        raise ValueError(
            f"start and vector must be two numbers each, but got {start!r} and {vector!r}"
        )
    tail, along = np.asarray(start, float), np.asarray(vector, float)
    tip = tail + along
    ax = new_axes() if ax is None else ax
    style = {"arrowstyle": "-|>", "color": colour, "lw": 1.5, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", tuple(tip), tuple(tail), arrowprops=style)
    rightwards = along[0] >= 0
    ax.annotate(
        text,
        tuple(tip),
        (3 if rightwards else -3, 0),
        textcoords="offset points",
        ha="left" if rightwards else "right",
        va="center",
        color=colour,
        parse_math=False,
    )
    ax.update_datalim([tail, tip])
    ax.autoscale_view()
    return ax
