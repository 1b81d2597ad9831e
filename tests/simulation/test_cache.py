"""Compiled code on disk, as one process after another meets it."""

import json
import os
import subprocess
import sys

import pytest

from swarmlab.simulation.compiling import cache
from swarmlab.system import machine

PROGRAM = """
import json, jax, swarmlab as sl
events = []
jax.monitoring.register_event_listener(lambda name, **_: events.append(name.split("/")[-1]))
class Drift(sl.FirstOrder):
    def attends_to(self):
        return sl.neighbours.Everyone()
    def velocity(self, state, mates):
        return SPEED + 0 * state.position
def run():
    return float(sl.advance(Drift(), sl.State([[0.0, 0.0]]), dt=1).position[0, 0])
SPEED = 1.0
{}
print(json.dumps([run(), events.count("cache_misses")]))
"""


@pytest.fixture
def process(tmp_path):
    def run(first="", **variables):
        env = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
        env["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"  # so that nothing turns on a time
        env |= {"XDG_CACHE_HOME": str(tmp_path)} | variables
        command = [sys.executable, "-c", PROGRAM.format(first)]
        done = subprocess.run(command, env=env, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return json.loads(done.stdout)

    return run


def test_a_second_process_compiles_nothing_but_an_edit_and_damage_costs_only_time(
    process, tmp_path
):
    assert process()[1] > 0
    assert process() == [1, 0]
    assert process("SPEED = 2.0") == [2, 1]
    for entry in tmp_path.glob("swarmlab/*/*"):
        entry.write_bytes(entry.read_bytes()[:100])
    assert process()[0] == 1


def test_the_users_own_settings_win(process, tmp_path):
    assert process(JAX_ENABLE_COMPILATION_CACHE="false") == [1, 0]
    process(JAX_COMPILATION_CACHE_DIR=str(tmp_path / "mine"))
    assert any((tmp_path / "mine").iterdir()) and not (tmp_path / "swarmlab").exists()
    later = f"run(); jax.config.update('jax_compilation_cache_dir', {str(tmp_path / 'later')!r})"
    assert process(later + "; SPEED = 2.0")[0] == 2 and any((tmp_path / "later").iterdir())
    assert not any((tmp_path / "later").glob("*-atime"))  # which only a limit on size would add


def test_what_a_kill_leaves_blocks_nothing(process, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    folder = cache._private_folder()
    (folder / "jit_other-cache").write_text("an entry with no -atime file beside it")
    (folder / ".lockfile").touch()
    assert process()[1] > 0
    assert process() == [1, 0]


def test_the_entries_used_longest_ago_go_when_the_cache_is_full(process, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    folder = cache._private_folder()
    for time, name in enumerate(["old", "new"]):
        (folder / f"{name}-cache").write_bytes(bytes(32 * 2**20))
        (folder / f"{name}-atime").write_bytes(time.to_bytes(8, "little"))
    process()
    assert not (folder / "old-cache").exists() and (folder / "new-cache").exists()


def test_the_folder_is_private_or_unused_and_belongs_to_one_processor(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    folder = cache._private_folder()
    assert folder.stat().st_mode & 0o777 == folder.parent.stat().st_mode & 0o777 == 0o700
    for shared in (folder, folder.parent):
        shared.chmod(0o770)
        assert cache._private_folder() is None
        shared.chmod(0o700)

    def on(flags, megahertz):
        (tmp_path / "cpuinfo").write_text(f"cpu MHz\t: {megahertz}\nflags\t\t: {flags}\n")
        return cache._private_folder()

    monkeypatch.setattr(machine, "_CPUINFO", tmp_path / "cpuinfo")
    monkeypatch.setattr(machine, "processor", machine.processor.__wrapped__)
    assert on("avx2", 2000) == on("avx2", 3000) != on("avx2 avx512f", 2000)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cpuinfo"))  # a file stands in the way
    assert cache._private_folder() is None
