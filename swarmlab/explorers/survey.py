"""A sweep in passes, from coarse to fine, that computes no run twice."""

import contextlib
import dataclasses
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from swarmlab.core.parameters import flattened
from swarmlab.explorers import code
from swarmlab.sweeps.executors import Done, Executor, Index, Task
from swarmlab.sweeps.jobs import Job, Outcome
from swarmlab.sweeps.plan import Plan
from swarmlab.sweeps.points import Point, Points
from swarmlab.system import machine

Grid = dict[str, list[Any]]
Known = dict[tuple[str, int], Outcome]  # by a text for the model, and the run's seed
_MOST_KNOWN = 50_000


@dataclasses.dataclass(frozen=True)
class Pass:
    """One whole sweep, over some of a survey's points."""

    job: Job
    points: list[Point]
    runs: int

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

    Any that is within rounding of one in `reusing` becomes that one, and so has its seeds.
    """
    values = np.linspace(low, high, count)
    if isinstance(low, int):
        values = values.round().astype(int)
    for old in reusing:
        values[np.abs(values - old) <= 1e-9 * (high - low)] = old
    return np.unique(values).tolist()


def _points(grid: Grid) -> list[Point]:
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def passes(job: Job, grid: Grid, runs: int, cancel: threading.Event) -> list[Pass]:
    """Passes that halve the spacing of the grid, and then double the runs.

    They leave out the points that the model refuses, and spread the grid over what remains.
    """
    count = max(map(len, grid.values()))
    points = _allowed(job, grid, cancel)
    left = Pass(job, points, runs).grid
    if left != grid:
        grid = {name: spread(row[0], row[-1], count, row) for name, row in left.items()}
        points = _allowed(job, grid, cancel)
    result, across = [Pass(job, points, 1)], 3
    while across < count:
        kept = {
            name: {row[k] for k in spread(0, len(row) - 1, across)} for name, row in grid.items()
        }
        if coarse := [one for one in points if all(one[name] in kept[name] for name in kept)]:
            result.insert(-1, Pass(job, coarse, 1))
        across = 2 * across - 1  # a new value between each two
    while result[-1].runs < runs:
        result.append(Pass(job, points, min(2 * result[-1].runs, runs)))
    return result


def _allowed(job: Job, grid: Grid, cancel: threading.Event) -> list[Point]:
    points = []
    for point in allowed(job, grid):
        points.append(point)
        if cancel.is_set():
            break
    return points


def allowed(job: Job, grid: Grid) -> Iterator[Point]:
    """The grid's points at which the model can run. If there is none, it raises the reason."""
    points, refusals = _points(grid), []
    for point in points:
        try:
            job.setup(point, 0)
        except ValueError as error:
            refusals.append(error)
        else:
            yield point
    if len(refusals) == len(points):
        raise refusals[0]


class _Remembering(Executor):
    """Computes only the runs that are not known."""

    def __init__(self, known: Known, job: Job, point: Point) -> None:
        super().__init__(max(machine.cores() - 1, 1))  # one core is left for the flock and the page
        # A seed stands for a run's point and number. This text stands for all else that can change.
        values = {k: value for k, (_, value) in flattened(job.model).items() if k not in point}
        self._known, self._model = known, job.setup(point, 0).signature() + code.source(values)

    def knows(self, seed: int) -> bool:
        return (self._model, int(seed)) in self._known

    def run(self, job: Job, tasks: Iterable[Task]) -> Done:
        old: list[tuple[Index, Outcome]] = []
        new: dict[Index, Task] = {}
        for task in tasks:
            if outcome := self._known.get((self._model, task.seed)):
                old.append((task.place, outcome))
            else:
                new[task.place] = task
        yield old
        with contextlib.closing(super().run(job, new.values())) as batches:
            for batch in batches:
                for place, outcome in batch:
                    if outcome.is_lasting:
                        self._known[self._model, new[place].seed] = outcome
                yield batch


def tables(
    todo: list[Pass], known: Known, cancel: threading.Event, progress: Callable[[int], None]
) -> Iterator[tuple[Pass, xr.Dataset, str]]:
    """Compute some passes. Yield the finest so far, with its table and a sentence on its failures.

    That is whenever a wait begins, and at the end. `progress` is told how many runs are done.
    """
    if len(known) > _MOST_KNOWN:
        known.clear()
    job, finest = todo[0].job, None
    executor = _Remembering(known, job, todo[0].points[0])
    for one in todo:
        plan, done = Plan(job, one.over, one.runs, executor), 0
        if finest and not all(map(executor.knows, plan.results.seeds.flat)):
            yield finest
        try:
            with contextlib.closing(plan.fill()) as filling:
                for finished in filling:
                    if cancel.is_set():
                        return
                    done += finished
                    progress(done)
        except RuntimeError:  # every run failed, but those of a finer pass may not
            if one is todo[-1]:
                raise
        else:
            finest = one, plan.dataset(), plan.results.failures()
    assert finest is not None
    yield finest
