"""Spreading a sweep's runs over threads. Compiled steps release the GIL."""

import concurrent.futures as futures
import itertools
import threading
from collections.abc import Generator, Iterable

from swarmlab.engines.jobs import Job, Outcome, Point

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
