"""A sweep that runs as you watch, and whose runs play at a click."""

import dataclasses
import tempfile
import threading
from collections.abc import Sequence
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from swarmlab.core import checks
from swarmlab.core.model import Model
from swarmlab.explorers.live_sweep import gestures, progressive_sweep
from swarmlab.explorers.live_sweep.menus import Menus
from swarmlab.explorers.live_sweep.progressive_sweep import Grid, Pass, spread
from swarmlab.explorers.live_sweep.worker import Drawn, Listeners, Worker
from swarmlab.explorers.panels.flock import USUAL_MEASURES
from swarmlab.explorers.player.player import Player
from swarmlab.explorers.player.side_player import SidePlayer
from swarmlab.explorers.widgets import panel
from swarmlab.explorers.widgets.charts import chart
from swarmlab.explorers.widgets.controls import Controls
from swarmlab.explorers.widgets.picture import Picture
from swarmlab.explorers.widgets.sliders import Slider
from swarmlab.simulation.arguments import check_model
from swarmlab.simulation.measuring import Measures, by_name, is_text
from swarmlab.simulation.options import RunOptions
from swarmlab.sweeps.executors import Executor
from swarmlab.sweeps.jobs import Job
from swarmlab.sweeps.plan import Plan
from swarmlab.sweeps.points import Point

MOST_ACROSS_A_MAP = 65
_MOST_STILL = 25  # the cells of a still map


