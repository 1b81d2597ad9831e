"""A slider and a menu that always agree with the kernel."""

import math
from typing import Any

import ipywidgets as widgets
import traitlets

from swarmlab.core.parameters import Declaration


class Slider(widgets.Widget):
    """What makes a slider safe to set from the kernel.

    The browser rounds any value that it is given to the slider's step, and reports that later as a
    move. Sliders that set each other, as weights do, would then never come to rest.
    """

    min: float
    max: float
    step: float
    value: float

    def show(self, value: float, ends: tuple[float, float] | None = None) -> None:
        """Take a value, and widen the range to hold it. `ends` first gives it another range."""
        low, high = ends or (self.min, self.max)
        wanted = min(low, value), max(high, value), value
        if wanted != (self.min, self.max, self.value):
            self.continuous_update = False  # so the browser reports only the user's own moves
            # In one message, or the browser would clip the old value to the new range.
            with self.hold_sync(), self.hold_trait_notifications():
                self.min, self.max, self.value = wanted
            self.continuous_update = True

    def set_state(self, sync_data: dict[str, Any]) -> None:
        """Take the browser's news, except for the rounding with which each new view begins."""
        if abs(sync_data.get("value", math.inf) - self.value) < 0.501 * self.step:
            sync_data = {name: value for name, value in sync_data.items() if name != "value"}
        elif isinstance(value := sync_data.get("value"), float):  # such as 159.99999999999997
            sync_data = sync_data | {"value": float(f"{value:.12g}")}
        super().set_state(sync_data)


class FloatSlider(widgets.FloatSlider, Slider):
    """A slider for a number."""


class IntSlider(widgets.IntSlider, Slider):
    """A slider for a count."""


def slider(declared: Declaration, value: float, **look: Any) -> Slider:
    """A slider of at least 100 steps or, for a count, one step for each whole number."""
    low, high = slider_range(declared, value)
    if declared.kind == "count":
        return IntSlider(value, min=math.ceil(low), max=math.floor(high), readout=False, **look)
    step = 10.0 ** math.floor(math.log10((high - low) / 100 or 1))
    return FloatSlider(value, min=low, max=high, step=step, readout=False, **look)


def slider_range(declared: Declaration, value: float) -> tuple[float, float]:
    """The declared range or, without one, a valid range about `value`. It always holds `value`."""
    if declared.slider is not None:
        return min(declared.slider[0], value), max(declared.slider[1], value)
    reach = abs(value) or 1
    low = max(value - reach, -math.inf if declared.at_least is None else declared.at_least)
    if declared.above is not None:
        low = max(low, declared.above + (value - declared.above) / 20)
    return low, min(value + reach, math.inf if declared.at_most is None else declared.at_most)


class Menu(widgets.Dropdown):
    """A menu in which None is a choice. To ipywidgets it means that nothing is chosen."""

    def __init__(self, choices: dict[str, Any], value: Any, **look: Any) -> None:
        self._choices = list(choices.values())
        super().__init__(options=choices, value=value, **look)
        self.index = self._choices.index(value)

    @traitlets.observe("value")
    def _propagate_value(self, change: dict[str, Any]) -> None:
        self.index = self._choices.index(change["new"])
