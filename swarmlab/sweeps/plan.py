"""A sweep that has been checked, and that fills its table run by run."""

import contextlib
import sys
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np
import xarray as xr

from swarmlab.core import checks
from swarmlab.core.parameters import describe, flattened, identifying
from swarmlab.simulation import rules
from swarmlab.simulation.fingerprint import fingerprint
from swarmlab.simulation.setup import check_model
from swarmlab.sweeps import executors, store
from swarmlab.sweeps.jobs import Job
from swarmlab.sweeps.table import Points, Table, expand, labels
from swarmlab.system import machine
from swarmlab.system.atomic import PathLike

# Raise this when a change to the engines changes their numbers, so that old stores are not resumed.
REVISION = 2
_RESERVED = ("seed", "ended", "ended_at", "failure")


class Plan:
    """The points, seeds and results of one sweep."""

    def __init__(self, job: Job, over: Points, runs: int) -> None:
        check_model(job.model)
        runs = checks.count("runs", runs, at_least=1)
        self._job = job
        self._points, sizes, coords = expand(over)
        declared = flattened(job.model)
        for name in self._points[0]:
            checks.choice(
                "parameter", name, dict.fromkeys([*job.model.parameters(), *declared, "size"])
            )
            if name in declared and declared[name][0].unit:
                coords[name] = (*coords[name], {"units": declared[name][0].unit})
        if clash := job.measures.keys() & {*coords, *_RESERVED}:
            raise ValueError(
                f"The name {clash.pop()!r} is taken: pass measures={{'a name': function}}"
            )
        total = len(self._points) * runs
        machine.must_fit(
            200.0 * total, f"The results of {total:,} runs", "Use fewer runs or points."
        )
        for point in self._points:
            self._run, _ = job.setup(point, 0)
            rules.searching(self._run.model, self._run.state, self._run.fixed)
        self._attrs = self._run.attrs(job.model) | {
            "seed": job.seed,
            "duration": self._run.duration,
        }
        texts = [job.label(point) for point in self._points]
        seeds = np.fromiter((job.seed_of(text, r) for text in texts for r in range(runs)), np.int64)
        self.table = Table(sizes, coords, seeds.reshape(-1, runs))
        self._store: store.Store | None = None
        self._keys: list[str] = []

    def dataset(self) -> xr.Dataset:
        """The results so far."""
        return self.table.dataset(self._attrs)

    def open(self, folder: PathLike) -> int:
        """Keep finished runs in a store. Take those that it has, and return how many."""
        self._store = store.Store(folder, self._determinants(), self._attrs)
        self._keys = [
            fingerprint([self._job.label(p), identifying(self._job.model_at(p))])
            for p in self._points
        ]
        return self._take_stored()

    def fill(self, threads: int | None = None, client: Any = None) -> Generator[int, None, None]:
        """Compute the missing runs, and yield how many have newly finished."""
        if client is None:
            count = checks.count(
                "workers", machine.cores() if threads is None else threads, at_least=1
            )
            batches = executors.on_threads(self._job, self._missing(), count)
        else:
            batches = executors.on_cluster(self._job, self._missing(), client)
        with contextlib.ExitStack() as stack:
            stack.callback(batches.close)
            if self._store:
                stack.callback(self._store.flush)
            for batch in batches:
                new = [(index, outcome) for index, outcome in batch if not self.table.ended[index]]
                for index, outcome in new:
                    self.table.add(index, outcome)
                    if self._store:
                        self._store.add(self._about(index), outcome)
                yield len(new)
                if self._store and self._store.due:
                    self._store.flush()
                    yield self._take_stored()

    def _missing(self) -> Iterator[executors.Task]:
        """Every point's first run, then the second. Processes that share a store each shuffle."""
        seeds = self.table.seeds
        for number in (
            np.random.default_rng().permutation(seeds.size) if self._store else range(seeds.size)
        ):
            run, point = divmod(int(number), len(seeds))
            if not self.table.ended[point, run]:
                yield (point, run), self._points[point], int(seeds[point, run])

    def _about(self, index: tuple[int, int]) -> store.Record:
        point = {name: labels([value]).item() for name, value in self._points[index[0]].items()}
        return {
            "key": self._keys[index[0]],
            "point": point,
            "run": index[1],
            "seed": int(self.table.seeds[index]),
        }

    def _take_stored(self) -> int:
        assert self._store
        places: dict[str, list[int]] = {}
        for point, key in enumerate(self._keys):
            places.setdefault(key, []).append(point)
        taken = 0
        for record in self._store.unread():
            for point in places.get(record["key"], ()):
                if (
                    record["run"] < self.table.seeds.shape[1]
                    and not self.table.ended[point, record["run"]]
                ):
                    self.table.add((point, record["run"]), store.outcome(record))
                    taken += 1
        return taken

    def _determinants(self) -> dict[str, Any]:
        job, run, swept = self._job, self._run, sorted(self._points[0])
        python = f"Python {sys.version_info.major}.{sys.version_info.minor}"
        values = {
            name: value
            for name, (_, value) in flattened(job.model).items()
            if value is not None and name.partition(".")[0] in identifying(job.model)
        } | {"size": run.state.size}
        return (
            {
                "the model": type(job.model).__name__,
                "the model's code": f"{fingerprint(type(job.model))} ({python})",
            }
            | {f"measure {name}": fingerprint(measure) for name, measure in job.measures.items()}
            | {
                f"parameter {name}": describe(value)
                if isinstance(value, int | float | str)
                else fingerprint(value)
                for name, value in values.items()
                if not any(name == one or name.startswith(f"{one}.") for one in swept)
            }
            | {
                "the swept names": swept,
                "seed": job.seed,
                "dt": run.dt,
                "duration": run.duration,
                "method": list(run.method),
                "dimension": run.state.dimension,
                "start": None if job.start is None else fingerprint(job.start),
                "graph": None if job.graph is None else fingerprint(run.fixed),
                "save_every": None if job.save_every is None else float(job.save_every),
                "window": job.window,
                "average": bool(job.average),
                "the engines' revision": REVISION,
            }
        )
