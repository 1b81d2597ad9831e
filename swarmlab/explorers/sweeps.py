"""Sliders for sweeps: one that runs as you watch, and one that is finished."""

import contextlib
import dataclasses
import threading
import time
from typing import Any

import ipywidgets as widgets
import numpy as np
import xarray as xr

from swarmlab.core import checks
from swarmlab.core.model import Model
from swarmlab.explorers import panel
from swarmlab.explorers.controls import LOOK, Controls
from swarmlab.explorers.flock import USUAL_MEASURES
from swarmlab.plot import curve
from swarmlab.simulation.arguments import check_model
from swarmlab.simulation.measuring import Measures, by_name
from swarmlab.simulation.options import RunOptions
from swarmlab.sweeps.executors import Executor
from swarmlab.sweeps.jobs import Job
from swarmlab.sweeps.plan import Plan


def _curve(values: xr.DataArray, x: str, title: str = "") -> bytes:
    figure, ax = panel.figure()
    curve(values, x, ax).set_title(title)
    return panel.png(figure)


class SweepExplorer(panel.Panel):
    """What `explore_sweep` returns.

    Attributes:
        controls: the parameters' widgets by name.
        table: the current sweep's results so far, or None before the first.
    """

    def __init__(self, job: Job, parameter: str | None, points: int, runs: int) -> None:
        super().__init__()
        self._controls = Controls(job.model, self._restart, self._failed)
        self.controls, self._points = self._controls.by_name, points
        self._job, self._runs = job, runs
        self.table: xr.Dataset | None = None
        numeric = [name for name, control in self.controls.items() if hasattr(control, "min")]
        if not numeric:
            raise ValueError(f"{type(job.model).__name__} has no number to sweep")
        chosen = checks.choice("parameter", parameter or numeric[0], numeric)
        self._parameter = widgets.Dropdown(
            options=numeric, value=chosen, description="sweep", **LOOK
        )
        self._measure = widgets.Dropdown(options=list(job.measures), description="measure", **LOOK)
        self._parameter.observe(lambda _: self._restart_or_report(), "value")
        self._measure.observe(lambda _: self._draw(), "value")
        self._image, self._lock = widgets.Image(layout={"max_width": "600px"}), threading.RLock()
        self._cancel = threading.Event()
        self._plan()  # refuse bad arguments now, in the cell
        left = [self._parameter, self._measure, self._controls.widget]
        self.widget = panel.side_by_side(left, [self._image, self._notice])

    @property
    def model(self) -> Model:
        """The model as the sliders have it."""
        return self._controls.model

    def _plan(self, runs: int | None = None) -> Plan:
        slider = self.controls[self._parameter.value]
        values = np.linspace(slider.min, slider.max, self._points)
        values = (
            np.unique(values.round().astype(int))
            if isinstance(slider, widgets.IntSlider)
            else values
        )
        job = dataclasses.replace(self._job, model=self.model, signatures={})
        return Plan(job, {self._parameter.value: values}, runs or self._runs, Executor())

    def _restart(self) -> None:
        fresh = self._plan()
        with self._lock:
            self._cancel.set()
            self._cancel = threading.Event()
            for name, control in self.controls.items():
                control.disabled = name == self._parameter.value
            self._say("Starting")
        threading.Thread(target=self._fill, args=(fresh, self._cancel), daemon=True).start()

    def _restart_or_report(self) -> None:
        with self._reporting():
            self._restart()

    _shown = _restart_or_report

    def _fill(self, running: Plan, cancel: threading.Event) -> None:
        done, total, drawn = 0, running.results.seeds.size, 0.0
        with self._reporting(), contextlib.closing(running.fill()) as filling:
            for finished in filling:
                done += finished
                with self._lock:
                    if cancel.is_set() or self.closed or self.widget.comm is None:
                        return
                    if finished and (done == total or time.monotonic() - drawn > 0.4):
                        self.table = running.dataset()
                        self._draw()
                        failures, drawn = running.results.failures(), time.monotonic()
                        self._say(f"{done} of {total} runs done. {failures}", error=bool(failures))

    def _draw(self) -> None:
        with self._lock, self._reporting():
            if self.table is not None and self._measure.value in self.table:
                values = self.table[self._measure.value]
                self._image.value = _curve(values, str(values.dims[0]), "Mean and 95% interval")

    def _still(self) -> bytes:
        brief = self._plan(runs=1)
        list(brief.fill())
        title = "A still picture. In JupyterLab this cell has sliders."
        return _curve(brief.dataset()[self._measure.value], self._parameter.value, title)


