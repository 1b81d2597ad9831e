"""A sweep that has been checked, and that fills its table run by run."""

import contextlib
from collections.abc import Generator, Iterator

import numpy as np
import xarray as xr

from swarmlab.core import checks
from swarmlab.core.parameters import check_name, flattened
from swarmlab.simulation import rules
from swarmlab.simulation.arguments import check_model
from swarmlab.sweeps.executors import Executor, Task
from swarmlab.sweeps.jobs import Job
from swarmlab.sweeps.store.resume import Resumption
from swarmlab.sweeps.table import Points, Table, expand
from swarmlab.system.atomic import PathLike

_RESERVED = ("seed", "ended", "ended_at", "failure")


class Plan:
    """The points, seeds and results of one sweep, starting with those in the store `folder`."""

    def __init__(
        self, job: Job, over: Points, runs: int, executor: Executor, folder: PathLike | None
    ) -> None:
        check_model(job.model)
        runs = checks.count("runs", runs, at_least=1)
        self._points, sizes, coords = expand(over, runs)
        declared = flattened(job.model)
        for name in self._points[0]:
            check_name(job.model, name, "size", "dt")
            if name in declared and declared[name][0].unit:
                coords[name] = (*coords[name], {"units": declared[name][0].unit})
        if clash := job.measures.keys() & {*coords, *_RESERVED}:
            raise ValueError(
                f"The name {clash.pop()!r} is taken: pass measures={{'a name': function}}"
            )
        for point in self._points:
            run, _ = job.setup(point, 0)
            rules.searching(run.model, run.state, run.fixed)
        self._attrs = run.attrs(job.model) | {"seed": job.seed, "duration": run.duration}
        if job.sweeps_dt(self._points[0]):
            del self._attrs["dt"]
        self._job, self._executor, self._resumed = job, executor, None
        if folder is not None:
            self._resumed = Resumption(folder, job, self._points, self._attrs, executor)
            self._job = job = self._resumed.job
        texts = [job.label(point) for point in self._points]
        seeds = np.fromiter((job.seed_of(text, r) for text in texts for r in range(runs)), np.int64)
        self.table = Table(sizes, coords, seeds.reshape(-1, runs))
        self._take_stored()

    def dataset(self) -> xr.Dataset:
        """The results so far."""
        return self.table.dataset(self._attrs)

    def fill(self) -> Generator[int, None, None]:
        """Compute the missing runs, and yield how many have newly finished."""
        resumed, batches = self._resumed, self._executor.run(self._job, self._missing())
        with contextlib.ExitStack() as stack:
            stack.callback(batches.close)
            if resumed:
                stack.callback(resumed.store.flush)
            for batch in batches:
                new = [(index, outcome) for index, outcome in batch if not self.table.ended[index]]
                for index, outcome in new:
                    self.table.add(index, outcome)
                    if resumed:
                        resumed.add(index, int(self.table.seeds[index]), outcome)
                yield len(new)
                if resumed and resumed.store.due:
                    resumed.store.flush()
                    yield self._take_stored()

    def _missing(self) -> Iterator[Task]:
        """Every point's first run, then the second. Processes that share a store each shuffle."""
        seeds, rng = self.table.seeds, np.random.default_rng()
        for number in rng.permutation(seeds.size) if self._resumed else range(seeds.size):
            run, point = divmod(int(number), len(seeds))
            if not self.table.ended[point, run]:
                yield (point, run), self._points[point], int(seeds[point, run])

    def _take_stored(self) -> int:
        taken = 0
        for index, outcome in self._resumed.take() if self._resumed else ():
            if index[1] < self.table.seeds.shape[1] and not self.table.ended[index]:
                self.table.add(index, outcome)
                taken += 1
        return taken
