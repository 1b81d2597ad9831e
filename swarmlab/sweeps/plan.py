"""A sweep that has been checked, and that fills in its results run by run."""

import contextlib
import functools
import itertools
from collections.abc import Generator, Iterator, Sequence

import numpy as np
import xarray as xr

from swarmlab.core import checks
from swarmlab.core.parameters import check_name, flattened
from swarmlab.simulation.arguments import check_model
from swarmlab.sweeps.executors import Executor
from swarmlab.sweeps.jobs import Job, Outcome, Run
from swarmlab.sweeps.points import Points, expand, seeds
from swarmlab.sweeps.results import Results, check_room
from swarmlab.sweeps.store.cache import Cache, Index
from swarmlab.system.atomic import PathLike

_OF_A_RUN = {"run", "seed", "run_seed", "ended", "ended_at", "failure"}  # the dataset's coordinates
_FEWEST_TO_BATCH = 64  # a batch has a program of its own, which fewer runs would not repay
_ALIKE_FAILURES = 4  # after so many, a sweep with a wrong name in a measure stops


class Plan:
    """The points, seeds and results of one sweep, starting with those in the store.

    Attributes:
        notice: a line on why the store's results are not used, or nothing.
    """

    def __init__(
        self, job: Job, over: Points, runs: int, executor: Executor, store: PathLike | None = None
    ) -> None:
        check_model(job.model)
        runs = checks.count("runs", runs, at_least=1)
        self.points, sizes, coords = expand(over, runs)
        _check_names(job, list(self.points[0]), set(coords))
        for name, (declared, _) in flattened(job.model).items():
            if name in self.points[0] and declared.unit:
                coords[name] = (*coords[name], {"units": declared.unit})
        self._shares = []
        for point in self.points:  # a point that cannot run is refused before any run
            simulation = job.setup(point, 0)
            self._shares.append(job.share_of_a_batch(simulation))
            if not job.average:
                check_room(len(self.points) * runs, len(job.stops(simulation)) * len(job.measures))
        attrs = simulation.attrs(job.model) | {"seed": job.options.seed} | job.particulars()
        attrs["duration"] = job.options.duration
        swept = job.swept_options(self.points[0])
        self._attrs = {name: value for name, value in attrs.items() if name not in swept}
        seeds_from = functools.cache(lambda seed: seeds(seed, runs))
        each = [seeds_from(int(point.get("seed", job.options.seed))) for point in self.points]
        self.results = Results(sizes, coords, np.array(each))
        self.job, self._executor = job, executor
        self._cache = None if store is None else Cache(store, job, self.points, self._attrs)
        self.notice = self._cache.notice if self._cache else ""
        self._failed: list[Outcome] = []  # the first few
        self._take_stored()

    def dataset(self) -> xr.Dataset:
        """The results so far."""
        return self.results.dataset(self._attrs)

    def fill(self) -> Generator[int, None, None]:
        """Compute the missing runs, and yield how many have newly finished.

        It raises `RuntimeError` if they all fail, or as soon as it is clear that they will.
        """
        cache, results = self._cache, self.results
        finished = self._executor.map(self.job.outcomes, self._missing())
        with contextlib.ExitStack() as stack:
            stack.callback(finished.close)
            if cache:
                stack.callback(cache.folder.flush)
            for done in finished:
                new = [(index, outcome) for index, outcome in done if not results.ended[index]]
                for index, outcome in new:
                    results.add(index, outcome)
                    if cache:
                        cache.add(index, int(results.seeds[index]), outcome)
                    self._watch(outcome)
                yield len(new)
                if cache and cache.folder.due:
                    cache.folder.flush()
                    yield self._take_stored()
        if (results.ended == "failed").all() and not results.values:  # a ramp keeps early stages
            raise self._error(f"Every run failed. The first: {results.failure.flat[0]}")

    def _watch(self, outcome: Outcome) -> None:
        """Stop early if a measure has a wrong name, which would fail every run."""
        if outcome.failure and len(self._failed) < _ALIKE_FAILURES:
            self._failed.append(outcome)
            alike = sum(one.typo and one.failure == outcome.failure for one in self._failed)
            if alike == _ALIKE_FAILURES and set(self.results.ended.flat) == {"", "failed"}:
                stopped = "Every run so far has failed in the same way, so the sweep was stopped"
                raise self._error(f"{stopped}: {outcome.failure}")

    def _error(self, message: str) -> RuntimeError:
        error = RuntimeError(message)
        if self._failed:  # its traceback is text, since it may come from another process
            error.add_note(self._failed[0].trace)
        return error

    def _missing(self) -> Iterator[dict[Index, Run]]:
        """The runs that are still to be computed, in batches that each make one task."""
        places: Sequence[int] = range(len(self.points))
        runs: Sequence[int] = range(self.results.seeds.shape[1])
        if self._cache:  # processes that share a store take their own orders, and seldom overlap
            shuffled = np.random.default_rng().permutation
            places, runs = shuffled(len(places)).tolist(), shuffled(len(runs)).tolist()
        batch: dict[Index, Run] = {}
        filled, is_worth_it = 0.0, np.count_nonzero(self.results.ended == "") >= _FEWEST_TO_BATCH
        for index in itertools.product(places, runs):
            share = self._shares[index[0]] if is_worth_it else 1.0
            if batch and filled + share > 1:
                yield batch
                batch, filled = {}, 0.0
            if not self.results.ended[index]:
                batch[index] = self.points[index[0]], int(self.results.seeds[index])
                filled += share
        if batch:
            yield batch

    def _take_stored(self) -> int:
        taken = 0
        for index, outcome in self._cache.take() if self._cache else ():
            if index[1] < self.results.seeds.shape[1] and not self.results.ended[index]:
                self.results.add(index, outcome)
                taken += 1
        return taken


def _check_names(job: Job, swept: list[str], coordinates: set[str]) -> None:
    for name in swept:
        check_name(job.model, name, "size", "dt", "seed")
        other_uses = {"size", *_OF_A_RUN} if job.average else {"size", "time", *_OF_A_RUN}
        if name in job.model.parameters() and name in other_uses:
            raise ValueError(
                f"{type(job.model).__name__}'s parameter {name!r} cannot be swept, because a sweep "
                f"has a {name!r} of its own. Give the parameter another name."
            )
    if clash := job.measures.keys() & (coordinates | _OF_A_RUN):
        raise ValueError(f"The name {clash.pop()!r} is taken: pass measures={{'a name': function}}")
