"""Sliders that carry a formation along its branch, and move its eigenvalues."""

import numpy as np
from matplotlib.figure import Figure

from swarmlab.core.model import Model
from swarmlab.core.parameters import flattened
from swarmlab.core.state import State
from swarmlab.explorers.player.player import Player
from swarmlab.explorers.player.side_player import SidePlayer
from swarmlab.explorers.widgets import panel
from swarmlab.explorers.widgets.controls import Controls
from swarmlab.explorers.widgets.picture import Picture, themed
from swarmlab.formations import steady
from swarmlab.formations.branch import can_follow, carried
from swarmlab.formations.find import NoFormation, nearest_formation
from swarmlab.formations.frame import Frame
from swarmlab.formations.stability import stability
from swarmlab.measure import milling
from swarmlab.neighbours.graph import Graph
from swarmlab.plot import snapshot, spectrum
from swarmlab.simulation.arguments import check_model
from swarmlab.simulation.options import RunOptions
from swarmlab.simulation.pairs import attends_to

_NUDGE = 0.01  # of the distance between mates, so that a mill which is unstable shows it
_MOST_ARROWS = 200  # more would hide the animals, and be slow to draw


class StabilityExplorer(panel.Panel):
    """What `explore_stability` returns.

    Attributes:
        controls: the parameters' widgets by name.
        state: the current formation or, while there is none, the last one.
        result: the `Stability` of that state under the current model.
    """

    def __init__(self, model: Model, state: State, graph: Graph | None) -> None:
        super().__init__()
        self._controls = Controls(model, self._update, self._failed)
        self.controls, self.state, self._graph = self._controls.by_name, state, graph
        self._picture, self._side_player = Picture(), SidePlayer({"milling": milling})
        self._last: Frame | None = None  # the last formation that there was
        self._is_live = False
        self._solve()
        pictures = [self._picture, self._notice, self._side_player.widget]
        self.widget = panel.side_by_side([self._controls.widget], pictures)

    @property
    def model(self) -> Model:
        """The model as the sliders have it."""
        return self._controls.model

    @property
    def flock(self) -> Player | None:
        """The player of a formation that turns, or None."""
        return self._side_player.flock

    def _update(self) -> None:
        self._picture.wait()
        try:
            self._solve()
            self._draw()
        except Exception:  # the slider springs back, so the last picture holds again
            self._picture.show(self._picture.drawing.svg)
            raise

    def _solve(self) -> None:
        try:
            frame, absence = self._formation(), ""
            state = steady.state_of(frame, steady.unknowns_of(frame))
            result = stability(self.model, state, self._graph)
            self._last, self.state, self.result = frame, state, result
        except NoFormation as error:
            self.result, absence = stability(self.model, self.state, self._graph), str(error)
        self._exists = not absence
        self._say(absence, error=True)

    def _formation(self) -> Frame:
        """The last formation, carried along its branch. Only a change of kind needs a search."""
        if self._last is not None:
            before, now = flattened(self._last.here.model), flattened(self.model)
            changes = {k: v for k, (_, v) in now.items() if not np.array_equal(v, before[k][1])}
            if all(can_follow(*before[name]) and can_follow(*now[name]) for name in changes):
                return carried(self._last, changes, self._graph) if changes else self._last
        return nearest_formation(self.model, self.state, self._graph, "state")

    def _draw(self) -> None:
        self._picture.show(themed(self._still()))
        turns = self._exists and self._last is not None and self._last.turning
        self._side_player.widget.layout.display = None if turns else "none"
        if turns and self._is_live:
            self._play()
        elif self.flock is not None:
            self.flock._set_playing(False)

    def _play(self) -> None:
        assert self._last is not None
        size = _NUDGE * self._last.here.scales.length
        nudge = np.random.default_rng(0).normal(0, size, self.state.position.shape)
        start = self.state.replace(position=self.state.position + nudge)
        title = f"A run from this formation, nudged by {_NUDGE:.0%} of a link"
        self._side_player.play(title, self.model, RunOptions(start, graph=self._graph))

    def _shown(self) -> None:
        super()._shown()
        self._is_live = True
        self._draw()

    def _still(self) -> Figure:
        figure, (left, right) = panel.figure(2, width=7.6)
        if not self._exists:
            snapshot(self.state, left, colour="0.6").set_title("The last state", size=10)
            right.set_axis_off()
            figure.suptitle("No formation", size=10)
            return figure
        graph = attends_to(self.model, self.state) if self._graph is None else self._graph
        pairs = 0 if self._last is None else len(self._last.here.pairs())
        snapshot(self.state, left, graph=graph if pairs <= _MOST_ARROWS else None)
        spectrum(self.result, right)
        figure.suptitle(repr(self.result).replace("; ", ";\n"), size=10)
        return figure


def explore_stability(model: Model, state: State, graph: Graph | None = None) -> StabilityExplorer:
    """Show a formation beside its spectrum in JupyterLab, and follow its branch as a slider moves.

    A formation that turns is also played. Beyond a fold, the panel says that there is none.

    Args:
        model: a first- or second-order model.
        state: a formation, or a guess from which to find one.
        graph: as in `stability`.

    Returns:
        A panel to display. Its attributes are the current `model` and `state`, their `Stability` as
        `result`, and the widgets by name as `controls`.
    """
    check_model(model)
    return StabilityExplorer(model, state, graph)
