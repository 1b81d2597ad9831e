"""What every explorer shares: a message line, a still picture, and a lifetime tied to its cell."""

import abc
import base64
import contextlib
import html
import io
from collections.abc import Iterator
from typing import Any

import ipywidgets as widgets
from IPython.core.getipython import get_ipython
from matplotlib.figure import Figure

from swarmlab.sweeps.progress import live_notebook

# By cell: the request that ran it, and the explorers that it made.
_made: dict[str, tuple[str, list["Panel"]]] = {}


class Panel(abc.ABC):
    """An explorer. Where no one is at the notebook, it shows a still picture and starts nothing."""

    widget: widgets.Widget

    def __init__(self) -> None:
        self._notice, self.message, self.closed = widgets.HTML(), "", False
        kernel = getattr(get_ipython(), "kernel", None)
        request = kernel.get_parent() if kernel else {}
        if cell := request.get("metadata", {}).get("cellId"):
            earlier, panels = _made.get(cell, ("", []))
            if earlier != request["header"]["msg_id"]:
                while panels:
                    panels.pop().close()
            _made[cell] = request["header"]["msg_id"], [*panels, self]

    def _say(self, message: str, error: bool = False) -> None:
        self.message = message
        colour = "var(--jp-error-color1, firebrick)" if error else "inherit"
        self._notice.value = (
            f'<div style="color: {colour}; line-height: 1.4">{html.escape(message)}</div>'
        )

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        """Show any error in the panel, since a widget's callback has nowhere to raise it."""
        try:
            yield
        except Exception as error:
            self._failed(error)

    def _failed(self, error: Exception) -> None:
        self._say(f"{type(error).__name__}: {error}", error=True)

    @abc.abstractmethod
    def _still(self) -> bytes: ...

    def _shown(self) -> None:  # noqa: B027
        """Called when a person first sees the panel."""

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        text = {"text/plain": "Run this cell in JupyterLab for the sliders."}
        if not live_notebook():
            return text | {"image/png": base64.b64encode(self._still()).decode()}
        self._shown()
        return self.widget._repr_mimebundle_(**options) | text

    def close(self) -> None:
        """Stop any work and remove the widgets. Running the explorer's cell again does this."""
        self.closed = True
        if hasattr(self, "widget"):
            close_all(self.widget)


def close_all(widget: widgets.Widget) -> None:
    """Close a widget and everything inside it."""
    for child in getattr(widget, "children", ()):
        close_all(child)
    widget.close()


def figure(columns: int = 1, width: float = 6.0) -> tuple[Figure, Any]:
    """A figure and its axes, without pyplot, which callbacks on other threads would break."""
    result = Figure((width, 3.8), dpi=100)
    margins = {
        "left": 0.8 / width,
        "right": 1 - 0.2 / width,
        "bottom": 0.13,
        "top": 0.87,
        "wspace": 0.3,
    }
    return result, result.subplots(1, columns, gridspec_kw=margins)


def png(drawn: Figure) -> bytes:
    """A figure as a picture."""
    image = io.BytesIO()
    drawn.savefig(image, format="png", dpi=100, pil_kwargs={"compress_level": 1})
    return image.getvalue()


def side_by_side(controls: list[widgets.Widget], picture: list[widgets.Widget]) -> widgets.Widget:
    """Controls on the left of the picture, or above it in a narrow window."""
    left = widgets.VBox(controls, layout={"flex": "0 0 auto", "margin": "0 12px 0 0"})
    right = widgets.VBox(
        picture, layout={"flex": "1 1 420px", "max_width": "760px", "min_width": "0"}
    )
    return widgets.HBox([left, right], layout={"flex_flow": "row wrap"})
