"""A living flock with a slider for each parameter."""

import html
from collections.abc import Mapping
from typing import Any

import anywidget
import ipywidgets as widgets
import numpy as np
import traitlets
import xarray as xr

from swarmlab import models
from swarmlab.core import checks
from swarmlab.core.model import Model
from swarmlab.core.state import MissingVariable, State
from swarmlab.explorers import panel, scene
from swarmlab.explorers.controls import LOOK, Controls
from swarmlab.explorers.live import BURST, LiveRun
from swarmlab.measure import nearest_neighbour_distance, polarisation
from swarmlab.neighbours.graph import Graph
from swarmlab.plot import snapshot
from swarmlab.plot.colours import Colour, Colouring
from swarmlab.simulation import output, rules
from swarmlab.simulation.arguments import check_model, checked_state
from swarmlab.simulation.measuring import Measures, by_name, taken
from swarmlab.simulation.options import RunOptions, Start
from swarmlab.system.spelling import suggesting

LARGEST = 20_000
_MOST_LINKS = 20_000
USUAL_MEASURES = (polarisation, nearest_neighbour_distance)


class Canvas(anywidget.AnyWidget):
    """The browser asks for frames as it runs out of them, so no loop runs in the kernel."""

    _esm = "\n".join(map(scene.script, ["scene", "traces", "canvas"]))
    playing = traitlets.Bool(False).tag(sync=True)
    trails = traitlets.Bool(True).tag(sync=True)


