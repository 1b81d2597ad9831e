"""What every explorer shares: a look, a message line, a still picture, and a lifetime."""

import abc
import base64
import collections
import contextlib
import html
import io
from collections.abc import Callable, Iterator
from typing import Any

import ipywidgets as widgets
from IPython.core.getipython import get_ipython
from IPython.core.interactiveshell import ExecutionInfo
from matplotlib.figure import Figure

from swarmlab.explorers.widgets.surface import Surface
from swarmlab.system.progress import live_notebook

LOOK: dict[str, Any] = {
    "style": {"description_width": "min(175px, 35cqw)"},
    "layout": {"width": "auto", "min_width": "0", "height": "auto"},
}
STILL = "A still picture. In JupyterLab this cell has sliders."
_by_cell: dict[str, list["Panel"]] = collections.defaultdict(list)


def _close_those_of(cell: ExecutionInfo) -> None:
    for one in _by_cell.pop(cell.cell_id or "", ()):
        one.close()


class Panel(abc.ABC):
    """An explorer. Where no one is at the notebook, it shows a still picture and starts nothing."""

    widget: widgets.Widget

    def __init__(self) -> None:
        self._notice, self.message, self.closed = widgets.HTML(), "", False
        self._has_failed = False
        self._listing = widgets.HTML()  # of the panel's code
        shell: Any = get_ipython()
        request = shell.kernel.get_parent() if hasattr(shell, "kernel") else {}
        if cell := request.get("metadata", {}).get("cellId"):
            shell.events.register("pre_run_cell", _close_those_of)  # which counts only once
            _by_cell[cell].append(self)

    def _say(self, message: str, error: bool = False) -> None:
        self.message, self._has_failed = message, False
        colour = "var(--jp-error-color1, firebrick)" if error else "inherit"
        self._notice.value = (
            f'<div style="color: {colour}; line-height: 1.4">{html.escape(message)}</div>'
        )

    def _list(self, code: str) -> None:
        """Show some code under the panel, or hide it if it is there already."""
        style = "white-space: pre-wrap; line-height: 1.4; user-select: all; max-height: 24em"
        style += "; overflow: auto; word-break: normal"
        text = f'<pre style="{style}">{html.escape(code)}</pre>'
        self._listing.value = "" if self._listing.value == text else text

    @contextlib.contextmanager
    def _reporting(self, by_the_user: bool = True) -> Iterator[None]:
        """Show any error in the panel, since a widget's callback has nowhere to raise it."""
        if self._has_failed and by_the_user:
            self._say("")
        try:
            yield
        except Exception as error:
            self._failed(error)

    def _failed(self, error: Exception) -> None:
        self._refused(error)

    def _refused(self, error: Exception) -> None:
        """Show an error, until the user next does something that works."""
        self._say(f"{type(error).__name__}: {error}", error=True)
        self._has_failed = True

    @abc.abstractmethod
    def _still(self) -> Figure: ...

    def _shown(self) -> None:
        """Called when a person first sees the panel."""
        for one in _parts(self.widget):
            if isinstance(one, Surface):
                one.watch()

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        text = {"text/plain": "Run this cell in JupyterLab for the sliders."}
        if live_notebook():
            self._shown()
            return self.widget._repr_mimebundle_(**options) | text
        image = io.BytesIO()
        self._still().savefig(image, format="png", dpi=100)
        return text | {"image/png": base64.b64encode(image.getvalue()).decode()}

    def close(self) -> None:
        """Stop any work and remove the widgets. Running the explorer's cell again does this."""
        self.closed = True
        if hasattr(self, "widget"):
            close_all(self.widget)


def _parts(widget: widgets.Widget) -> Iterator[widgets.Widget]:
    for child in getattr(widget, "children", ()):
        yield from _parts(child)
    yield widget


def close_all(widget: widgets.Widget) -> None:
    """Close a widget and everything inside it."""
    for one in list(_parts(widget)):
        one.close()


def figure(columns: int = 1, width: float = 6.0) -> tuple[Figure, Any]:
    """A figure and its axes, without pyplot, which callbacks on other threads would break."""
    result = Figure((width, 3.8), layout="constrained")
    return result, result.subplots(1, columns)


def button(text: str, action: Callable[[], None]) -> widgets.Button:
    """A button as wide as its text."""
    result = widgets.Button(description=text, layout={"width": "auto", "min_width": "64px"})
    result.on_click(lambda _: action())
    return result


def toolbar(buttons: list[widgets.Widget]) -> widgets.Widget:
    """A row that wraps in a narrow window."""
    return widgets.HBox(buttons, layout={"flex_flow": "row wrap"})


def side_by_side(controls: list[widgets.Widget], *pictures: list[widgets.Widget]) -> widgets.Widget:
    """Controls on the left of some columns of pictures, or above them in a narrow window."""
    left = widgets.VBox(controls, layout={"flex": "0 1 420px", "min_width": "0"})
    left.add_class("swarmlab-controls")
    wide = {"flex": "1 1 360px", "max_width": "760px", "min_width": "0", "margin": "0 0 0 8px"}
    columns = [widgets.VBox(picture, layout=wide) for picture in pictures]
    # The pictures stay beside each other for as long as they can.
    together = {"flex": f"1 1 {370 * len(columns)}px", "flex_flow": "row wrap", "min_width": "0"}
    return toolbar([left, widgets.HBox(columns, layout=together)])
