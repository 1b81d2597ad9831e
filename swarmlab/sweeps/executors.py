"""Spreading a sweep's runs over threads, or over a Dask cluster."""

import concurrent.futures as futures
import contextlib
import functools
import itertools
import os
import pickle
import threading
from collections.abc import Generator, Iterable
from typing import Any

from swarmlab.sweeps.jobs import Job, Outcome, Point

Task = tuple[tuple[int, int], Point, int]  # (point's index, run's number), point, seed
Done = Generator[list[tuple[tuple[int, int], Outcome]], None, None]
POLL_SECONDS = 0.25


def on_threads(job: Job, tasks: Iterable[Task], workers: int) -> Done:
    """Yield the runs that have finished, several times a second. Closing it cancels the rest."""
    cancel, waiting = threading.Event(), iter(tasks)
    pending: dict[futures.Future[Outcome], tuple[int, int]] = {}
    pool = futures.ThreadPoolExecutor(workers, "swarmlab")
    try:
        while True:
            for index, point, seed in itertools.islice(waiting, 4 * workers - len(pending)):
                pending[pool.submit(job.run, point, seed, cancel)] = index
            if not pending:
                return
            done, _ = futures.wait(pending, POLL_SECONDS, futures.FIRST_COMPLETED)
            yield [(pending.pop(future), future.result()) for future in done]
    finally:
        cancel.set()
        pool.shutdown(cancel_futures=True)


def on_cluster(job: Job, tasks: Iterable[Task], client: Any) -> Done:
    """The same on a Dask cluster, which itself repeats the runs of a worker that dies."""
    if not hasattr(client, "nthreads"):
        raise TypeError(f"client must be a dask.distributed.Client, but got {client!r}")
    import distributed

    from swarmlab.sweeps.serialise import dumps

    waiting = iter(tasks)
    pending: dict[Any, tuple[int, int]] = {}
    # A task, unlike scattered data, can be run again if the worker that holds its result is lost.
    shared = client.submit(bytes, dumps(job), pure=False)
    try:
        while True:
            room = max(8 * sum(client.nthreads().values()), 16) - len(pending)
            for index, point, seed in itertools.islice(waiting, max(room, 0)):
                pending[client.submit(_run, shared, dumps(point), seed, pure=False)] = index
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


def _run(job: bytes, point: bytes, seed: int) -> Outcome:
    import distributed

    # XLA starts a thread for each of the machine's cores, which spin on those of other workers.
    if (worker := distributed.get_worker()).nanny:  # so the process is this worker's own
        os.environ.setdefault("PJRT_NPROC", str(worker.state.nthreads))
    return _unpacked(job).run(pickle.loads(point), seed)


def _result(future: Any) -> Outcome:
    import distributed

    try:
        return future.result()
    except distributed.KilledWorker as error:
        return Outcome({}, "failed", float("nan"), f"KilledWorker: {error}")
