"""What this process has to work with: cores, memory and an audience."""

import contextlib
import math
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

import psutil

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_this_thread = threading.local()


def cores() -> int:
    """The number of cores that this process may use, under its affinity and any CPU quota."""
    counts = [len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1]
    for group in _cgroups("cpu"):
        # Version 2 of cgroups has the quota and its period in one file, and version 1 in two.
        match _numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period]:
                counts.append(math.ceil(quota / period))
    return min(counts)


def memory() -> int:
    """The bytes that this process may use: the machine's, or less under a cgroup or a ulimit."""
    limits = [psutil.virtual_memory().total]
    for group in _cgroups("memory"):
        limits += _numbers(group, "memory.max", "memory.limit_in_bytes")
    if sys.platform == "linux":
        process = psutil.Process()
        used = process.memory_info()
        # A ulimit counts addresses, of which JAX has already reserved many.
        for kind, taken in {psutil.RLIMIT_AS: used.vms, psutil.RLIMIT_DATA: used.data}.items():
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                limits.append(max(limit - taken, 0))
    return min(limits)


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of all its parents, each of which can limit it."""
    with contextlib.suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(name.lstrip("/"))
                yield from (_CGROUPS / controllers / part for part in (group, *group.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """The numbers in those files that exist. "max" and -1, which mean no limit, are left out."""
    words = []
    for name in names:
        with contextlib.suppress(OSError):
            words += (folder / name).read_text().split()
    return [int(word) for word in words if word.isdigit()]


def must_fit(needed: float, what: str, advice: str) -> None:
    """Refuse, before allocating, anything larger than half the memory.

    In a thread that shares a `Budget`, also wait until the other threads leave room for it.
    """
    if needed > 2**27 and needed > (limit := memory() / 2):
        raise ValueError(
            f"{what} would take {needed / 1e9:,.1f} GB, and the limit is half of the memory that "
            f"this process may use, {limit / 1e9:.1f} GB. {advice}"
        )
    if budget := getattr(_this_thread, "budget", None):
        budget.reserve(needed)


class Budget:
    """Half the memory, for several threads to share. Each holds the most that it has asked for."""

    def __init__(self) -> None:
        self._limit = memory() / 2
        self._held: dict[int, float] = {}
        self._waiting: set[int] = set()
        self._released = threading.Condition()

    @contextlib.contextmanager
    def shared(self) -> Iterator[None]:
        """Count this thread's calls of `must_fit` against the budget, until the block ends."""
        _this_thread.budget = self
        try:
            yield
        finally:
            _this_thread.budget = None
            with self._released:
                self._held.pop(threading.get_ident(), None)
                self._released.notify_all()

    def reserve(self, needed: float) -> None:
        """Wait until `needed` fits beside what the others hold, or until they are all waiting."""
        me = threading.get_ident()

        def may_go_on() -> bool:
            others = {thread: held for thread, held in self._held.items() if thread != me}
            return needed + sum(others.values()) <= self._limit or others.keys() <= self._waiting

        with self._released:
            if needed > self._held.get(me, 0):
                self._waiting.add(me)
                self._released.wait_for(may_go_on)
                self._waiting.remove(me)
                self._held[me] = needed


def live_notebook() -> bool:
    """Whether a person is at a notebook. papermill, nbval and nbconvert forbid input."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    kernel = getattr(shell, "kernel", None)
    return kernel is not None and bool(kernel.get_parent().get("content", {}).get("allow_stdin"))
