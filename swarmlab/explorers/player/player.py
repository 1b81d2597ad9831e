"""A living flock, with the buttons that play it."""

from typing import Any

import ipywidgets as widgets
import numpy as np
import traitlets
import xarray as xr
from matplotlib.figure import Figure

from swarmlab.core import checks
from swarmlab.core.model import Model
from swarmlab.core.state import MissingVariable, State
from swarmlab.explorers import scene
from swarmlab.explorers.player import zones
from swarmlab.explorers.player.live_run import BURST, LiveRun
from swarmlab.explorers.widgets import panel
from swarmlab.explorers.widgets.surface import Drawing, Surface
from swarmlab.plot import snapshot
from swarmlab.plot.colours import Colouring
from swarmlab.simulation import output, rules
from swarmlab.simulation.arguments import checked_state
from swarmlab.simulation.frames import BlowUp
from swarmlab.simulation.measuring import Measure, evaluate, is_text, masked
from swarmlab.simulation.options import RunOptions

LARGEST = 20_000
_MOST_LINKS = 20_000
_SCRIPTS = ["widgets/surface", "scene", "player/steering", "player/traces", "player/canvas"]
_VIEWS = {"Show all": "all", "Follow the group": "group", "Follow an animal": "animal"}


class Canvas(Drawing):
    """The browser asks for frames as it runs out of them, so no loop runs in the kernel."""

    _esm = "\n".join(map(scene.script, _SCRIPTS))
    playing = traitlets.Bool(False).tag(sync=True)
    trails = traitlets.Bool(True).tag(sync=True)
    follows = traitlets.Unicode("all").tag(sync=True)


