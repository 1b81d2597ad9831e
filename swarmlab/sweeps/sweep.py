"""Many runs of a model, over a grid or a list of parameter values."""

import contextlib
import dataclasses
import importlib
import inspect
import os
import sys
import warnings
from typing import Any

import numpy as np
import tqdm
import xarray as xr

from swarmlab.core import checks
from swarmlab.core.model import Model
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation import recording
from swarmlab.simulation.setup import Start
from swarmlab.sweeps.executors import Executor
from swarmlab.sweeps.jobs import Job
from swarmlab.sweeps.plan import Plan
from swarmlab.sweeps.table import Points
from swarmlab.system import machine
from swarmlab.system.atomic import PathLike
from swarmlab.system.spelling import suggesting


@suggesting
def sweep(
    model: Model,
    over: Points,
    *,
    start: Start = None,
    size: int | None = None,
    dimension: int | None = None,
    duration: float = 100,
    dt: float | None = None,
    save_every: float | None = None,
    seed: int = 0,
    graph: Graph | None = None,
    method: str | None = None,
    tolerance: float = 1e-8,
    measures: recording.Measures,
    runs: int = 1,
    window: tuple[float, float] | None = None,
    average: bool = True,
    store: PathLike | None = None,
    client: Any = None,
    workers: int | None = None,
    progress: bool | str | None = None,
    unwrapped: bool = False,
) -> xr.Dataset:
    """Run a model at many values of its parameters, and measure each run.

    It raises `RuntimeError` if every run fails.

    Args:
        model: the model, which gives the parameters that are not swept.
        over: a grid, `{"spacing": [1, 5], "size": [30, 100]}`, or a list of points,
            `[{"spacing": 1, "size": 30}, ...]`, which gives the one dimension `point`. Besides the
            model's parameters, `size` and `dt` can be swept.
        start, size, dimension, duration, dt: as in `simulate`.
        save_every: the time between samples in the `window`. By default there are about 100.
        seed: decides each run's own seed, together with its parameter values and its number.
        graph, method, tolerance, unwrapped: as in `simulate`.
        measures: a list of functions of a run, or a dict of them by name. Each is averaged over
            individuals, and taken at the last frame.
        runs: the number of runs at each point.
        window: `(first, last)` times after the start. Measures are then sampled while running, and
            averaged. One that returns no `time` dimension is still taken at the end.
        average: False keeps the samples in the window, along a dimension `time`.
        store: a folder that keeps finished runs, so that the same call computes only what is
            missing. A few stored runs are computed again, and the store is refused if they or the
            arguments have changed.
        client: a `dask.distributed.Client`, to run on its cluster.
        workers: the number of threads. By default one for each core.
        progress: whether to show a progress bar, or its label. By default one is shown at a
            terminal and in a live notebook.

    Returns:
        An xarray dataset with a variable for each measure, over the swept names and `run`. Its
        coordinates `seed`, `ended`, `ended_at` and `failure` describe each run. A failed run is
        NaN, and is counted in a warning.

    Example:
        >>> options = dict(size=5, duration=3, runs=3, measures=[sl.measure.polarisation])
        >>> table = sl.sweep(sl.models.Vicsek(), {"noise": [10, 90]}, **options)
        >>> table.polarisation.dims, table.polarisation.shape
        (('noise', 'run'), (2, 3))
    """
    planned = plan(**locals())
    bar = _bar(progress, planned.table.seeds.size, int(np.count_nonzero(planned.table.ended)))
    with bar, contextlib.closing(planned.fill()) as filling:
        for finished in filling:
            bar.update(finished)
    if (planned.table.ended == "failed").all():
        raise RuntimeError(f"Every run failed. The first: {planned.table.failure.flat[0]}")
    if failures := planned.table.failures():
        warnings.warn(failures, RuntimeWarning, stacklevel=3)
    return planned.dataset()


def plan(model: Model, over: Points, **options: Any) -> Plan:
    """Check `sweep`'s arguments, and any store."""
    given = inspect.signature(sweep).bind(model, over, **options)
    given.apply_defaults()
    options = given.arguments
    options["measures"] = recording.named(options["measures"])
    options["seed"] = checks.count("seed", options["seed"], at_least=0)
    options["window"] = _window(options["window"], options["duration"], options["average"])
    job = Job(**{f.name: options[f.name] for f in dataclasses.fields(Job) if f.name in options})
    executor = Executor(options["workers"], options["client"])
    return Plan(job, over, options["runs"], executor, options["store"])


def _window(
    window: tuple[float, float] | None, duration: float, average: bool
) -> tuple[float, float] | None:
    if window is None:
        if not average:
            raise ValueError(
                "average=False keeps the samples of a window: pass window=(first, last)"
            )
        return None
    if np.shape(window) != (2,):
        raise ValueError(f"window must be (first, last), but got {window!r}")
    duration = checks.number("duration", duration, at_least=0)
    first = checks.number("window's first time", window[0], at_least=0, at_most=duration)
    return first, checks.number("window's last time", window[1], at_least=first, at_most=duration)


def _bar(progress: bool | str | None, total: int, done: int) -> tqdm.tqdm:
    watched = sys.stderr.isatty() or machine.live_notebook() or "SWARMLAB_PROGRESS" in os.environ
    bar = importlib.import_module("tqdm.notebook") if machine.live_notebook() else tqdm
    return bar.tqdm(
        total=total,
        initial=done,
        desc=progress if isinstance(progress, str) else None,
        disable=not (progress if isinstance(progress, bool) else watched),
        unit="run",
        leave=False,
        smoothing=0,
        mininterval=1 if sys.stderr.isatty() or machine.live_notebook() else 5,
        delay=0 if progress is True or machine.live_notebook() else 1,
    )
