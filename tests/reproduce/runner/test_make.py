"""`make figures` runs just the papers that are out of date. A script stands in for the command."""

import os
import shutil
import subprocess
import time

import pytest

from swarmlab.reproduce import shipped
from swarmlab.system.atomic import write_text

COMMAND = """
echo "$@" >> asked
for word in "$@"; do
  case $word in one|two) rm -rf figures/quick/$word; mkdir -p figures/quick/$word
    touch figures/quick/$word/fig.png;; esac
done
[ ! -e edit-meanwhile ] || { sleep 0.02; touch notebooks/one.ipynb; }
[ ! -e fail ]
"""
FILES = ["swarmlab/model.py", "notebooks/my fish #1: 100%.h5", "pyproject.toml", "constraints.txt"]
FILES += [f"{stem}.ipynb" for stem in ("notebooks/one", "notebooks/two", "notebooks/tour")]
FILES += ["data/published/one.toml", "data/published/two.toml", ".venv/installed"]


@pytest.fixture
def make(tmp_path, monkeypatch):
    """Runs it, and gives the papers that the command was asked for."""
    shutil.copy(shipped.ROOT / "Makefile", tmp_path)
    monkeypatch.chdir(tmp_path)
    for name in FILES:
        write_text(tmp_path / name, "")
    write_text(tmp_path / "command.sh", COMMAND)
    env = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}

    def run(*options):
        (tmp_path / "asked").write_text("")
        done = subprocess.run(["make", "figures", "RUN=sh command.sh", *options], env=env)
        assert bool(done.returncode) == (tmp_path / "fail").exists()
        time.sleep(0.02)  # so that a later edit has a later time
        return sorted({"one", "two"} & {*(tmp_path / "asked").read_text().split()})

    assert run() == ["one", "two"] and run() == []
    return run


@pytest.mark.parametrize(
    ("edited", "due"),
    [
        ("notebooks/one.ipynb", ["one"]),
        ("data/published/two.toml", ["two"]),
        ("notebooks/tour.ipynb", []),
        ("swarmlab/model.py", ["one", "two"]),
        ("notebooks/matplotlibrc", ["one", "two"]),
        ("notebooks/my fish #1: 100%.h5", ["one", "two"]),
    ],
)
def test_an_edit_makes_its_papers_due(make, tmp_path, edited, due):
    (tmp_path / edited).write_text("new")
    assert make() == due and make() == []


def test_another_seed_a_lost_figure_and_force(make, tmp_path):
    assert make("SEED=3", "PAPER=two") == ["two"] and make() == ["two"]
    (tmp_path / "figures/quick/one/fig.png").unlink()
    assert make() == ["one"] and make("FORCE=1") == ["one", "two"]
    assert "--force" in (tmp_path / "asked").read_text()


@pytest.mark.parametrize("trouble", ["fail", "edit-meanwhile"])
def test_a_run_that_fails_or_is_overtaken_stays_due(make, tmp_path, trouble):
    (tmp_path / trouble).touch()
    (tmp_path / "notebooks/one.ipynb").touch()
    assert make() == ["one"]
    (tmp_path / trouble).unlink()
    assert make() == ["one"] and make() == []