class Explorer(panel.Panel):
    """What `explore` returns.

    Attributes:
        controls: the parameters' widgets by name. Setting a `value` moves that slider.
        message: what the panel is showing, such as an error.
    """

    def __init__(
        self, cases: dict[str, Model], options: RunOptions, measures: Measures, look: dict[str, Any]
    ) -> None:
        super().__init__()
        self._measures, self._options = by_name(measures), options
        first = next(iter(cases.values()))
        self._live = LiveRun(first, options)
        self._look, self._colouring = look, Colouring(self._live.last, **look)
        size = checks.count(
            "size, for a live picture,", self._live.last.sizes["individual"], at_most=LARGEST
        )
        self._canvas, self._sliders, self._code = Canvas(), widgets.VBox(), widgets.HTML()
        self._use(first)
        self._canvas.on_msg(self._asked)
        self._pace = widgets.IntSlider(
            self._usual_pace(), min=1, max=50, description="steps per frame", **LOOK
        )
        self._size = widgets.BoundedIntText(
            size,
            min=1,
            max=LARGEST,
            description="size",
            disabled=isinstance(options.start, State),
            **LOOK,
        )
        self._seed = widgets.BoundedIntText(
            options.seed, min=0, max=max(10**9, options.seed), description="seed", **LOOK
        )
        self._case = widgets.Dropdown(options=list(cases), description="case", **LOOK)
        self._size.observe(lambda _: self.reset(), "value")
        self._seed.observe(lambda _: self.reset(), "value")
        self._case.observe(lambda change: self._switch(cases[change["new"]]), "value")
        left = [self._sliders, self._pace, self._size, self._seed]
        if len(cases) > 1:
            left.insert(0, self._case)
        self.widget = widgets.VBox(
            [panel.side_by_side(left, [self._toolbar(), self._canvas, self._notice]), self._code]
        )

    def _toolbar(self) -> widgets.Widget:
        small = {"layout": {"width": "72px"}}
        play, self._links = (
            widgets.ToggleButton(description="Play", **small),
            widgets.ToggleButton(description="Links", **small),
        )
        trails = widgets.ToggleButton(True, description="Trails", **small)
        widgets.link((play, "value"), (self._canvas, "playing"))
        widgets.link((trails, "value"), (self._canvas, "trails"))
        play.observe(
            lambda change: setattr(play, "description", "Pause" if change["new"] else "Play"),
            "value",
        )
        self._links.observe(lambda _: self._tick(0), "value")
        buttons = []
        for text, action in {
            "Step": self.step,
            "Reset": self.reset,
            "Code": self._show_code,
        }.items():
            buttons.append(widgets.Button(description=text, **small))
            buttons[-1].on_click(lambda _, action=action: action())
        return widgets.HBox([play, *buttons, trails, self._links], layout={"flex_flow": "row wrap"})

    @property
    def model(self) -> Model:
        """The model as the sliders have it."""
        return self._controls.model

    @property
    def run(self) -> xr.Dataset:
        """The latest frames, up to 500."""
        return self._live.dataset()

    @property
    def code(self) -> str:
        """Python that rebuilds the model, and repeats the run with each change that was made."""
        return self._live.code(self.model, dir(models))

    def step(self) -> None:
        """Advance by one frame."""
        self._tick(1)

    def reset(self) -> None:
        """Start again, with the current parameters, size and seed."""
        with self._reporting():
            options = self._options.replace(size=self._size.value, seed=self._seed.value)
            self._live = LiveRun(self.model, options)
            self._colouring = Colouring(self._live.last, **self._look)
            self._code.value = ""
            self._say("")
            self._send(self._live.last)

    def _use(self, model: Model) -> None:
        for old in self._sliders.children:
            panel.close_all(old)
        self._controls = Controls(model, self._changed, self._failed)
        self.controls, self._sliders.children = self._controls.by_name, [self._controls.widget]

    def _switch(self, model: Model) -> None:
        self._use(model)
        if not self._size.disabled and self._options.size is None:
            self._size.value = model.usual_size
        self.reset()
        self._pace.value = self._usual_pace()

    def _usual_pace(self) -> int:
        return int(np.clip(0.25 / self._live.last.attrs["dt"], 1, 8))

    def _failed(self, error: Exception) -> None:
        self._canvas.playing = False
        super()._failed(error)
        if isinstance(error, MissingVariable) and self._options.start is None:
            self._say(f"The model now needs the variable {error.name!r}. Press Reset.", error=True)

    def _changed(self) -> None:
        self._say("")
        if self._canvas.playing:  # show the effect at once, ahead of the frames that are queued
            self._tick(2)

    def _asked(self, _: object, what: str, __: object) -> None:
        self._tick(BURST if what == "next" and self._canvas.playing else 0, reply=True)

    def _tick(self, frames: int, reply: bool = False) -> None:
        with self._reporting():
            run = (
                self._live.advance(self.model, self._pace.value, frames, self._canvas.playing)
                if frames
                else self._live.last
            )
            if frames and run.attrs["ended"] != "duration":
                self._canvas.playing = False
                self._say(f"The run ended: {run.attrs['ended']} at time {run.attrs['ended_at']:g}.")
            self._send(run, queued=reply and frames > 0, reply=reply)

    def _send(self, run: xr.Dataset, queued: bool = False, reply: bool = False) -> None:
        times, buffers = run["time"].values.tolist(), []
        self._colouring.widen(run)
        for k in range(len(times)):
            buffers += [
                run["position"].values[k].tobytes(),
                run["velocity"].values[k].tobytes(),
                self._pairs(run, k).tobytes(),
                (255 * self._colouring.rgba(k)).round().astype(np.uint8).tobytes(),
            ]
        traces = {}
        for name, function in self._measures.items():
            value = taken(function, run)
            values = np.broadcast_to(value.mean([d for d in value.dims if d != "time"]), len(times))
            traces[name] = [number if np.isfinite(number) else None for number in values.tolist()]
        about = scene.setting(run) | {
            "key": self._colouring.key(),
            "changes": self._controls.changes,
        }
        self._canvas.send(
            {"about": about, "times": times, "traces": traces, "queued": queued, "reply": reply},
            buffers,
        )

    def _pairs(self, run: xr.Dataset, frame: int) -> np.ndarray:
        if not self._links.value:
            return np.zeros(0, np.int32)
        state = checked_state(self.model, State(run.isel(time=frame)), "state")
        fixed = rules.fixed(self.model, self._options.graph, state.size)
        links = rules.all_links(self.model, state, fixed)
        pairs = np.vstack([one.pairs() for one in links.values()])
        return pairs[:: len(pairs) // _MOST_LINKS + 1].astype(np.int32)

    def _show_code(self) -> None:
        style = "white-space: pre-wrap; line-height: 1.4; user-select: all"
        text = f'<pre style="{style}">{html.escape(self.code)}</pre>'
        self._code.value = "" if self._code.value == text else text

    def _still(self) -> bytes:
        duration = 200 * self._pace.value * self._live.last.attrs["dt"]
        run = output.whole(self.model, self._options.replace(duration=duration))
        figure, ax = panel.figure()
        snapshot(
            run,
            ax,
            trail=0 if self.model.moving_frame else run.attrs["ended_at"] / 30,
            **self._look,
        )
        ax.set_title("A still picture. In JupyterLab this cell has sliders.")
        return panel.png(figure)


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
    return Explorer(cases, options, measures, {"colour": colour, "cmap": cmap})  # type: ignore[arg-type]
