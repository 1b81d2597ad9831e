"""A flock that plays beside a panel's picture, once the panel has a run to show."""

import ipywidgets as widgets

from swarmlab.core.model import Model
from swarmlab.explorers import scene
from swarmlab.explorers.player.player import Player
from swarmlab.simulation.measuring import Measure
from swarmlab.simulation.options import RunOptions


class SidePlayer:
    """A place for one player. Until there is one, it shows the hint.

    Attributes:
        flock: the player, or None.
    """

    def __init__(self, measures: dict[str, Measure], hint: str = "") -> None:
        self._measures, self._hint = measures, hint
        self.widget = widgets.VBox()
        self.flock: Player | None = None
        self.clear()

    def play(self, title: str, model: Model, options: RunOptions) -> None:
        """Play a run from its start, in place of any earlier one."""
        if self.flock is None or self.flock.closed:
            look = {"colour": scene.BLUE, "cmap": "viridis"}
            self.flock = Player(model, options, self._measures, look)
            self.widget.children = [widgets.Label(), self.flock.widget, self.flock._pace]
            self.flock._shown()
        self.widget.children[0].value = title
        self.flock._replay(model, options)

    def clear(self) -> None:
        """Close any player, and show the hint."""
        if self.flock is not None:
            self.flock.close()
        self.flock = None
        self.widget.children = [widgets.HTML(self._hint)] if self._hint else []
