import errno
import os
import subprocess
import sys
import threading
import time
import tracemalloc

import numpy as np
import pytest

import swarmlab as sl
from swarmlab import cli
from swarmlab.system import machine
from tests.helpers import Spring

GB = 2**30
ORDER = [sl.measure.polarisation]


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    def make(membership, files):
        for name, text in (files | {"membership": membership}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
        monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")

    return make


def test_a_parent_cgroup_of_version_2_limits_its_children(cgroups):
    files = {
        "slurm/job/memory.max": GB,
        "slurm/job/step/memory.max": "max",
        "other/memory.max": 1,
    }
    cgroups("0::/slurm/job/step", files)
    assert machine.memory() == GB


def test_a_parent_cgroup_of_version_1_limits_its_children(cgroups):
    files = {
        "memory/job/memory.limit_in_bytes": GB,
        "memory/job/step/memory.limit_in_bytes": 2**63 - 4096,
    }
    cgroups("4:memory:/job/step\n3:cpu,cpuacct:/job/step\n1:name=systemd:/", files)
    assert machine.memory() == GB


def test_a_container_sees_its_own_cgroup_as_the_root(cgroups):
    cgroups("4:memory:/docker/abc", {"memory/memory.limit_in_bytes": GB})
    assert machine.memory() == GB


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has this call")
def test_only_the_cores_that_a_scheduler_gave_are_counted():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert machine.cores() == 1
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_ulimit_is_respected():
    code = """import resource, psutil, swarmlab as sl
model = sl.models.Vicsek()
sl.simulate(model, duration=1)
limit = psutil.Process().memory_info().vms + 2**30
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
sl.simulate(model, size=100, duration=400_000, save_every=1)"""
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "would take 1.9 GB" in error and "may use, 0.5 GB" in error


@pytest.mark.parametrize(
    "call",
    [
        lambda: sl.simulate(sl.models.Vicsek(), size=10**8),
        lambda: sl.sweep(sl.models.Vicsek(), {"size": [10**8]}, measures=ORDER),
        lambda: sl.sweep(sl.models.Vicsek(), {"size": range(1, 10**9)}, measures=ORDER),
        lambda: sl.sweep(
            sl.models.Vicsek(),
            dict.fromkeys(["noise", "speed", "radius"], np.linspace(0.1, 1, 1000)),
            measures=ORDER,
        ),
        lambda: sl.measure.velocity_correlation(sl.simulate(Spring(), duration=0), bins=10**9),
        lambda: sl.measure.correlation_length(sl.simulate(Spring(), duration=0), bins=10**9),
    ],
)
def test_what_is_too_large_is_refused_before_it_is_allocated(call, monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 24 * GB)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="would take .* GB"):
            call()
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("share", "together"), [(0.6, 1), (0.4, 2)])
def test_a_sweeps_threads_share_one_budget(share, together, monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 2 * GB)
    inside, counts = set(), []

    def hungry(run):
        machine.must_fit(share * GB, "This", "")
        inside.add(threading.get_ident())
        time.sleep(0.2)
        counts.append(len(inside))
        inside.remove(threading.get_ident())
        return 0

    sl.sweep(Spring(), {}, runs=6, workers=4, size=2, duration=0, measures=[hungry])
    assert len(counts) == 6 and max(counts) == together


@pytest.mark.parametrize("number", [errno.ENOTSUP, errno.ENOSYS, errno.EPERM])
def test_stores_and_notebooks_need_no_hard_links(number, tmp_path, monkeypatch):
    def link(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "link", link)
    table = sl.sweep(Spring(), {}, size=2, duration=0, measures=ORDER, store=tmp_path / "store")
    assert sl.load(tmp_path / "store").polarisation == table.polarisation
    assert cli.main(["notebooks", str(tmp_path)]) == 0 and (tmp_path / "tour.ipynb").exists()
