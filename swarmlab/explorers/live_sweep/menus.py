"""The menus that choose what a live sweep varies, and what it draws."""

from collections.abc import Callable
from typing import Any

import ipywidgets as widgets

from swarmlab.core import checks
from swarmlab.explorers.widgets import panel
from swarmlab.explorers.widgets.charts import NO_SECOND
from swarmlab.explorers.widgets.sliders import Menu


class Menus:
    """One menu for each axis, which never hold the same name, and one for the `measure`."""

    def __init__(
        self, numeric: list[str], names: list[str], measures: list[str], chosen: Callable[[], None]
    ) -> None:
        for name in names:
            checks.choice("parameter", name, numeric)
        x, y = names[0] if names else numeric[0], names[1] if len(names) == 2 else None
        choices = {name: name for name in numeric}
        self.x = Menu(choices, x, description="sweep", **panel.LOOK)
        self.y = Menu({NO_SECOND: None} | choices, y, description="and", **panel.LOOK)
        self.measure = widgets.Dropdown(options=measures, description="measure", **panel.LOOK)
        self._chosen = chosen
        self.x.observe(self._axis_chosen, "value")
        self.y.observe(self._axis_chosen, "value")

    @property
    def names(self) -> list[str]:
        """The swept names."""
        return [menu.value for menu in (self.x, self.y) if menu.value is not None]

    def _axis_chosen(self, change: dict[str, Any]) -> None:
        """Setting a menu calls this again."""
        if self.x.value != self.y.value:
            self._chosen()
        elif change["owner"] is self.x:
            self.y.value = change["old"]
        elif change["old"] is not None:
            self.x.value = change["old"]  # the axes swap
        else:
            self.y.value = None
