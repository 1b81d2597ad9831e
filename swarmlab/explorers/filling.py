"""The thread that fills in a panel's sweep, and gives way as soon as it is cancelled."""

import dataclasses
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError

from swarmlab.core.model import Model
from swarmlab.simulation.options import RunOptions
from swarmlab.sweeps.jobs import Job
from swarmlab.sweeps.points import Point

_SETTLE_SECONDS = 0.15  # a slider that is being dragged restarts the sweep many times
_SECONDS_BETWEEN_COUNTS = 0.4


@dataclasses.dataclass(frozen=True)
class _CancellableJob(Job):
    """All of a survey's Python goes through `at`, so that is where it can be cut short."""

    cancel: threading.Event = dataclasses.field(default_factory=threading.Event)

    def at(self, point: Point) -> tuple[Model, RunOptions]:
        if self.cancel.is_set():
            raise CancelledError
        return super().at(point)


class Filling:
    """One attempt at a sweep. `work` is called on a new thread, with this object."""

    def __init__(self, job: Job, work: Callable[["Filling"], None], settle: bool) -> None:
        self.cancel = threading.Event()
        self.job = _CancellableJob(**vars(job), cancel=self.cancel)
        self._counted_at = time.monotonic()
        self.thread = threading.Thread(target=self._run, args=(work, settle), daemon=True)

    def _run(self, work: Callable[["Filling"], None], settle: bool) -> None:
        if not self.cancel.wait(_SETTLE_SECONDS if settle else 0):
            work(self)

    def check(self) -> None:
        """Raise `CancelledError` if the sweep is no longer wanted."""
        if self.cancel.is_set():
            raise CancelledError

    def count_is_due(self) -> bool:
        """Whether it is time to tell the reader again how many runs are done."""
        due = time.monotonic() > self._counted_at + _SECONDS_BETWEEN_COUNTS
        if due:
            self._counted_at = time.monotonic()
        return due
