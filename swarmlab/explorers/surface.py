"""A place in a panel for a widget that is drawn by our own JavaScript."""

import threading
import time
from collections.abc import Callable
from typing import Any

import anywidget
import ipywidgets as widgets

PATIENCE = (5, 10, 20, 40)  # the seconds to wait for each copy of a widget to appear


class Drawing(anywidget.AnyWidget):
    """A widget whose script sends the message "current" whenever it appears."""

    # Long labels wrap, where ipywidgets would cut them off.
    _css = """
        .swarmlab-controls { container-type: inline-size; }
        .swarmlab-controls .widget-inline-hbox { align-items: center; min-height: 28px; }
        .swarmlab-controls .widget-hbox > .widget-slider { flex: 1 1 0; }
        .swarmlab-controls .widget-label {
            white-space: normal; overflow-wrap: anywhere; line-height: 1.15; height: auto;
        }
    """


class Surface(widgets.Box):
    """Holds a drawing, and replaces it with a copy if it fails to appear.

    anywidget gives up on a widget for good if the browser takes over 2 s to load its script.
    """

    def __init__(self, drawing: Drawing, received: Callable[[Any], None]) -> None:
        super().__init__(layout={"display": "block", "flex": "0 0 auto"})
        self._received, self._appeared = received, False
        self._hold(drawing)

    def _hold(self, drawing: Drawing) -> None:
        self.drawing, self.children = drawing, [drawing]
        drawing.on_msg(self._heard)

    def _heard(self, _: object, message: Any, __: object) -> None:
        self._appeared = True
        self._received(message)

    def watch(self) -> None:
        """Begin to wait for the drawing, which has just been sent to the browser."""
        threading.Thread(target=self._replace_while_missing, daemon=True).start()

    def _replace_while_missing(self) -> None:
        for seconds in PATIENCE:
            time.sleep(seconds)
            if self._appeared or self.comm is None:
                return
            old = self.drawing
            own = [name for name in old.trait_names(sync=True) if not name.startswith("_")]
            self._hold(type(old)(**{name: getattr(old, name) for name in own}))
            old.close()
