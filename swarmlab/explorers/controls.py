"""A control for each of a model's parameters, made from their declarations."""

from collections.abc import Callable
from typing import Any

import ipywidgets as widgets

from swarmlab.core.model import Model
from swarmlab.core.parameters import Declaration, flattened
from swarmlab.core.walls import Wall
from swarmlab.explorers import panel
from swarmlab.explorers.sliders import Menu, Slider, slider


def _control(name: str, declared: Declaration, value: Any, in_full: bool) -> widgets.Widget | None:
    words = name.replace(".0", " x").replace(".1", " y").replace(".2", " z")
    words = words.replace(".", " ") if in_full else words.split(".")[-1]
    text = words.replace("_", " ")
    if declared.symbol:
        text += f", {declared.symbol}"
    if declared.unit:
        text += f" ({declared.unit})"
    look = panel.LOOK | {"description": text, "tooltip": f"{name}: {declared.about}"}
    if declared.kind == "choice":
        return Menu({str(choice): choice for choice in declared.choices}, value, **look)
    if isinstance(value, bool):
        return widgets.Checkbox(value, **look)
    return slider(declared, value, **look) if isinstance(value, int | float) else None


class Controls:
    """A control for each parameter that has one. `model` is always the last valid model.

    Attributes:
        by_name: the controls.
    """

    def __init__(
        self, model: Model, changed: Callable[[], None], failed: Callable[[Exception], None]
    ) -> None:
        self.model, self._changed, self._failed = model, changed, failed
        self._syncing = False
        walls = [name for name, value in model.parameters().items() if isinstance(value, Wall)]
        made = {
            name: _control(name, *entry, in_full=name.split(".")[0] in walls)
            for name, entry in flattened(model).items()
            if name.removesuffix(".solid") not in walls
        }
        self.by_name = {name: control for name, control in made.items() if control is not None}
        sliders = {name: one for name, one in self.by_name.items() if isinstance(one, Slider)}
        own_ranges = {name: (one.min, one.max) for name, one in sliders.items()}
        # A slider's own readout would clip a typed value to its range, so each has a box instead.
        box = {"layout": {"width": "84px", "flex": "0 0 auto"}}
        self._boxes = {
            name: widgets.FloatText(step=one.step, tooltip=f"Type any value of {name}", **box)
            for name, one in sliders.items()
        }
        self._show()
        for name, control in [*self.by_name.items(), *self._boxes.items()]:
            control.observe(lambda change, name=name: self._moved(name, change["new"]), "value")
        rows = [
            widgets.HBox([control, self._boxes[name]]) if name in sliders else control
            for name, control in self.by_name.items()
        ]
        back = panel.button("Reset sliders", lambda: self._take(lambda: model, own_ranges))
        self.widget = widgets.VBox([*rows, panel.toolbar([back])])

    def _moved(self, name: str, value: Any) -> None:
        if not self._syncing:
            self._take(lambda: self.model.replace(**{name: value}), {})

    def _take(self, make: Callable[[], Model], ranges: dict[str, tuple[float, float]]) -> None:
        """Go on to the model that `make` returns, or stay with the last one and say why."""
        before = self.model
        ranges_before = {k: (self.by_name[k].min, self.by_name[k].max) for k in self._boxes}
        try:
            self.model = make()
            self._show(ranges)
            self._changed()
        except Exception as error:
            self.model = before
            self._show(ranges_before)
            self._failed(error)

    def _show(self, ranges: dict[str, tuple[float, float]] | None = None) -> None:
        """Make every control show the model's value. One weight moves all the others."""
        self._syncing = True
        try:
            for name, (_, value) in flattened(self.model).items():
                if name in self._boxes:
                    self.by_name[name].show(value, (ranges or {}).get(name))
                    self._boxes[name].value = float(f"{value:.6g}")
                elif name in self.by_name:
                    self.by_name[name].value = value
        finally:
            self._syncing = False
