"""The committed quick profile through the command line: a first run, and a second."""

import contextlib
import os
import subprocess
import sys

from tests.benchmarks.timing import RELEASE, checkout, peak, report

COMMAND = [sys.executable, "-m", "swarmlab", "figures"]


def variables(folder):
    """The cache gets its own folder, or its `swarmlab/` would be the package's."""
    return {"XDG_CACHE_HOME": f"{folder}/cache", "PYTHONPATH": folder}


@contextlib.contextmanager
def fresh(commit):
    """Work in a checkout that has no compiled code."""
    with checkout(commit) as folder, contextlib.chdir(folder):
        os.environ.update(variables(folder))
        yield


def cpu_seconds(process):
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime


def beside_the_release():
    """Both run at once, since a shared machine's speed drifts in the minutes that each takes."""
    with contextlib.ExitStack() as checkouts:
        processes = []
        for commit in ("HEAD", RELEASE):
            folder = checkouts.enter_context(checkout(commit))
            env = os.environ | variables(folder)
            processes.append(
                subprocess.Popen(COMMAND, cwd=folder, env=env, stdout=subprocess.DEVNULL)
            )
        ours, theirs = map(cpu_seconds, processes)
    detail = f"{ours:.0f} s against {theirs:.0f} s"
    report(f"All papers, quick: CPU time over {RELEASE}'s", ours / theirs, detail, at_most=1)


beside_the_release()
with fresh("HEAD"):
    first, memory = peak(COMMAND)
    report("All papers, quick: seconds", first, f"{memory:.2f} GB", at_most=300)
    report("A second run: time over the first", peak(COMMAND)[0] / first, at_most=0.5)
