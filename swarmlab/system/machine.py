"""What this process has to work with: its processor, cores and memory."""

import contextlib
import functools
import hashlib
import math
import os
import platform
import re
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

import psutil

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_CPUINFO = Path("/proc/cpuinfo")
_ANIMALS_FOR_A_CORE = 15_000  # with fewer, handing a core its share costs what it saves
# A sweep's thread sets `reserve` here, to share the memory with the sweep's other threads.
this_thread = threading.local()


@functools.cache
def processor() -> str:
    """A name for this kind of processor. A cluster's machines share a home, but not their code."""
    try:
        first = _CPUINFO.read_text().partition("\n\n")[0]
    except OSError:
        first = ""
    kind = re.findall(r"^(?:model name|flags|Features|CPU part)\s*:.*", first, re.MULTILINE)
    description = repr([platform.machine(), kind or platform.node()])
    return hashlib.sha256(description.encode()).hexdigest()[:16]


def cores() -> int:
    """The number of cores that this process may use, under its affinity and any CPU quota."""
    counts = [len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1]
    for group in _cgroups("cpu"):
        # Version 2 of cgroups has the quota and its period in one file, and version 1 in two.
        match _numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period]:
                counts.append(math.ceil(quota / period))
    return min(counts)


def cores_for(size: int) -> int:
    """The cores that a search among this many animals should use. A sweep's runs have one each."""
    in_a_sweep = getattr(this_thread, "reserve", None) is not None
    useful = size // _ANIMALS_FOR_A_CORE
    return 1 if in_a_sweep or useful < 2 else min(cores(), useful)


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
