"""A sweep in passes, from coarse to fine, that computes no run twice."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from swarmlab.explorers import code
from swarmlab.sweeps.executors import Executor
from swarmlab.sweeps.jobs import Job
from swarmlab.sweeps.plan import Plan
from swarmlab.sweeps.points import Point, Points
from swarmlab.system import machine

Grid = dict[str, list[Any]]


@dataclasses.dataclass(frozen=True)
class Pass:
    """One whole sweep, over some of the points. `total` is the count of runs in the last pass."""

    job: Job
    points: list[Point]
    runs: int
    total: int

    @property
    def grid(self) -> Grid:
        """The values that each name takes."""
        return {name: sorted({point[name] for point in self.points}) for name in self.points[0]}

    @property
    def over(self) -> Points:
        """The points as `sweep` takes them: as a grid, unless that would hold refused ones."""
        return self.grid if _points(self.grid) == self.points else self.points

    def code(self) -> str:
        """The call of `sweep` that gives this pass's numbers."""
        job = self.job
        given = code.keywords(job.options, window=job.window, runs=self.runs, measures=job.measures)
        lines = [f"    {argument}," for argument in ["model", repr(self.over), *given]]
        return code.script(job.model, ["table = sl.sweep(", *lines, ")"])


def spread(low: float, high: float, count: int, reusing: Iterable[float] = ()) -> list[Any]:
    """Evenly spaced values, which are whole numbers if the ends are.

    Any that is within rounding of one in `reusing` becomes that one, so its runs are reused.
    """
    values = np.array([float(f"{value:.12g}") for value in np.linspace(low, high, count)])
    if isinstance(low, int):
        values = values.round().astype(int)
    for old in reusing:
        values[np.abs(values - old) <= 1e-9 * (high - low)] = old
    return np.unique(values).tolist()


def _points(grid: Grid) -> list[Point]:
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def passes(job: Job, grid: Grid, runs: int) -> Iterator[Pass]:
    """Passes that halve the spacing of the grid, and then double the runs.

    They leave out the points that the model refuses, and spread the grid over what remains. Each
    is worked out only when it is wanted, since trying all the points of a map takes a second.
    """
    count = max(map(len, grid.values()))
    check_some_allowed(job, grid)
    left = {name: _allowed_range(job, grid, name) for name in grid}
    if left != grid:
        grid = {name: spread(row[0], row[-1], count, row) for name, row in left.items()}
    across = 3
    while across < count:
        coarse = {
            name: [row[k] for k in spread(0, len(row) - 1, across)] for name, row in grid.items()
        }
        if points := list(_allowed(job, coarse)):
            yield Pass(job, points, 1, total=len(_points(grid)) * runs)
        across = 2 * across - 1  # a new value between each two
    points, so_far = list(_allowed(job, grid)), 1
    while so_far < runs:
        yield Pass(job, points, so_far, total=len(points) * runs)
        so_far *= 2
    yield Pass(job, points, runs, total=len(points) * runs)


def _allowed(job: Job, grid: Grid) -> Iterator[Point]:
    """The grid's points at which the model can run."""
    for point in _points(grid):
        try:
            job.setup(point, 0)
        except ValueError:
            continue
        yield point


def _allowed_range(job: Job, grid: Grid, name: str) -> list[Any]:
    """The values of one name, from the first to the last at which the model can run at all."""

    def refused(value: Any) -> bool:
        return not any(_allowed(job, grid | {name: [value]}))

    from_first = list(itertools.dropwhile(refused, grid[name]))
    return list(itertools.dropwhile(refused, from_first[::-1]))[::-1]


def check_some_allowed(job: Job, grid: Grid) -> None:
    """Raise the model's reason, if it can run at no point of the grid."""
    if not any(_allowed(job, grid)):
        job.setup(_points(grid)[0], 0)


def tables(
    todo: Iterable[Pass], store: str | None, progress: Callable[[int, int], None]
) -> Iterator[tuple[Pass, xr.Dataset, str]]:
    """Compute some passes. Yield the finest so far, with its table and a sentence on its failures.

    That is whenever a wait begins, and at the end. `progress` is told how many runs are done, and
    of how many. The passes share their runs through the `store`.
    """
    executor = Executor(max(machine.cores() - 1, 1))  # one core is left for the flock and the page
    finest = failure = None
    for one in todo:
        plan = Plan(one.job, one.over, one.runs, executor, store)
        done = int(np.count_nonzero(plan.results.ended))
        if finest and done < plan.results.ended.size:
            yield finest
        try:
            with contextlib.closing(plan.fill()) as filling:
                for finished in filling:
                    done += finished
                    progress(done, one.total)
        except RuntimeError as error:  # every run failed, but those of a finer pass may not
            failure = error
        else:
            finest, failure = (one, plan.dataset(), plan.results.failures()), None
    if failure is not None:
        raise failure
    assert finest is not None
    yield finest
