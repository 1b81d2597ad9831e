"""Sliders made from a model's parameter declarations."""

import math
from collections.abc import Callable
from typing import Any

import ipywidgets as widgets

from swarmlab.core.model import Model
from swarmlab.core.parameters import Declaration, flattened
from swarmlab.core.walls import Wall

LOOK = {"style": {"description_width": "175px"}, "layout": {"width": "410px"}}


def slider_range(declared: Declaration, value: float) -> tuple[float, float]:
    """The declared range or, without one, a valid range about `value`. It always holds `value`."""
    if declared.slider is not None:
        return min(declared.slider[0], value), max(declared.slider[1], value)
    reach = abs(value) or 1
    low = max(value - reach, -math.inf if declared.at_least is None else declared.at_least)
    if declared.above is not None:
        low = max(low, declared.above + (value - declared.above) / 20)
    return low, min(value + reach, math.inf if declared.at_most is None else declared.at_most)


def _control(name: str, declared: Declaration, value: Any, in_full: bool) -> widgets.Widget | None:
    words = name.replace(".0", " x").replace(".1", " y").replace(".2", " z")
    words = words.replace(".", " ") if in_full else words.split(".")[-1]
    text = words.replace("_", " ")
    if declared.symbol:
        text += f", {declared.symbol}"
    if declared.unit:
        text += f" ({declared.unit})"
    look = LOOK | {"value": value, "description": text, "tooltip": f"{name}: {declared.about}"}
    if declared.kind == "choice":
        return widgets.Dropdown(
            options=[(str(choice), choice) for choice in declared.choices], **look
        )
    if isinstance(value, bool):
        return widgets.Checkbox(**look)
    if not isinstance(value, int | float):
        return None
    low, high = slider_range(declared, value)
    if declared.kind == "count":
        return widgets.IntSlider(min=math.ceil(low), max=math.floor(high), **look)
    step = 10.0 ** math.floor(math.log10((high - low) / 100 or 1))
    slider = widgets.FloatSlider(
        min=low, max=high, step=step, readout_format=f".{_digits(step)}f", **look
    )
    slider.value = _shown(slider, declared, value)
    return slider


def _digits(step: float) -> int:
    return max(0, -round(math.log10(step)))


def _shown(control: widgets.Widget, declared: Declaration, value: Any) -> Any:
    """The value for a control to hold. A weight is rounded to its slider's step.

    Otherwise the browser rounds it, and reports that as a move. The other weights are then
    rescaled and rounded in their turn, without end.
    """
    return round(value, _digits(control.step)) if declared.simplex else value


class Controls:
    """A control for each parameter that has one. `model` is always the last valid model."""

    def __init__(
        self, model: Model, changed: Callable[[], None], failed: Callable[[Exception], None]
    ) -> None:
        self.model, self._changed, self._failed, self._syncing = model, changed, failed, False
        self.changes = 0
        walls = [name for name, value in model.parameters().items() if isinstance(value, Wall)]
        made = {
            name: _control(name, *entry, in_full=name.split(".")[0] in walls)
            for name, entry in flattened(model).items()
            if name.removesuffix(".solid") not in walls
        }
        self.by_name = {name: control for name, control in made.items() if control is not None}
        for name, control in self.by_name.items():
            control.observe(lambda change, name=name: self._moved(name, change["new"]), "value")
        self.widget = widgets.VBox(list(self.by_name.values()))

    def _moved(self, name: str, value: Any) -> None:
        if self._syncing:
            return
        before = self.model
        try:
            self.model = before.replace(**{name: value})
            self.changes += 1
            self._changed()
        except Exception as error:
            self.model = before
            self._failed(error)
        self._syncing = True  # a weight moves the others, and a refused value springs back
        try:
            for key, (declared, current) in flattened(self.model).items():
                if key in self.by_name:
                    self.by_name[key].value = _shown(self.by_name[key], declared, current)
        finally:
            self._syncing = False
