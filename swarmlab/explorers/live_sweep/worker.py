"""The thread that fills in a panel's sweep, and gives way as soon as it is cancelled."""

import dataclasses
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import NamedTuple

import xarray as xr
from matplotlib.axes import Axes

from swarmlab.core.model import Model
from swarmlab.explorers.live_sweep import progressive_sweep
from swarmlab.explorers.live_sweep.progressive_sweep import Grid, Pass
from swarmlab.explorers.widgets.charts import chart
from swarmlab.explorers.widgets.picture import themed
from swarmlab.simulation.options import RunOptions
from swarmlab.sweeps.jobs import Job
from swarmlab.sweeps.points import Point

_SETTLE_SECONDS = 0.15  # a slider that is being dragged restarts the sweep many times
_SECONDS_BETWEEN_COUNTS = 0.4


@dataclasses.dataclass(frozen=True)
class _CancellableJob(Job):
    """All of a sweep's Python goes through `at`, so that is where it can be cut short."""

    cancel: threading.Event = dataclasses.field(default_factory=threading.Event)

    def at(self, point: Point) -> tuple[Model, RunOptions]:
        if self.cancel.is_set():
            raise CancelledError
        return super().at(point)


class Drawn(NamedTuple):
    """A finished pass, with its table, its picture and a sentence on any runs that failed."""

    of: Pass
    table: xr.Dataset
    svg: str
    ax: Axes
    failures: str


class Listeners(NamedTuple):
    """Whom a worker tells. It holds the `lock` as it does, so a cancelled one shows nothing."""

    lock: threading.RLock
    counted: Callable[[int, int], None]
    drawn: Callable[[Drawn], None]
    failed: Callable[[Exception], None]


class Worker:
    """One attempt at a sweep, on a thread of its own."""

    def __init__(
        self, job: Job, grid: Grid, runs: int, measure: str, store: str, listeners: Listeners
    ) -> None:
        self.cancel = threading.Event()
        job = _CancellableJob(**vars(job), cancel=self.cancel)
        self._passes = progressive_sweep.passes(job, grid, runs)
        self._names, self._measure, self._store = list(grid), measure, store
        self._listeners, self._counted_at = listeners, time.monotonic()

    def start(self, settle: bool) -> None:
        """Begin at once or, if a slider may still be moving, in a moment."""
        self.thread = threading.Thread(target=self._run, args=(settle,), daemon=True)
        self.thread.start()

    def _run(self, settle: bool) -> None:
        if self.cancel.wait(_SETTLE_SECONDS if settle else 0):
            return
        try:
            tables = progressive_sweep.tables(self._passes, self._store, self._progress)
            for one, table, failures in tables:
                figure, ax = chart(table[self._measure], self._names)
                self._tell(self._listeners.drawn, Drawn(one, table, themed(figure), ax, failures))
        except Exception as error:
            self._tell(self._listeners.failed, error)

    def _progress(self, done: int, total: int) -> None:
        if done < total and time.monotonic() > self._counted_at + _SECONDS_BETWEEN_COUNTS:
            self._counted_at = time.monotonic()
            self._tell(self._listeners.counted, done, total)
        if self.cancel.is_set():
            raise CancelledError

    def _tell(self, listener: Callable[..., None], *news: object) -> None:
        with self._listeners.lock:
            if not self.cancel.is_set():
                listener(*news)