class Player(panel.Panel):
    """Plays one run, under a model that may change.

    Attributes:
        message: what the panel is showing, such as an error.
    """

    def __init__(
        self, model: Model, options: RunOptions, measures: dict[str, Measure], look: dict[str, Any]
    ) -> None:
        super().__init__()
        self._model, self._options, self._measures, self._look = model, options, measures, look
        self._changes = 0  # of the model, by which the page shows that it has caught up
        self._start()
        checks.count("size, for a live picture,", self._size_now, at_most=LARGEST)
        self._chosen: int | None = None
        self._surface = Surface(Canvas(), self._asked)
        self._pace = widgets.IntSlider(
            self._usual_pace(), min=1, max=50, description="steps per frame", **panel.LOOK
        )
        self.widget = widgets.VBox([self._toolbar(), self._surface, self._notice, self._listing])

    def _toolbar(self) -> widgets.Widget:
        small = {"layout": {"width": "64px"}}
        self._play = widgets.ToggleButton(description="Play", **small)
        self._links = widgets.ToggleButton(description="Links", **small)
        trails = widgets.ToggleButton(True, description="Trails", **small)
        view = widgets.Dropdown(options=_VIEWS, layout={"width": "auto"})
        self._play.observe(lambda change: self._pressed_play(change["new"]), "value")
        self._links.observe(lambda _: self._refresh(), "value")
        trails.observe(lambda change: setattr(self._canvas, "trails", change["new"]), "value")
        view.observe(lambda change: self._follow(change["new"]), "value")
        actions = {"Step": self.step, "Reset": self.reset, "Code": lambda: self._list(self.code)}
        buttons = [panel.button(text, action) for text, action in actions.items()]
        return panel.toolbar([self._play, *buttons, trails, self._links, view])

    @property
    def model(self) -> Model:
        """The model that takes the next step."""
        return self._model

    @property
    def run(self) -> xr.Dataset:
        """The latest frames, up to 500."""
        return self._live.dataset()

    @property
    def code(self) -> str:
        """Python that rebuilds the model, and repeats the run with each change that was made."""
        return self._live.code(self.model)

    def step(self) -> None:
        """Advance by one frame."""
        self._tick(1)

    def reset(self) -> None:
        """Start again, with the current parameters, size and seed."""
        with self._reporting():
            self._start()
            self._listing.value = ""
            self._say("")
            self._send(self._live.last)

    def _replay(self, model: Model, options: RunOptions) -> None:
        """Play another run from its start."""
        self._model, self._options = model, options
        self._changes += 1
        self.reset()
        self._set_playing(not self.message)

    def _start(self) -> None:
        self._live = LiveRun(self.model, self._options)
        self._colouring = Colouring(self._live.last, **self._look)

    @property
    def _canvas(self) -> Any:
        return self._surface.drawing

    @property
    def _size_now(self) -> int:
        return self._live.last.sizes["individual"]

    def _usual_pace(self) -> int:
        return int(np.clip(0.25 / self._live.last.attrs["dt"], 1, 8))

    def _pressed_play(self, playing: bool) -> None:
        if playing:
            self._say(self._live.ending)
        self._set_playing(playing and not self._live.ending)

    def _set_playing(self, playing: bool) -> None:
        self._canvas.playing = self._play.value = playing
        self._play.description = "Pause" if playing else "Play"

    def _follow(self, view: str) -> None:
        self._canvas.follows = view
        if view == "animal" and self._chosen is None:
            self._asked({"chosen": 0})

    def _failed(self, error: Exception) -> None:
        self._set_playing(False)
        if isinstance(error, BlowUp):
            blew_up = str(error).partition(" (step")[0]  # the rest is advice for simulate
            self._say(f"{blew_up}. Choose gentler values, and press Reset.", error=True)
        elif isinstance(error, MissingVariable) and self._options.start is None:
            self._say(f"The model now needs the variable {error.name!r}. Press Reset.", error=True)
        else:
            super()._failed(error)

    def _refresh(self) -> None:
        """Show a change at once, ahead of any frames that the browser has queued."""
        self._tick(2 if self._canvas.playing else 0)

    def _asked(self, message: Any) -> None:
        if isinstance(message, dict):
            self._chosen = message["chosen"]
            self._refresh()
        else:
            self._tick(BURST if message == "next" and self._canvas.playing else 0, reply=True)

    def _tick(self, frames: int, reply: bool = False) -> None:
        with self._reporting(by_the_user=not reply):
            if frames and self._live.was_edited(self._canvas.playing):
                self.reset()
            if not frames or self._live.ending:
                self._send(self._live.now(self.model), reply=reply)
                return
            run = self._live.advance(self.model, self._pace.value, frames)
            self._listing.value = ""  # which no longer repeats the run
            if self._live.ending:
                self._set_playing(False)
                self._say(self._live.ending)
            self._send(run, queued=reply, reply=reply)

    def _send(self, run: xr.Dataset, queued: bool = False, reply: bool = False) -> None:
        times, buffers, chosen = run["time"].values.tolist(), [], []
        self._colouring.widen(run)
        for k in range(len(times)):
            pairs, attention = self._attention(run, k)
            chosen.append(attention)
            buffers += [
                run["position"].values[k].tobytes(),
                run["velocity"].values[k].tobytes(),
                pairs.astype(np.int32).tobytes(),
                (255 * self._colouring.rgba(k)).round().astype(np.uint8).tobytes(),
            ]
        traces = {}
        for name, function in self._measures.items():
            value = evaluate(function, masked(run))
            if is_text(value):  # which has no trace
                continue
            values = np.broadcast_to(value.mean([d for d in value.dims if d != "time"]), len(times))
            traces[name] = [number if np.isfinite(number) else None for number in values.tolist()]
        about = scene.setting(run) | {"key": self._colouring.key(), "changes": self._changes}
        frames = {"about": about, "times": times, "traces": traces, "chosen": chosen}
        self._canvas.send(frames | {"queued": queued, "reply": reply}, buffers)

    def _attention(self, run: xr.Dataset, frame: int) -> tuple[np.ndarray, dict[str, Any] | None]:
        """The pairs to draw as links, and the chosen animal's zone and mates under each rule."""
        own, pairs = self._chosen, np.zeros(0)
        if own is not None and own >= self._size_now:
            own = None
        if own is None and not self._links.value:
            return pairs, None
        model = self.model
        state = checked_state(model, State(run.isel(time=frame)), "state")
        fixed = rules.fixed(model, self._options.graph, state.size)
        by_rule = {k: links.pairs() for k, links in rules.all_links(model, state, fixed).items()}
        if self._links.value:
            pairs = np.vstack(list(by_rule.values()))
            pairs = pairs[:: len(pairs) // _MOST_LINKS + 1]
        if own is None or not state.present[own]:
            return pairs, None
        shown = []
        for name, rule in rules.named(model).items():
            mates = by_rule[name][by_rule[name][:, 0] == own, 1]
            zone = [] if name in fixed else zones.outlines(rule, state, model.box, own, mates)
            shown.append({"name": name, "mates": mates.tolist(), "zone": np.array(zone).tolist()})
        return pairs, {"index": own, "rules": shown}

    def _still(self) -> Figure:
        duration = 200 * self._pace.value * self._live.last.attrs["dt"]
        run = output.whole(self.model, self._options.replace(duration=duration))
        figure, ax = panel.figure()
        trail = 0 if self.model.moving_frame else run.attrs["ended_at"] / 30
        snapshot(run, ax, trail=trail, **self._look)
        figure.suptitle(panel.STILL, size=10)
        return figure
