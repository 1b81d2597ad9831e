"""A place in a panel for a widget that is drawn by our own JavaScript."""

import threading
import time
from collections.abc import Callable
from typing import Any

import anywidget
import ipywidgets as widgets
import traitlets

PATIENCE = (5, 10, 20, 40)  # the seconds to wait for each copy of a widget to answer


class Drawing(anywidget.AnyWidget):
    """A widget whose script begins with `surface.js`, and so answers when it is called."""

    calls = traitlets.Int(0).tag(sync=True)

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
    """Holds a drawing, and replaces it with a copy if it does not answer.

    anywidget gives up on a widget for good if the browser takes over 2 s to load its script.
    """

    def __init__(self, drawing: Drawing, received: Callable[[Any], None]) -> None:
        super().__init__(layout={"display": "block", "flex": "0 0 auto"})
        self._received, self._answered = received, False
        self._hold(drawing)

    def _hold(self, drawing: Drawing) -> None:
        self.drawing, self.children = drawing, [drawing]
        drawing.on_msg(self._heard)

    def _heard(self, _: object, message: Any, __: object) -> None:
        if message == "heard":
            self._answered = True
        else:
            self._received(message)

    def watch(self) -> None:
        """Begin to wait for the drawing, which has just been sent to the browser."""
        threading.Thread(target=self._replace_while_silent, daemon=True).start()

    def _replace_while_silent(self) -> None:
        for seconds in PATIENCE:
            self.drawing.calls += 1
            time.sleep(seconds)
            if self._answered or self.comm is None:
                return
            old = self.drawing
            own = [name for name in old.trait_names(sync=True) if not name.startswith("_")]
            self._hold(type(old)(**{name: getattr(old, name) for name in own}))
            old.close()
