"""Running several papers, side by side where that pays."""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

from tqdm import tqdm

from swarmlab.core import checks
from swarmlab.reproduce import papers
from swarmlab.reproduce.claims import verdicts
from swarmlab.reproduce.runner import kernel, overrides
from swarmlab.reproduce.runner.paper_run import PaperRun, Request
from swarmlab.system import machine

_PAPER_BYTES = 2 * 10**9  # ample for a quick notebook


def figures(
    names: list[str], given: list[tuple[str, str]], request: Request, scheduler: str = ""
) -> bool:
    """Run the papers, or by default all, once their files and values are sound.

    Returns:
        Whether they all succeeded.
    """
    checks.count("seed", request.seed, at_least=0)
    notebooks = {name: overrides.read(papers.notebook(name)) for name in names or papers.names()}
    values = overrides.parse(given, notebooks)
    runs = [PaperRun(name, notebook, values[name], request) for name, notebook in notebooks.items()]
    if scheduler:
        _check_cluster(scheduler)
    succeeded = _run(runs, request.profile, scheduler)
    reports = [one.results.parent for one, done in zip(runs, succeeded, strict=True) if done]
    for folder in dict.fromkeys(reports):
        print(f"Report: {folder / 'index.html'}")
    return all(succeeded)


def _run(runs: list[PaperRun], profile: str, scheduler: str) -> list[bool]:
    """Run the papers, say how each went, and return which succeeded."""
    # A quick notebook spends much of its time on one core, compiling and drawing, so several run
    # side by side. A full one keeps every core busy.
    together = min(len(runs), 2 * machine.cores(), machine.memory() // _PAPER_BYTES)
    together = 1 if profile == "full" else max(together, 1)
    env = {"SWARMLAB_SCHEDULER": scheduler}
    if together > 1:  # an idle thread of XLA or BLAS spins, on a core that another notebook needs
        env |= {name: os.environ.get(name, "1") for name in ("PJRT_NPROC", "OPENBLAS_NUM_THREADS")}
    cancel = threading.Event()

    def attempt(one: PaperRun) -> bool:
        tqdm.write(_opening(one, profile))
        try:
            record = one.run(env, cancel)
        except kernel.NotebookError as error:
            if not cancel.is_set():
                tqdm.write(_failure(one, error), sys.stderr)
            return False
        tally = [f"{count} {name}" for name, count in verdicts.tally(record["claims"]).items()]
        drawn = "1 figure" if len(record["figures"]) == 1 else f"{len(record['figures'])} figures"
        outcome = f"{drawn}; {', '.join(tally) or 'no claims'}; {record['seconds']:.0f} s"
        tqdm.write(f"{one.paper}: {outcome}")
        return True

    pool = ThreadPoolExecutor(together)
    try:
        return list(pool.map(attempt, runs))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        cancel.set()
        pool.shutdown()


def _opening(one: PaperRun, profile: str) -> str:
    line = f"{one.paper}: running the {profile} profile of {papers.shown(one.source)}"
    if one.changes:
        line += f", as a variation in {', '.join(one.changes)}"
    if profile == "full" and (minutes := papers.published(one.paper)["full_minutes"]):
        line += f", which takes about {minutes:g} min on two cores"
    return line


def _failure(one: PaperRun, error: Exception) -> str:
    message = f"{one.paper} failed."
    if one.failed.with_name("record.json").exists():
        message += " Its earlier figures are kept."
    message += f"\n  {error}"
    if one.failed.exists():
        message += f"\n  The notebook up to there is {papers.shown(one.failed)}"
    return message


def _check_cluster(address: str) -> None:
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "--scheduler needs the cluster extra: python -m pip install 'dask[distributed]'"
        ) from None
    distributed.Client(address, timeout=10).close()
