"""What this process has to work with: cores, memory and an audience."""

import contextlib
import os
import sys
from pathlib import Path

import psutil


def cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def memory() -> int:
    """The machine's memory in bytes, or the container's limit if that is lower."""
    total = psutil.virtual_memory().total
    with contextlib.suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total


def must_fit(needed: float, what: str, advice: str) -> None:
    """Refuse, before allocating, anything larger than half the memory."""
    if needed > 2**27 and needed > memory() / 2:
        raise ValueError(
            f"{what} would take {needed / 1e9:,.1f} GB, and the limit is half of this "
            f"machine's memory, {memory() / 2e9:.1f} GB. {advice}"
        )


def live_notebook() -> bool:
    """Whether a person is at a notebook. papermill, nbval and nbconvert forbid input."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    kernel = getattr(shell, "kernel", None)
    return kernel is not None and bool(kernel.get_parent().get("content", {}).get("allow_stdin"))