def explore_sweep(
    model: Model,
    parameter: str | None = None,
    *,
    measures: Measures = USUAL_MEASURES,
    runs: int = 8,
    points: int = 9,
    **options: Any,
) -> SweepExplorer:
    """Sweep one parameter in JupyterLab, and show a curve that fills in as runs finish.

    Moving another slider cancels the sweep and starts the next.

    Args:
        model: the model to sweep.
        parameter: the name to sweep over its slider's range. By default the first with a slider.
        measures: as in `sweep`. A menu chooses which one is drawn.
        runs: the number of runs at each point.
        points: the number of evenly spaced values. A count is rounded, so it may have fewer.
        **options: further arguments of `sweep`, from `start` to `window`.

    Returns:
        A panel to display. Its attributes are the current `model`, the results so far as `table`,
        and the widgets by name as `controls`.
    """
    check_model(model)
    for name in options:
        checks.choice("option", name, [*RunOptions().parameters(), "window"])
    window = options.pop("window", None)
    job = Job(model, RunOptions(**options), by_name(measures), window)
    points = checks.count("points", points, at_least=2, at_most=10**4)
    return SweepExplorer(job, parameter, points, checks.count("runs", runs, at_least=1))


class Browser(panel.Panel):
    """What `browse` returns.

    Attributes:
        controls: a slider for each of the sweep's dimensions, by name.
    """

    def __init__(self, table: xr.Dataset) -> None:
        super().__init__()
        self._table, self._image = table, widgets.Image(layout={"max_width": "600px"})
        dims = [str(dim) for dim in table.dims if dim != "run"]
        listed = [
            str(name)
            for name, values in table.coords.items()
            if values.dims == ("point",) and name != "point"
        ]
        self._measure = widgets.Dropdown(
            options=list(table.data_vars), description="measure", **LOOK
        )
        self._along = widgets.Dropdown(options=listed + dims, description="against", **LOOK)
        self.controls = {
            dim: widgets.SelectionSlider(
                options=[(_short(v), k) for k, v in enumerate(table[dim].values)],
                description=dim,
                **LOOK,
            )
            for dim in dims
        }
        left = [self._measure, self._along, *self.controls.values()]
        for control in left:
            control.observe(lambda _: self._draw(), "value")
        self.widget = panel.side_by_side(left, [self._image, self._notice])

    def _still(self) -> bytes:
        values, along = self._table[self._measure.value], self._table[self._along.value].dims
        if along[0] not in values.dims:
            raise ValueError(f"{self._measure.value} does not vary with {self._along.value}")
        for dim, control in self.controls.items():
            control.disabled = dim in along or dim not in values.dims
        chosen = {
            dim: control.value for dim, control in self.controls.items() if not control.disabled
        }
        return _curve(values.isel(chosen), self._along.value, "Mean and 95% interval")

    def _draw(self) -> None:
        with self._reporting():
            self._image.value = self._still()
            self._say("")

    _shown = _draw


def _short(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def browse(table: xr.Dataset) -> Browser:
    """Show a finished sweep in JupyterLab, as one curve with a slider for each other dimension.

    Args:
        table: the dataset that `sweep` returned, with one or more swept names.

    Returns:
        A panel to display. Its attribute `controls` holds the sliders by name.
    """
    if not isinstance(table, xr.Dataset) or "run" not in table.dims or len(table.dims) < 2:
        raise TypeError("browse takes the dataset that sweep returns, with at least one swept name")
    return Browser(table)
