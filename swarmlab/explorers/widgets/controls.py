"""A control for each of a model's parameters, made from their declarations."""

from collections.abc import Callable
from typing import Any

import ipywidgets as widgets
import numpy as np

from swarmlab.core.model import Model
from swarmlab.core.parameters import Declaration, flattened
from swarmlab.core.walls import Wall
from swarmlab.explorers.widgets import panel
from swarmlab.explorers.widgets.sliders import Menu, Slider, slider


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
        self,
        model: Model,
        changed: Callable[[], None],
        failed: Callable[[Exception], None],
        widened: Callable[[str, float], None] | None = None,
    ) -> None:
        self.model, self._changed, self._failed, self._widened = model, changed, failed, widened
        self._swept: list[str] = []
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
        box = {"layout": {"width": "108px", "flex": "0 0 auto"}}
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

    def hand_over(self, swept: list[str]) -> None:
        """Disable the sliders that a sweep sets. So it does a weight that takes all the rest."""
        weights = {k: v for k, (declared, v) in flattened(self.model).items() if declared.simplex}
        rest = [name for name, value in weights.items() if name not in swept and np.any(value)]
        implied = rest if len(rest) == 1 and weights.keys() & swept else []
        self._swept = swept
        for name, control in self.by_name.items():
            control.disabled = name in swept + implied
        for name, box in self._boxes.items():
            box.disabled = name in implied

    def _moved(self, name: str, value: Any) -> None:
        if self._syncing:
            return
        if name in self._swept and self._widened is not None:
            slider, value = self.by_name[name], type(self.by_name[name].value)(value)
            self._show({name: (min(slider.min, value), max(slider.max, value))})
            self._widened(name, value)
        else:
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
