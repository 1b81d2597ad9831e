"""Running the papers' notebooks, and putting their results in place."""

import os
import shutil
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any, TextIO

import papermill

from swarmlab.core import checks
from swarmlab.reproduce import kernel, overrides, records, report, shipped
from swarmlab.system import machine
from swarmlab.system.atomic import write_text
from swarmlab.system.version import __version__

_PAPER_BYTES = 2 * 10**9  # ample for a quick notebook
_PUBLISHING = threading.Lock()  # the report reads every paper's folder


def figures(
    papers: list[str],
    profile: str,
    seed: int,
    given: list[tuple[str, str]],
    output: Path,
    scheduler: str = "",
) -> bool:
    """Run each paper's notebook and rewrite the report. Return whether all of them succeeded."""
    papers = [
        checks.choice("paper", paper, shipped.papers()) for paper in papers or shipped.papers()
    ]
    seed = checks.count("seed", seed, at_least=0)
    notebooks = {paper: shipped.NOTEBOOKS / f"{paper}.ipynb" for paper in papers}
    values = overrides.parse(given, notebooks)
    if scheduler:
        _check_cluster(scheduler)
    output = output.expanduser().resolve()
    output.mkdir(parents=True, exist_ok=True)
    # A quick notebook spends much of its time on one core, compiling and drawing, so several run
    # side by side. A full one keeps every core busy.
    together = min(len(notebooks), 2 * machine.cores(), machine.memory() // _PAPER_BYTES)
    together = 1 if profile == "full" else max(together, 1)
    env = {"SWARMLAB_SCHEDULER": scheduler}
    if together > 1:  # an idle thread of XLA or BLAS spins, on a core that another notebook needs
        env |= {name: os.environ.get(name, "1") for name in ("PJRT_NPROC", "OPENBLAS_NUM_THREADS")}
    if profile == "full" or (sys.stderr.isatty() and together == 1):
        env["SWARMLAB_PROGRESS"] = "1"
    began, cancel = time.perf_counter(), threading.Event()

    def run(number: int, paper: str) -> bool:
        left = _time_left(list(notebooks), number, time.perf_counter() - began)
        _say(f"{paper}: running the {profile} profile" + left * (profile == "full"))
        try:
            summary = _reproduce(
                notebooks[paper], profile, seed, values[paper], output, env, cancel
            )
        except (papermill.PapermillException, RuntimeError) as error:
            if not cancel.is_set():
                _say(f"{paper} failed. Its earlier figures are kept.\n{_brief(error)}", sys.stderr)
            return False
        _say(f"{paper}: {summary}")
        return True

    pool = ThreadPoolExecutor(together)
    try:
        succeeded = list(pool.map(run, range(len(notebooks)), notebooks))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        cancel.set()
        pool.shutdown()
    if any(succeeded):
        _say(f"Report: {output / 'figures' / profile / 'index.html'}")
    return all(succeeded)


def _say(line: str, stream: TextIO | None = None) -> None:
    print(line + "\n", end="", file=stream, flush=True)  # in one piece, so that lines do not mix


def _time_left(papers: list[str], done: int, seconds: float) -> str:
    """From each paper's usual time, scaled by how the finished ones went, unless they resumed."""
    minutes = [shipped.published(paper).get("full_minutes", 0) for paper in papers]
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


def _reproduce(
    notebook: Path,
    profile: str,
    seed: int,
    values: dict[str, Any],
    output: Path,
    env: dict[str, str],
    cancel: threading.Event,
) -> str:
    """Run one notebook in a staging folder, and only then replace that paper's results."""
    paper, began = notebook.stem, time.perf_counter()
    stores = output / "data" / "stores" / paper / f"seed-{seed}"
    resumed = profile == "full" and stores.exists()
    env = env | {"SWARMLAB_STORES": str(stores) * (profile == "full")}
    with tempfile.TemporaryDirectory(prefix=".staging-", dir=output) as name:
        staging = Path(name)
        managed = {"profile": profile, "seed": seed, "output": name}
        kernel.execute(notebook, values | managed, env, cancel)
        path = staging / "figures" / profile / paper / "record.json"
        if not path.exists():
            raise RuntimeError("The notebook did not end with paper.summary()")
        record: records.Record = records.read(path) | {
            "seconds": round(time.perf_counter() - began, 1),
            "resumed": resumed,
            "overrides": values,
            "versions": {
                "swarmlab": __version__,
                "JAX": version("jax"),
                "Python": sys.version.split()[0],
            },
        }
        write_text(path, records.text(record))
        with _PUBLISHING:
            for kind in ("data", "figures"):
                target = output / kind / profile / paper
                target.parent.mkdir(parents=True, exist_ok=True)
                if target.exists():
                    shutil.move(target, staging / f"earlier-{kind}")
                shutil.move(staging / kind / profile / paper, target)
            report.write(output / "figures" / profile)
    tally = ", ".join(f"{n} {verdict}" for verdict, n in report.tally(record["claims"]).items())
    return f"{len(record['figures'])} figures; {tally}; {record['seconds']:.0f} s"


def _brief(error: Exception) -> str:
    if not isinstance(error, papermill.PapermillExecutionError):
        return f"  {type(error).__name__}: {error}"
    opening = error.source.strip().splitlines()[0]
    message = "\n  ".join(f"{error.ename}: {error.evalue}".splitlines()[:5])
    return f"  In cell {error.exec_count}, which begins: {opening}\n  {message}"
