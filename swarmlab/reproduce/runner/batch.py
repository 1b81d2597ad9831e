"""Running several papers, side by side where that pays."""

import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from swarmlab.core import checks
from swarmlab.reproduce import papers
from swarmlab.reproduce.claims import verdicts
from swarmlab.reproduce.runner import kernel, overrides
from swarmlab.reproduce.runner.paper_run import PaperRun
from swarmlab.reproduce.runner.progress import say
from swarmlab.reproduce.runner.stamps import Stamp
from swarmlab.system import machine

_PAPER_BYTES = 2 * 10**9  # ample for a quick notebook


def checked(
    due: list[Stamp], names: list[str], given: list[tuple[str, str]], scheduler: str
) -> list[PaperRun]:
    """The runs for the papers that are due, once the files and values of all `names` are sound."""
    notebooks = {name: overrides.read(papers.notebook(name)) for name in names}
    values = overrides.parse(given, notebooks)
    for stamp in due:
        checks.count("seed", stamp.seed, at_least=0)
        papers.published(stamp.paper)
    if scheduler:
        _check_cluster(scheduler)
    return [PaperRun(stamp, notebooks[stamp.paper], values[stamp.paper]) for stamp in due]


def run(runs: list[PaperRun], scheduler: str) -> list[bool]:
    """Run the papers, say how each went, and return which succeeded."""
    minutes = [papers.published(one.paper)["full_minutes"] for one in runs]
    # A quick notebook spends much of its time on one core, compiling and drawing, so several run
    # side by side. A full one keeps every core busy.
    full = runs[0].profile == "full"
    together = min(len(runs), 2 * machine.cores(), machine.memory() // _PAPER_BYTES)
    together = 1 if full else max(together, 1)
    env = {"SWARMLAB_SCHEDULER": scheduler}
    if together > 1:  # an idle thread of XLA or BLAS spins, on a core that another notebook needs
        env |= {name: os.environ.get(name, "1") for name in ("PJRT_NPROC", "OPENBLAS_NUM_THREADS")}
    if sys.stderr.isatty():
        env["SWARMLAB_PROGRESS"] = "1"
    began, cancel = time.perf_counter(), threading.Event()

    def attempt(number: int, one: PaperRun) -> bool:
        left = _time_left(minutes, number, time.perf_counter() - began) if full else ""
        say(f"{one.paper}: running the {one.profile} profile of {papers.shown(one.source)}{left}")
        try:
            record = one.run(env, cancel)
        except kernel.NotebookError as error:
            if not cancel.is_set():
                say(_failure(one, error), sys.stderr)
            return False
        tally = [f"{count} {name}" for name, count in verdicts.tally(record["claims"]).items()]
        drawn = "1 figure" if len(record["figures"]) == 1 else f"{len(record['figures'])} figures"
        say(f"{one.paper}: {drawn}; {', '.join(tally) or 'no claims'}; {record['seconds']:.0f} s")
        return True

    pool = ThreadPoolExecutor(together)
    try:
        return list(pool.map(attempt, range(len(runs)), runs))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        cancel.set()
        pool.shutdown()


def _failure(one: PaperRun, error: Exception) -> str:
    message = f"{one.paper} failed."
    if one.failed.with_name("record.json").exists():
        message += " Its earlier figures are kept."
    message += f"\n  {error}"
    if one.failed.exists():
        message += f"\n  The notebook up to there is {papers.shown(one.failed)}"
    return message


def _time_left(minutes: list[float], done: int, seconds: float) -> str:
    """From each paper's usual time, scaled by how the finished ones went, unless they resumed."""
    pace = seconds / 60 / sum(minutes[:done]) if sum(minutes[:done]) else 0
    left = sum(minutes[done:]) * (pace if pace > 0.25 else 1)
    return f"; about {max(left, 1):.0f} min left in all" if left else ""


def _check_cluster(address: str) -> None:
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "--scheduler needs the cluster extra: python -m pip install 'dask[distributed]'"
        ) from None
    distributed.Client(address, timeout=10).close()