class SweepExplorer(panel.Panel):
    """What `explore_sweep` returns.

    Attributes:
        controls: the parameters' widgets by name.
        table: the results that are shown, or None while there are none.
    """

    def __init__(self, job: Job, names: list[str], points: int, runs: int) -> None:
        super().__init__()
        self._job, self._points, self._runs = job, points, runs
        self._controls = Controls(job.model, self._changed, self._failed, self._widened)
        self.controls = self._controls.by_name
        self.table: xr.Dataset | None = None
        self._side_player = SidePlayer(job.measures, gestures.HINT)
        self._pass: Pass | None = None  # the one that gave the table
        self._chosen: Point | None = None
        self._zooms: list[Grid] = []
        self._store = tempfile.TemporaryDirectory(prefix="swarmlab-", ignore_cleanup_errors=True)
        self._lock = threading.RLock()
        self._worker: Worker | None = None
        self._lay_out(names)
        ends = {name: [self.controls[name].value] for name in self._menus.names}
        Plan(job, ends, runs, Executor())  # refuse bad arguments now, in the cell

    def _lay_out(self, names: list[str]) -> None:
        numeric = [name for name, control in self.controls.items() if isinstance(control, Slider)]
        if not numeric:
            raise ValueError(f"{type(self.model).__name__} has no number to sweep")
        self._menus = menus = Menus(numeric, names, list(self._job.measures), self._axes_chosen)
        menus.measure.observe(lambda _: self._restart(), "value")
        self._picture = Picture(self._used, gestures.HINT)
        self._back = panel.button("Back", self.back)
        more = panel.button("More runs", self.more_runs)
        buttons = [self._back, more, panel.button("Code", self._show_code)]
        self.widget = panel.side_by_side(
            [menus.x, menus.y, menus.measure, self._controls.widget],
            [panel.toolbar(buttons), self._picture, self._notice, self._listing],
            [self._side_player.widget],
        )

    @property
    def model(self) -> Model:
        """The model as the sliders have it."""
        return self._controls.model

    @property
    def flock(self) -> Player | None:
        """The flock that a click has chosen, with its own `model`, `run` and `code`, or None."""
        return self._side_player.flock

    @property
    def code(self) -> str:
        """The call of `sweep` that gives `table`. Until there is one, the call that is awaited."""
        return (self._pass or self._passes()[-1]).code()

    def wait(self) -> xr.Dataset:
        """Wait until the sweep has all its points and runs.

        Returns:
            The finished `table`. If there is none, it raises `RuntimeError` with the reason.
        """
        if self._worker is None and not self.closed:
            self._restart()
        while self._worker is not None and self._worker.thread.is_alive():
            self._worker.thread.join()
        if self.table is None or self.closed:
            raise RuntimeError("The panel was closed" if self.closed else self.message)
        return self.table

    def watch(self, **point: float) -> None:
        """Play the first run at the nearest point of `table`, as a click does.

        Args:
            **point: a value for each swept name.
        """
        if self._pass is None or point.keys() != set(self._menus.names):
            raise ValueError(f"Once there is a table, give a value for each of {self._menus.names}")
        cell = gestures.nearest(self._pass.grid, point)
        self._play(cell)
        self._chosen = cell
        self._mark()

    def zoom(self, **ranges: tuple[float, float]) -> None:
        """Spread the points over a narrower range, as a drag does.

        Args:
            **ranges: `(low, high)` for one swept name or both.
        """
        grid = self._grid()
        shown = self._pass.grid if self._pass else grid
        for name, ends in ranges.items():
            kind = type(grid[checks.choice("swept name", name, grid)][0])
            low, high = sorted(kind(checks.number(name, end)) for end in ends)
            grid[name] = spread(low, high, self._count, reusing=shown[name])
        self._zooms.append(grid)
        self._restart()

    def back(self) -> None:
        """Undo the last zoom."""
        del self._zooms[-1:]
        self._restart()

    def more_runs(self) -> None:
        """Double the number of runs at each point."""
        self._runs *= 2
        self._restart()

    def close(self) -> None:
        """Stop any work and remove the widgets. Running the explorer's cell again does this."""
        self._cancel()
        super().close()
        if self._worker is None or not self._worker.thread.is_alive():  # or else it goes later
            self._store.cleanup()

    @property
    def _count(self) -> int:
        return self._points if len(self._menus.names) == 1 else min(self._points, MOST_ACROSS_A_MAP)

    def _grid(self) -> Grid:
        if self._zooms:
            return dict(self._zooms[-1])
        sliders = {name: self.controls[name] for name in self._menus.names}
        return {name: spread(one.min, one.max, self._count) for name, one in sliders.items()}

    def _show_code(self) -> None:
        with self._reporting():
            self._list(self.code)

    def _job_now(self) -> Job:
        return dataclasses.replace(self._job, model=self.model, signatures={})

    def _passes(self) -> list[Pass]:
        return list(progressive_sweep.passes(self._job_now(), self._grid(), self._runs))

    def _widened(self, name: str, value: float) -> None:
        """A value was typed for a swept name, and its slider's range now holds it."""
        if self._zooms:
            values = self._zooms[-1][name]
            self.zoom(**{name: (min(values[0], value), max(values[-1], value))})
        else:
            self._restart()

    def _axes_chosen(self) -> None:
        self._zooms, self._chosen = [], None
        self._side_player.clear()
        self._restart()

    def _changed(self) -> None:
        progressive_sweep.check_some_allowed(
            self._job_now(), self._grid()
        )  # or else the slider springs back
        # Python runs one thread at a time, so the sweep stops first and the flock answers next.
        self._cancel()
        try:
            if self._chosen is not None:
                self._play(self._chosen)
        except ValueError:  # the model now refuses that point
            self._chosen = None
            self._side_player.clear()
        finally:
            self._restart(settle=True)

    def _shown(self) -> None:
        super()._shown()
        self._restart()

    def _cancel(self) -> None:
        with self._lock:
            if self._worker is not None:
                self._worker.cancel.set()

    def _restart(self, settle: bool = False) -> None:
        self._cancel()
        self.table, self._pass, self._listing.value = None, None, ""
        self._picture.wait()
        self._say("Starting")
        self._controls.hand_over(self._menus.names)
        self._back.disabled = not self._zooms
        work = (
            self._job_now(),
            self._grid(),
            self._runs,
            self._menus.measure.value,
            self._store.name,
        )
        self._worker = Worker(*work, Listeners(self._lock, self._counted, self._drawn, self._lost))
        self._worker.start(settle)

    def _counted(self, done: int, total: int) -> None:
        if self.widget.comm is None:  # the widget was closed, and not the panel
            self._cancel()
        self._say(f"{done} of {total} runs done.")

    def _drawn(self, drawn: Drawn) -> None:
        self.table, self._pass, self._listing.value = drawn.table, drawn.of, ""
        self._picture.show(drawn.svg, drawn.ax)
        self._mark()
        done, failures = len(drawn.of.points) * drawn.of.runs, drawn.failures
        self._say(f"{done} of {drawn.of.total} runs done. {failures}", error=bool(failures))

    def _lost(self, error: Exception) -> None:
        self.table, self._pass = None, None
        self._picture.show("")
        self._mark()
        self._failed(error)

    def _used(self, kind: str, what: Any) -> None:
        """Act on a click, a drag or a key. Places come as rows (x, y) of the picture's data."""
        with self._lock, self._reporting():
            if self._pass is None:
                return
            grid = self._pass.grid
            here = self._chosen or gestures.middle(grid)
            if kind == "click":
                self.watch(**dict(zip(grid, what[0], strict=False)))
            elif kind == "drag":
                self.zoom(**gestures.dragged(grid, what))
            elif what == "-":
                self.back()
            elif what == "+":
                self.zoom(**gestures.around(grid, here))
            else:
                self.watch(**gestures.nearest(grid, here, gestures.ARROWS[what]))

    def _play(self, point: Point) -> None:
        job = self._job_now()
        setup, (_, options) = job.setup(point, job.options.seed), job.at(point)
        if setup.method.name == "dopri5":  # whose usual step depends on the duration
            options = options.replace(dt=setup.dt)
        where = " and ".join(f"{name} = {value:.4g}" for name, value in point.items())
        self._side_player.play(f"The first run at {where}", setup.model, options)

    def _mark(self) -> None:
        point, table = self._chosen, self.table
        place = None if point is None else list(point.values())
        if place is not None and table is not None and len(place) == 1:  # it is on the curve
            values = table[self._menus.measure.value]
            place.append(0.5 if is_text(values) else float(values.mean("run").interp(point)))
        self._picture.mark(place)

    def _still(self) -> Figure:
        most = max(self._points, _MOST_STILL)
        quick = [one for one in self._passes() if one.runs == 1 and len(one.points) <= most]
        *_, (_, table, _) = progressive_sweep.tables(quick[-1:], None, lambda *_: None)
        figure, ax = chart(table[self._menus.measure.value], self._menus.names)
        ax.set_title(panel.STILL, size=10)
        return figure


