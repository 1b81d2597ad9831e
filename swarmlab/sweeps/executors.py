"""Spreading a sweep's runs over threads, or over a Dask cluster."""

import concurrent.futures as futures
import contextlib
import dataclasses
import functools
import itertools
import os
import pickle
import threading
import uuid
from collections.abc import Generator, Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from swarmlab.core import checks
from swarmlab.sweeps.budget import Budget
from swarmlab.sweeps.jobs import Job, Outcome
from swarmlab.sweeps.points import Point
from swarmlab.system import machine

if TYPE_CHECKING:
    import distributed

Index = tuple[int, int]  # a point's place, and a run's number
Done = Generator[list[tuple[Index, Outcome]], None, None]
POLL_SECONDS = 0.25


class Task(NamedTuple):
    """One run to compute. The last three are the arguments of `Job.run`."""

    place: Index
    point: Point
    seed: int
    trial: bool = False


class Executor:
    """Where runs are computed: on a Dask client's cluster, or else on this many threads."""

    def __init__(
        self, workers: int | None = None, client: "distributed.Client | None" = None
    ) -> None:
        if client is not None and not hasattr(client, "nthreads"):
            raise TypeError(f"client must be a dask.distributed.Client, but got {client!r}")
        self.client = client
        if client is None:
            count = machine.cores() if workers is None else workers
            self._threads = checks.count("workers", count, at_least=1)

    def run(self, job: Job, tasks: Iterable[Task]) -> Done:
        """Yield the runs that have finished, several times a second. Closing cancels the rest."""
        if self.client is None:
            return _on_threads(job, tasks, self._threads)
        return _on_cluster(job, tasks, self.client)

    def outcomes(self, job: Job, runs: Sequence[tuple[Point, int]]) -> list[Outcome]:
        """The outcome at each point and seed, in order."""
        tasks = [Task((k, 0), point, seed) for k, (point, seed) in enumerate(runs)]
        with contextlib.closing(self.run(job, tasks)) as batches:
            finished = dict(itertools.chain.from_iterable(batches))
        return [finished[task.place] for task in tasks]


def _on_threads(job: Job, tasks: Iterable[Task], workers: int) -> Done:
    def run(task: Task) -> Outcome:
        with memory.shared():
            return job.run(task.point, task.seed, task.trial, cancel)

    memory = Budget(machine.memory())
    cancel, waiting = threading.Event(), iter(tasks)
    pending: dict[futures.Future[Outcome], Index] = {}
    pool = futures.ThreadPoolExecutor(workers, "swarmlab")
    try:
        while True:
            for task in itertools.islice(waiting, 4 * workers - len(pending)):
                pending[pool.submit(run, task)] = task.place
            if not pending:
                return
            done, _ = futures.wait(pending, POLL_SECONDS, futures.FIRST_COMPLETED)
            yield [(pending.pop(future), future.result()) for future in done]
    finally:
        cancel.set()
        pool.shutdown(cancel_futures=True)


def _on_cluster(job: Job, tasks: Iterable[Task], client: "distributed.Client") -> Done:
    """Dask itself repeats the runs of a worker that dies."""
    import distributed

    from swarmlab.sweeps.serialise import dumps

    waiting = iter(tasks)
    pending: dict[distributed.Future, Index] = {}
    # A task, unlike scattered data, can be run again if the worker that holds its result is lost.
    # A worker keeps the job's signatures, and the random name ties them to this sweep alone.
    named = uuid.uuid4(), dataclasses.replace(job, signatures={})
    shared = client.submit(bytes, dumps(named), pure=False)
    try:
        while True:
            room = max(8 * sum(client.nthreads().values()), 16) - len(pending)
            for task in itertools.islice(waiting, max(room, 0)):
                pending[client.submit(_run, shared, dumps(task), pure=False)] = task.place
            if not pending:
                return
            with client.as_current(), contextlib.suppress(TimeoutError):  # wait needs a default
                distributed.wait(list(pending), POLL_SECONDS)
            done = [future for future in pending if future.done()]
            yield [(pending.pop(future), _result(future)) for future in done]
    finally:
        if pending and client.status == "running":
            client.cancel(list(pending))


_unpacked = functools.lru_cache(4)(pickle.loads)
_budget_of = functools.cache(Budget)  # so that a worker's threads share one


def _run(job: bytes, task: bytes) -> Outcome:
    import distributed

    worker = distributed.get_worker()
    allotted = worker.identity()
    # XLA starts a thread for each of the machine's cores, which spin on those of other workers.
    if worker.nanny:  # so the process is this worker's own
        os.environ.setdefault("PJRT_NPROC", str(allotted["nthreads"]))
    _, point, seed, trial = pickle.loads(task)
    with _budget_of(allotted["memory_limit"] or machine.memory()).shared():
        return _unpacked(job)[1].run(point, seed, trial)


def _result(future: "distributed.Future") -> Outcome:
    import distributed

    try:
        return future.result()
    except distributed.KilledWorker as error:
        return Outcome({}, "failed", float("nan"), f"KilledWorker: {error}")
