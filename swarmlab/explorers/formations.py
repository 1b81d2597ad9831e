"""Sliders that move a formation's eigenvalues."""

import ipywidgets as widgets

from swarmlab.core.model import Model
from swarmlab.core.state import State
from swarmlab.explorers import panel
from swarmlab.explorers.controls import Controls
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
        self._image = widgets.Image(layout={"max_width": "760px"})
        self._update()
        self.widget = panel.side_by_side([self._controls.widget], [self._image, self._notice])

    @property
    def model(self) -> Model:
        """The model as the sliders have it."""
        return self._controls.model

    def _update(self) -> None:
        result, message = stability(self.model, self.state, self._graph), ""
        if result.verdict == "not a formation":
            try:
                self.state = find_formation(self.model, self.state, self._graph)
                result = stability(self.model, self.state, self._graph)
            except NoFormation as error:
                message = str(error)
        self.result = result
        figure, (left, right) = panel.figure(2, width=7.6)
        snapshot(
            self.state,
            left,
            graph=attends_to(self.model, self.state) if self._graph is None else self._graph,
        )
        spectrum(result, right)
        figure.suptitle(repr(result).replace("; ", ";\n"), size=10)
        self._image.value = panel.png(figure)
        self._say(message, error=True)

    def _still(self) -> bytes:
        return bytes(self._image.value)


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
