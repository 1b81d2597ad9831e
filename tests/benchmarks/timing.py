"""Timing beside a peer, and saying whether a target was met."""

import contextlib
import os
import subprocess
import tempfile
import time

RELEASE = "b1e3b9c"  # the peer, where nothing else does the same work


def seconds(call):
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def race(*calls, rounds=5):
    """The best time of each call, taken in turns so that all meet the same machine."""
    times = [[seconds(call) for call in calls] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def report(what, value, detail="", *, at_least=None, at_most=None):
    target = ""
    if at_least is not None:
        target = f"target ≥ {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        target = f"target ≤ {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    print(f"{what:<62}{value:>9.3g}  {target:<22}{detail}", flush=True)


@contextlib.contextmanager
def checkout(commit):
    """A folder with the project as it was at a commit, and so with no kernel compiled."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def peak(command):
    """A command's seconds, and the peak memory in GB of its largest process (Linux)."""
    began = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    assert status == 0, command
    return time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e9
