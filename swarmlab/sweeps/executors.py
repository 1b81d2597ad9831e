"""Spreading a sweep's runs over threads, or over a Dask cluster."""

import concurrent.futures as futures
import contextlib
import functools
import itertools
import os
import pickle
import threading
import uuid
from collections.abc import Callable, Generator, Iterable
from typing import TYPE_CHECKING, Any

from swarmlab.core import checks
from swarmlab.sweeps.budget import Budget
from swarmlab.sweeps.jobs import Outcome, Run
from swarmlab.system import machine

if TYPE_CHECKING:
    import distributed

Task = dict[Any, Run]  # some runs, each under a label of the caller's
Done = Generator[list[tuple[Any, Any]], None, None]
Work = Callable[[list[Run], threading.Event | None], list[Any]]
POLL_SECONDS = 0.25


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

    def map(self, work: Work, tasks: Iterable[Task]) -> Done:
        """Do some work on each task's runs, which gives a result for each run.

        Several times a second, it yields the labels and results of those that have finished.
        Closing it cancels the rest.
        """
        if self.client is None:
            return _on_threads(work, tasks, self._threads)
        return _on_cluster(work, tasks, self.client)


def _on_threads(work: Work, tasks: Iterable[Task], workers: int) -> Done:
    def run(task: Task) -> list[tuple[Any, Any]]:
        with memory.shared():
            return list(zip(task, work(list(task.values()), cancel), strict=True))

    memory = Budget(machine.memory())
    cancel, waiting = threading.Event(), iter(tasks)
    pending: set[futures.Future[list[tuple[Any, Any]]]] = set()
    pool = futures.ThreadPoolExecutor(workers, "swarmlab")
    try:
        while True:
            for task in itertools.islice(waiting, 4 * workers - len(pending)):
                pending.add(pool.submit(run, task))
            if not pending:
                return
            done, pending = futures.wait(pending, POLL_SECONDS, futures.FIRST_COMPLETED)
            yield [pair for future in done for pair in future.result()]
    finally:
        cancel.set()
        pool.shutdown(cancel_futures=True)


def _on_cluster(work: Work, tasks: Iterable[Task], client: "distributed.Client") -> Done:
    """Dask itself repeats the runs of a worker that dies."""
    import distributed

    from swarmlab.sweeps.serialise import dumps

    waiting = iter(tasks)
    pending: dict[distributed.Future, Task] = {}
    # Each task carries the work, so that none waits to fetch it from a worker that has died.
    # A worker keeps the work for the next task, and the random name ties it to this sweep alone.
    packed = dumps((uuid.uuid4(), work))
    try:
        while True:
            room = max(8 * sum(client.nthreads().values()), 16) - len(pending)
            for task in itertools.islice(waiting, max(room, 0)):
                pending[client.submit(_run, packed, dumps(list(task.values())), pure=False)] = task
            if not pending:
                return
            with client.as_current(), contextlib.suppress(TimeoutError):  # wait needs a default
                distributed.wait(list(pending), POLL_SECONDS)
            done = [future for future in pending if future.done()]
            yield [pair for future in done for pair in _results(future, pending.pop(future))]
    finally:
        if pending and client.status == "running":
            client.cancel(list(pending))


_unpacked = functools.lru_cache(4)(pickle.loads)
_budget_of = functools.cache(Budget)  # so that a worker's threads share one


def _run(work: bytes, runs: bytes) -> list[Any]:
    import distributed

    worker = distributed.get_worker()
    allotted = worker.identity()
    # XLA starts a thread for each of the machine's cores, which spin on those of other workers.
    if worker.nanny:  # so the process is this worker's own
        os.environ.setdefault("PJRT_NPROC", str(allotted["nthreads"]))
    with _budget_of(allotted["memory_limit"] or machine.memory()).shared():
        return _unpacked(work)[1](pickle.loads(runs), None)


def _results(future: "distributed.Future", task: Task) -> list[tuple[Any, Any]]:
    import distributed

    try:
        return list(zip(task, future.result(), strict=True))
    except distributed.KilledWorker as error:
        failed = Outcome({}, "failed", float("nan"), f"KilledWorker: {error}")
        return [(label, failed) for label in task]
