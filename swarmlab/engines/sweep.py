"""Many runs of a model, over a grid or a list of parameter values."""

import contextlib
import dataclasses
import inspect
import os
import sys
import warnings
from collections.abc import Generator
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from swarmlab.core import checks, machine
from swarmlab.core.model import Model
from swarmlab.core.parameters import flattened
from swarmlab.engines import attention, recording
from swarmlab.engines.jobs import Job
from swarmlab.engines.setup import Start, check_model
from swarmlab.engines.table import Points, Table, expand
from swarmlab.engines.workers import on_threads
from swarmlab.neighbours.graph import Graph

_RESERVED = ("seed", "ended", "ended_at", "failure")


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
    workers: int | None = None,
    progress: bool | str | None = None,
) -> xr.Dataset:
    """Measure `runs` runs at each point. The arguments up to `tolerance` are `simulate`'s.

    The result has a variable for each measure, over the swept names and `run`. Its coordinates
    `seed`, `ended`, `ended_at` and `failure` describe each run. A failed run is NaN.

    Args:
        over: a grid, `{"spacing": [1, 5], "size": [30, 100]}`, or a list of points,
            `[{"spacing": 1, "size": 30}, ...]`, which gives the one dimension `point`.
        measures: a list of functions of a run, or a dict of them by name. Each is averaged over
            individuals, and taken at the last frame.
        window: `(first, last)` times after the start. Measures are then sampled every
            `save_every` (by default 100 times) while running, and averaged.
        average: False keeps the samples in the window, along a dimension `time`.
        workers: the number of threads. By default one for each core.
        progress: whether to show a progress bar, or its label. By default one is shown at a
            terminal and in a live notebook.
    """
    planned = plan(**locals())
    with (
        _bar(progress, planned.table.seeds.size) as bar,
        contextlib.closing(planned.fill()) as filling,
    ):
        for finished in filling:
            bar.update(finished)
    if (planned.table.ended == "failed").all():
        raise RuntimeError(f"Every run failed. The first: {planned.table.failure.flat[0]}")
    if failures := planned.table.failures():
        warnings.warn(failures, RuntimeWarning, stacklevel=2)
    return planned.dataset()


def plan(model: Model, over: Points, **options: Any) -> "Plan":
    """Check `sweep`'s arguments, without running anything."""
    given = inspect.signature(sweep).bind(model, over, **options)
    given.apply_defaults()
    options = given.arguments
    options["measures"] = recording.named(options["measures"])
    options["seed"] = checks.count("seed", options["seed"], at_least=0)
    options["window"] = _window(options["window"], options["duration"], options["average"])
    job = Job(**{field.name: options[field.name] for field in dataclasses.fields(Job)})
    return Plan(job, over, options["runs"], options["workers"])


class Plan:
    """A sweep that has been checked, and that fills its table run by run."""

    def __init__(self, job: Job, over: Points, runs: int, workers: int | None) -> None:
        check_model(job.model)
        runs = checks.count("runs", runs, at_least=1)
        self.job = job
        self.workers = checks.count(
            "workers", machine.cores() if workers is None else workers, at_least=1
        )
        self.points, sizes, coords = expand(over)
        declared = flattened(job.model)
        for name in self.points[0]:
            checks.choice(
                "parameter", name, dict.fromkeys([*job.model.parameters(), *declared, "size"])
            )
            if name in declared and declared[name][0].unit:
                coords[name] = (*coords[name], {"units": declared[name][0].unit})
        if clash := job.measures.keys() & {*coords, *_RESERVED}:
            raise ValueError(
                f"The name {clash.pop()!r} is taken: pass measures={{'a name': function}}"
            )
        total = len(self.points) * runs
        machine.must_fit(
            200.0 * total, f"The results of {total:,} runs", "Use fewer runs or points."
        )
        for point in self.points:
            run, _ = job.setup(point, 0)
            attention.searching(run.model, run.state, run.fixed)
        self.attrs = run.attrs(job.model) | {"seed": job.seed, "duration": run.duration}
        self.labels = [job.label(point) for point in self.points]
        seeds = [[job.seed_of(label, number) for number in range(runs)] for label in self.labels]
        self.table = Table(sizes, coords, np.array(seeds, np.int64))

    def fill(self) -> Generator[int, None, None]:
        """Compute the runs, all points in turn, and yield how many have newly finished."""
        seeds = self.table.seeds
        tasks = (
            ((p, r), self.points[p], int(seeds[p, r])) for r, p in np.ndindex(seeds.shape[::-1])
        )
        with contextlib.closing(on_threads(self.job, tasks, self.workers)) as batches:
            for batch in batches:
                for index, outcome in batch:
                    self.table.add(index, outcome)
                yield len(batch)

    def dataset(self) -> xr.Dataset:
        """The results so far."""
        return self.table.dataset(self.attrs)


def _window(window: Any, duration: float, average: bool) -> tuple[float, float] | None:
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


def _bar(progress: bool | str | None, total: int) -> tqdm:
    watched = sys.stderr.isatty() or machine.live_notebook() or "SWARMLAB_PROGRESS" in os.environ
    return tqdm(
        total=total,
        desc=progress if isinstance(progress, str) else None,
        disable=not (progress if isinstance(progress, bool) else watched),
        unit="run",
        leave=False,
        smoothing=0,
        mininterval=1,
        delay=0 if progress is True else 1,
    )
