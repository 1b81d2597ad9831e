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
from swarmlab.reproduce.runner.job import Job
from swarmlab.reproduce.runner.progress import say
from swarmlab.reproduce.runner.stamps import Stamp
from swarmlab.system import machine

_PAPER_BYTES = 2 * 10**9  # ample for a quick notebook


def checked(
    due: list[Stamp], names: list[str], given: list[tuple[str, str]], scheduler: str
) -> list[Job]:
    """The jobs for the papers that are due, once the files and values of all `names` are sound."""
    notebooks = {name: overrides.read(papers.notebook(name)) for name in names}
    values = overrides.parse(given, notebooks)
    for stamp in due:
        checks.count("seed", stamp.seed, at_least=0)
        papers.published(stamp.paper)
    if scheduler:
        _check_cluster(scheduler)
    return [Job(stamp, notebooks[stamp.paper], values[stamp.paper]) for stamp in due]


def run(jobs: list[Job], scheduler: str) -> list[bool]:
    """Run the jobs, say how each went, and return which succeeded."""
    minutes = [papers.published(job.paper)["full_minutes"] for job in jobs]
    # A quick notebook spends much of its time on one core, compiling and drawing, so several run
    # side by side. A full one keeps every core busy.
    full = jobs[0].profile == "full"
    together = min(len(jobs), 2 * machine.cores(), machine.memory() // _PAPER_BYTES)
    together = 1 if full else max(together, 1)
    env = {"SWARMLAB_SCHEDULER": scheduler}
    if together > 1:  # an idle thread of XLA or BLAS spins, on a core that another notebook needs
        env |= {name: os.environ.get(name, "1") for name in ("PJRT_NPROC", "OPENBLAS_NUM_THREADS")}
    if sys.stderr.isatty():
        env["SWARMLAB_PROGRESS"] = "1"
    began, cancel = time.perf_counter(), threading.Event()

    def one(number: int, job: Job) -> bool:
        left = _time_left(minutes, number, time.perf_counter() - began) * full
        say(f"{job.paper}: running the {job.profile} profile of {papers.shown(job.source)}{left}")
        try:
            record = job.run(env, cancel)
        except kernel.NotebookError as error:
            if not cancel.is_set():
                kept = f"\n  The notebook up to there is {papers.shown(job.failed)}"
                message = f"{job.paper} failed. Its earlier figures are kept.\n  {error}"
                say(message + kept * job.failed.exists(), sys.stderr)
            return False
        tally = [f"{count} {name}" for name, count in verdicts.tally(record["claims"]).items()]
        drawn = f"{len(record['figures'])} figure" + "s" * (len(record["figures"]) != 1)
        say(f"{job.paper}: {drawn}; {', '.join(tally) or 'no claims'}; {record['seconds']:.0f} s")
        return True

    pool = ThreadPoolExecutor(together)
    try:
        return list(pool.map(one, range(len(jobs)), jobs))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        cancel.set()
        pool.shutdown()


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
