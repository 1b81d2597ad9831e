"""What this process has to work with: its processor, cores and memory."""

import functools
import hashlib
import platform
import re
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

import psutil

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_CPUINFO = Path("/proc/cpuinfo")
# A sweep's thread sets `reserve` here, to share the memory with the sweep's other threads.
this_thread = threading.local()


@functools.cache
def processor() -> str:
    """A name for this kind of processor. A cluster's machines share a home, but not their code."""
    first = _read(_CPUINFO).partition("\n\n")[0]
    kind = re.findall(r"^(?:model name|flags|Features|CPU part)\s*:.*", first, re.MULTILINE)
    description = repr([platform.machine(), kind or platform.node()])
    return hashlib.sha256(description.encode()).hexdigest()[:16]


def cores() -> int:
    """The number of cores that this process may use, under its affinity and any CPU quota."""
    import joblib  # which loads NumPy, for which the command line need not wait

    return joblib.cpu_count()


def memory() -> int:
    """The bytes that this process may use: the machine's, or less under a cgroup or a ulimit."""
    limits = [psutil.virtual_memory().total, *_cgroup_limits()]
    if sys.platform == "linux":
        process = psutil.Process()
        used = process.memory_info()
        # A ulimit counts addresses, of which JAX has already reserved many.
        for kind, taken in {psutil.RLIMIT_AS: used.vms, psutil.RLIMIT_DATA: used.data}.items():
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                limits.append(max(limit - taken, 0))
    return min(limits)


def _cgroup_limits() -> Iterator[int]:
    """The limits on memory of this process's cgroup, and of its parents, which bind it too."""
    for line in _read(_MEMBERSHIP).splitlines():
        _, controllers, name = line.split(":", 2)
        # Version 1 of cgroups has a tree for each controller, and version 2 one for all.
        file = "memory.limit_in_bytes" if controllers else "memory.max"
        group = Path(name.lstrip("/"))
        for part in (group, *group.parents):
            limit = _read(_CGROUPS / controllers / part / file).strip()
            if limit.isdigit():  # and not "max"
                yield int(limit)


def _read(path: Path) -> str:
    """The text of a file of the kernel's, or nothing where the system has no such file."""
    try:
        return path.read_text()
    except OSError:
        return ""


def must_fit(needed: float, what: str, advice: str) -> None:
    """Refuse, before allocating, anything larger than half the memory.

    In a sweep, also wait until its other threads leave room.
    """
    # Reading the limits takes longer than a small run does, so small needs are not checked.
    if needed > 2**27 and needed > (limit := memory() / 2):
        amount = f"{needed / 1e9:,.1f} GB" if needed < 1e15 else "over a million GB"
        raise ValueError(
            f"{what} would take {amount}, and the limit is half of the memory that this process "
            f"may use, {limit / 1e9:.1f} GB. {advice}"
        )
    if reserve := getattr(this_thread, "reserve", None):
        reserve(needed)