def explore_sweep(
    model: Model,
    parameter: str | Sequence[str] | None = None,
    *,
    measures: Measures = USUAL_MEASURES,
    runs: int = 8,
    points: int = 9,
    **options: Any,
) -> SweepExplorer:
    """Sweep one parameter or two in JupyterLab, and show a curve or a map that sharpens as it runs.

    Click a point to see its flock, and drag a range to zoom in. Moving another slider cancels the
    sweep and starts the next.

    Args:
        model: the model to sweep.
        parameter: the name to sweep over its slider's range, or two names for a map. By default
            the first name with a slider. Values that the model refuses are left out.
        measures: as in `sweep`. A menu chooses which one is drawn.
        runs: the number of runs at each point.
        points: the number of evenly spaced values of each name, of which a map takes at most 65.
            A count is rounded, so it may have fewer.
        **options: further arguments of `sweep`, from `start` to `window`.

    Returns:
        A panel to display. Its attributes are the current `model`, the results that are shown as
        `table`, the call of `sweep` that gives them as `code`, the chosen run as `flock`, and the
        widgets by name as `controls`. Its methods `watch`, `zoom`, `back` and `more_runs` do what
        the mouse does, and `wait` returns the finished table.
    """
    check_model(model)
    if isinstance(parameter, list | tuple):
        names = list(parameter)
    else:
        names = [parameter] if parameter else []
    if len(names) > 2 or (len(names) == 2 and names[0] == names[1]):
        raise ValueError(f"parameter must be one name or two different ones, but got {parameter!r}")
    for name in options:
        checks.choice("option", name, [*RunOptions().parameters(), "window"])
    window = options.pop("window", None)
    job = Job(model, RunOptions(**options), by_name(measures), window)
    points = checks.count("points", points, at_least=2, at_most=10**4)
    return SweepExplorer(job, names, points, checks.count("runs", runs, at_least=1))
