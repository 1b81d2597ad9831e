"""The one look that all figures share."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#444444"]
PREDATOR = COLOURS[1]

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": mpl.rcsetup.cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "0.35",
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "figure.dpi": 90,
    "figure.facecolor": "white",
    "font.size": 9.5,
    "image.cmap": "cividis",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.markersize": 4,
    "savefig.dpi": 130,
}


def use_style() -> None:
    """Give all later Matplotlib figures the notebooks' look."""
    mpl.rcParams.update(_STYLE)


def panels(
    rows: int = 1, columns: int = 1, *, height: float = 3.2, width: float = 10, **options: Any
) -> tuple[Figure, list[Axes]]:
    """Make a figure with a grid of axes.

    Args:
        rows, columns: the shape of the grid.
        height: the height of each row, in inches.
        width: the width of the whole figure, in inches.
        **options: keywords for Matplotlib's `subplots`, such as `sharex=True`.

    Returns:
        The figure, and a flat list of its axes, row by row.
    """
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        rows, columns, figsize=(width, height * rows), layout="constrained", **options
    )
    return figure, list(np.ravel(axes))


def new_axes(dimension: int = 2) -> Axes:
    """Axes on a figure of their own."""
    return panels(
        height=4.2, width=5.6, subplot_kw={"projection": "3d" if dimension == 3 else None}
    )[1][0]


def label(name: object, unit: str = "") -> str:
    """An axis label. A dollar sign stays text."""
    return f"{str(name).replace('_', ' ')}{f' ({unit})' if unit else ''}".replace("$", r"\$")
