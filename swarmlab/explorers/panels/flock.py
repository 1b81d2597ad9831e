"""A living flock with a slider for each parameter."""

from collections.abc import Mapping
from typing import Any

import ipywidgets as widgets

from swarmlab.core.model import Model
from swarmlab.core.state import State
from swarmlab.explorers import scene
from swarmlab.explorers.player.player import LARGEST, Player
from swarmlab.explorers.widgets import panel
from swarmlab.explorers.widgets.controls import Controls
from swarmlab.measure import nearest_neighbour_distance, polarisation
from swarmlab.neighbours.graph import Graph
from swarmlab.plot.colours import Colour
from swarmlab.simulation.arguments import check_model
from swarmlab.simulation.measuring import Measure, Measures, by_name
from swarmlab.simulation.options import RunOptions, Start
from swarmlab.simulation.setup import set_up
from swarmlab.system.spelling import suggesting

USUAL_MEASURES = (polarisation, nearest_neighbour_distance)


class Explorer(Player):
    """What `explore` returns.

    Attributes:
        controls: the parameters' widgets by name. Setting a `value` moves that slider.
        message: what the panel is showing, such as an error.
    """

    def __init__(
        self,
        cases: dict[str, Model],
        options: RunOptions,
        measures: dict[str, Measure],
        look: dict[str, Any],
    ) -> None:
        first = next(iter(cases.values()))
        super().__init__(first, options, measures, look)
        self._takes_usual_size = options.size is None and not isinstance(options.start, State)
        self._sliders = widgets.VBox()
        self._use(first)
        self._size = widgets.BoundedIntText(
            self._size_now,
            min=1,
            max=LARGEST,
            description="size",
            disabled=isinstance(options.start, State),
            **panel.LOOK,
        )
        self._seed = widgets.BoundedIntText(
            options.seed, min=0, max=max(10**9, options.seed), description="seed", **panel.LOOK
        )
        self._case = widgets.Dropdown(options=list(cases), description="case", **panel.LOOK)
        self._size.observe(lambda _: self.reset(), "value")
        self._seed.observe(lambda _: self.reset(), "value")
        self._case.observe(lambda change: self._switch(cases[change["new"]]), "value")
        left = [self._sliders, self._pace, self._size, self._seed]
        if len(cases) > 1:
            left.insert(0, self._case)
        self.widget = panel.side_by_side(left, [self.widget])

    def reset(self) -> None:
        """Start again, with the current parameters, size and seed."""
        self._options = self._options.replace(size=self._size.value, seed=self._seed.value)
        super().reset()

    def _use(self, model: Model) -> None:
        for old in self._sliders.children:
            panel.close_all(old)
        self._model, self._controls = model, Controls(model, self._changed, self._refused)
        self.controls, self._sliders.children = self._controls.by_name, [self._controls.widget]

    def _switch(self, model: Model) -> None:
        self._use(model)
        if self._takes_usual_size:
            self._size.value = model.usual_size
        self.reset()
        self._pace.value = self._usual_pace()

    def _changed(self) -> None:
        model = self._controls.model
        try:
            self._live.now(model)
        except Exception:  # the value may yet suit a fresh start; if not, the slider springs back
            set_up(model, self._options)
        self._model = model
        self._changes += 1
        self._listing.value = ""
        self._say(self._live.ending)
        self._refresh()


@suggesting
def explore(
    model: Model | Mapping[str, Model],
    start: Start = None,
    *,
    size: int | None = None,
    dimension: int | None = None,
    dt: float | None = None,
    seed: int = 0,
    graph: Graph | None = None,
    method: str | None = None,
    measures: Measures = USUAL_MEASURES,
    colour: Colour = scene.BLUE,
    cmap: str = "viridis",
) -> Explorer:
    """Show a live flock of up to 20,000 in JupyterLab, with sliders that act on it as it runs.

    Args:
        model: a model, or a dict of models by name to choose among.
        start, size, dimension, dt, seed, graph, method: as in `simulate`.
        measures: a list of functions of a run, or a dict of them by name, to trace beside the
            flock.
        colour, cmap: as in `plot.snapshot`, with a scale that widens as the flock runs.

    Returns:
        A panel to display. Its attributes are the current `model`, the latest frames as `run`,
        Python that repeats the run as `code`, and the widgets by name as `controls`.
    """
    cases = dict(model) if isinstance(model, Mapping) and model else {"": model}
    for case in cases.values():
        check_model(case)
    options = RunOptions(start, size, dimension, dt=dt, seed=seed, graph=graph, method=method)
    return Explorer(cases, options, by_name(measures), {"colour": colour, "cmap": cmap})  # type: ignore[arg-type]
