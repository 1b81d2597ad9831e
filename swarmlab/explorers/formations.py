"""Sliders that move a formation's eigenvalues."""

from matplotlib.figure import Figure

from swarmlab.core.model import Model
from swarmlab.core.state import State
from swarmlab.explorers import panel
from swarmlab.explorers.controls import Controls
from swarmlab.explorers.picture import Picture, themed
from swarmlab.formations.find import NoFormation, find_formation
from swarmlab.formations.stability import stability
from swarmlab.neighbours.graph import Graph
from swarmlab.plot import snapshot, spectrum
from swarmlab.simulation.arguments import check_model
from swarmlab.simulation.pairs import attends_to


class StabilityExplorer(panel.Panel):
    """What `explore_stability` returns.

    Attributes:
        controls: the parameters' widgets by name.
        state: the current formation.
        result: its `Stability`.
    """

    def __init__(self, model: Model, state: State, graph: Graph | None) -> None:
        super().__init__()
        self._controls = Controls(model, self._update, self._failed)
        self.controls, self.state, self._graph = self._controls.by_name, state, graph
        self._picture = Picture()
        self._solve()
        self.widget = panel.side_by_side([self._controls.widget], [self._picture, self._notice])

    @property
    def model(self) -> Model:
        """The model as the sliders have it."""
        return self._controls.model

    def _update(self) -> None:
        self._picture.wait()
        try:
            self._solve()
            self._draw()
        except Exception:  # the slider springs back, so the last picture holds again
            self._picture.show(self._picture.drawing.svg)
            raise

    def _solve(self) -> None:
        result, message = stability(self.model, self.state, self._graph), ""
        if result.verdict == "not a formation":
            try:
                self.state = find_formation(self.model, self.state, self._graph)
                result = stability(self.model, self.state, self._graph)
            except NoFormation as error:
                message = str(error)
        self.result = result
        self._say(message, error=True)

    def _draw(self) -> None:
        self._picture.show(themed(self._still()))

    def _shown(self) -> None:
        super()._shown()
        self._draw()

    def _still(self) -> Figure:
        figure, (left, right) = panel.figure(2, width=7.6)
        graph = attends_to(self.model, self.state) if self._graph is None else self._graph
        snapshot(self.state, left, graph=graph)
        spectrum(self.result, right)
        figure.suptitle(repr(self.result).replace("; ", ";\n"), size=10)
        return figure


def explore_stability(model: Model, state: State, graph: Graph | None = None) -> StabilityExplorer:
    """Show a formation beside its spectrum in JupyterLab, and find it anew as a slider moves.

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
