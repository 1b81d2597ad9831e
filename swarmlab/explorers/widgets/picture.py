"""A Matplotlib figure in a panel, in the page's own colours, that can be clicked and dragged."""

import io
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import traitlets
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swarmlab.explorers import scene
from swarmlab.explorers.widgets.surface import Drawing, Surface


class _Svg(Drawing):
    """Places are fractions of the figure's width and height, from its lower left corner."""

    _esm = "\n".join(map(scene.script, ["widgets/surface", "widgets/picture"]))
    svg = traitlets.Unicode().tag(sync=True)
    busy = traitlets.Bool(False).tag(sync=True)
    hint = traitlets.Unicode().tag(sync=True)  # what can be done to it, if anything
    mark: Any = traitlets.List().tag(sync=True)


def themed(figure: Figure) -> str:
    """A figure as SVG, in which black is the page's text colour and white is its background."""
    text = io.StringIO()
    figure.savefig(text, format="svg", transparent=True)
    svg = re.sub(r"(fill|stroke): #000000", r"\1: currentColor", text.getvalue())
    svg = re.sub(r"(fill|stroke): #ffffff", r"\1: var(--jp-layout-color0, white)", svg)
    return svg[svg.index("<svg") :]


class Picture(Surface):
    """Tells `used` of a "key" by its name, and of a "click" or a "drag" by its places' data."""

    def __init__(self, used: Callable[[str, Any], None] | None = None, hint: str = "") -> None:
        super().__init__(_Svg(hint=hint), self._report)
        self._used = used
        self._ax: Axes | None = None

    def wait(self) -> None:
        """Fade the picture, which is out of date until the next one is shown."""
        self.drawing.busy, self._ax = True, None

    def show(self, svg: str, ax: Axes | None = None) -> None:
        """Show a `themed` figure, or nothing. `ax` are the axes that the pointer acts on."""
        with self.drawing.hold_sync():
            self.drawing.svg, self.drawing.busy, self._ax = svg, False, ax

    def mark(self, point: Sequence[float] | None) -> None:
        """Ring a point of the data, if it is in view."""
        ax, place = self._ax, []
        if ax is not None and point is not None and np.isfinite(point).all():
            pixels = ax.transData.transform(point)
            if ax.bbox.contains(*pixels):
                place = ax.figure.transSubfigure.inverted().transform(pixels).tolist()
        self.drawing.mark = place

    def _report(self, message: Any) -> None:
        ax = self._ax
        if ax is None or self._used is None:
            return
        kind, what = message
        if kind == "key":
            self._used(kind, what)
            return
        pixels = ax.figure.transSubfigure.transform(what)
        if kind == "drag" or ax.bbox.contains(*pixels[0]):
            self._used(kind, ax.transData.inverted().transform(pixels))
