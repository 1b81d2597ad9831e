"""A sweep that has been checked, and that fills in its results run by run."""

import contextlib
import warnings
from collections.abc import Generator, Iterator

import numpy as np
import xarray as xr

from swarmlab.core import checks
from swarmlab.core.parameters import check_name, flattened
from swarmlab.simulation.arguments import check_model
from swarmlab.sweeps.executors import Executor, Task
from swarmlab.sweeps.identity import Identity
from swarmlab.sweeps.jobs import Job, Outcome
from swarmlab.sweeps.points import Points, expand
from swarmlab.sweeps.results import Results, check_room
from swarmlab.sweeps.store.resume import Resumption
from swarmlab.system.atomic import PathLike

_OF_A_RUN = {"run", "seed", "ended", "ended_at", "failure"}  # the dataset's own coordinates
_TRIALS = 4  # the first runs, which also try out the measures


class Plan:
    """The points, seeds and results of one sweep, starting with those in the store `folder`."""

    def __init__(
        self, job: Job, over: Points, runs: int, executor: Executor, folder: PathLike | None = None
    ) -> None:
        check_model(job.model)
        runs = checks.count("runs", runs, at_least=1)
        self.points, sizes, coords = expand(over, runs)
        _check_names(job, list(self.points[0]), set(coords))
        for name, (declared, _) in flattened(job.model).items():
            if name in self.points[0] and declared.unit:
                coords[name] = (*coords[name], {"units": declared.unit})
        for point in self.points:
            setup = job.setup(point, 0)
            samples = len(job.stops(setup))
            if not job.average:
                check_room(len(self.points) * runs, samples * len(job.measures))
        self._attrs = setup.attrs(job.model) | {"seed": job.options.seed} | job.particulars()
        self._attrs["duration"] = job.options.duration
        if "dt" in job.swept_options(self.points[0]):
            del self._attrs["dt"]
        self.job, self._executor, self._resumed = job, executor, None
        if folder is None:
            identities = [Identity.of(job, point) for point in self.points]
        else:
            self._resumed = Resumption(folder, job, self.points, self._attrs, executor)
            identities = self._resumed.identities
        seeds = np.array([one.seeds(range(runs)) for one in identities], np.int64)
        self.results = Results(sizes, coords, seeds)
        self._failed: list[Outcome] = []  # the first few
        self._warned: set[str] = set()
        self._take_stored()

    def dataset(self) -> xr.Dataset:
        """The results so far."""
        return self.results.dataset(self._attrs)

    def fill(self) -> Generator[int, None, None]:
        """Compute the missing runs, and yield how many have newly finished.

        It raises `RuntimeError` if they all fail, or as soon as it is clear that they will.
        """
        resumed, results = self._resumed, self.results
        batches = self._executor.run(self.job, self._missing())
        with contextlib.ExitStack() as stack:
            stack.callback(batches.close)
            if resumed:
                stack.callback(resumed.store.flush)
            for batch in batches:
                new = [(index, outcome) for index, outcome in batch if not results.ended[index]]
                for index, outcome in new:
                    results.add(index, outcome)
                    if resumed:
                        resumed.add(index, int(results.seeds[index]), outcome)
                    self._watch(outcome)
                yield len(new)
                if resumed and resumed.store.due:
                    resumed.store.flush()
                    yield self._take_stored()
        if (results.ended == "failed").all() and not results.values:  # a ramp keeps early stages
            raise self._error(f"Every run failed. The first: {results.failure.flat[0]}")

    def _watch(self, outcome: Outcome) -> None:
        """Speak up early about a measure that cannot give what was meant."""
        for name in set(outcome.need_frames) - self._warned:
            self._warned.add(name)
            warnings.warn(
                f"The measure {name} combines several frames, but was given only the first and the "
                "last, so its values are probably wrong. Pass save_every= to give it more. If "
                "those two are what you want, pass save_every=duration.",
                RuntimeWarning,
                stacklevel=6,
            )
        if outcome.failure and len(self._failed) < _TRIALS:
            self._failed.append(outcome)
            alike = sum(one.typo and one.failure == outcome.failure for one in self._failed)
            if alike == _TRIALS and set(self.results.ended.flat) == {"", "failed"}:
                stopped = "Every run so far has failed in the same way, so the sweep was stopped"
                raise self._error(f"{stopped}: {outcome.failure}")

    def _error(self, message: str) -> RuntimeError:
        error = RuntimeError(message)
        if self._failed:  # its traceback is text, since it may come from another process
            error.add_note(self._failed[0].trace)
        return error

    def _missing(self) -> Iterator[Task]:
        """Each point's first run, and then each one's second, and so on."""
        seeds, handed_out = self.results.seeds, 0
        # Processes that share a store each take their own order, so that they seldom overlap.
        shuffled = np.random.default_rng().permutation if self._resumed else range
        for number in shuffled(seeds.size):
            run, place = divmod(int(number), len(self.points))
            index = place, run
            if not self.results.ended[index]:
                yield Task(index, self.points[place], int(seeds[index]), handed_out < _TRIALS)
                handed_out += 1

    def _take_stored(self) -> int:
        taken = 0
        for index, outcome in self._resumed.take() if self._resumed else ():
            if index[1] < self.results.seeds.shape[1] and not self.results.ended[index]:
                self.results.add(index, outcome)
                taken += 1
        return taken


def _check_names(job: Job, swept: list[str], coordinates: set[str]) -> None:
    for name in swept:
        check_name(job.model, name, "size", "dt")
        other_uses = {"size", *_OF_A_RUN} if job.average else {"size", "time", *_OF_A_RUN}
        if name in job.model.parameters() and name in other_uses:
            raise ValueError(
                f"{type(job.model).__name__}'s parameter {name!r} cannot be swept, because a sweep "
                f"has a {name!r} of its own. Give the parameter another name."
            )
    if clash := job.measures.keys() & (coordinates | _OF_A_RUN):
        raise ValueError(f"The name {clash.pop()!r} is taken: pass measures={{'a name': function}}")
