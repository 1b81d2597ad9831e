"""Many runs of a model, over a grid or a list of parameter values."""

import contextlib
import warnings
from typing import Any

import numpy as np
import xarray as xr

from swarmlab.core.model import Model
from swarmlab.core.parameters import describe
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation.compiling.digest import digest
from swarmlab.simulation.measuring import Measures, by_name
from swarmlab.simulation.options import RunOptions, Start
from swarmlab.sweeps.executors import Executor
from swarmlab.sweeps.jobs import Job
from swarmlab.sweeps.plan import Plan
from swarmlab.sweeps.points import Points, expand, without_rounding
from swarmlab.system.atomic import PathLike
from swarmlab.system.progress import bar, tell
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
    measures: Measures,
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
            model's parameters, `size`, `dt` and `seed` can be swept.
        start, size, dimension, duration, dt: as in `simulate`.
        save_every: the time between the frames that a measure is given. By default there are about
            100, in the run or in its `window`.
        seed: decides each run's own seed, together with its number. Run k has the same seed at
            every point, and the first has this one. For independent points, sweep "seed" too.
        graph, method, tolerance, unwrapped: as in `simulate`.
        measures: a list of functions of a run, or a dict of them by name. Each is averaged over
            individuals. If it is over time, its last value is taken.
        runs: the number of runs at each point.
        window: `(first, last)` times after the start. Measures are then given the frames between
            those, and are averaged over time.
        average: False keeps the samples in the window, along a dimension `time`.
        store: a folder that keeps finished runs, so that the same call computes only what is
            missing. After any change to what goes into the runs, they are computed afresh.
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
    options = RunOptions(
        start, size, dimension, duration, dt, save_every, seed, graph, method, tolerance, unwrapped
    )
    job = Job(model, options, by_name(measures), window, average)
    return completed(Plan(job, over, runs, Executor(workers, client), store), progress)


def sweep_independently(model: Model, over: Points, seed: int, **options: Any) -> xr.Dataset:
    """`sweep`, with a seed for each point that is drawn from `seed` and the point's values."""
    points, sizes, coords = expand(over)
    texts = [[seed, *map(describe, without_rounding(point).values())] for point in points]
    seeded = [
        one | {"seed": int(digest(text)[:15], 16)} for one, text in zip(points, texts, strict=True)
    ]
    table = sweep(model, seeded, **options).assign_attrs(seed=seed)
    if "point" in sizes:
        return table
    places = xr.DataArray(np.arange(len(points)).reshape(list(sizes.values())), dims=list(sizes))
    labels = {name: (*coords[name], table[name].attrs) for name in sizes}
    return table.drop_vars(["point", *sizes]).isel(point=places).assign_coords(labels)


def completed(plan: Plan, progress: bool | str | None) -> xr.Dataset:
    """Compute all of a plan's runs, and warn of any that failed."""
    results = plan.results
    if plan.notice:
        tell(plan.notice)
    shown = bar(progress, results.seeds.size, int(np.count_nonzero(results.ended)))
    with shown, contextlib.closing(plan.fill()) as filling:
        for finished in filling:
            shown.update(finished)
    if failures := results.failures():
        warnings.warn(failures, RuntimeWarning, stacklevel=4)
    return plan.dataset()
