"""A paper is skipped only while nothing that went into its results has changed."""

import contextlib
import io
import os
import py_compile
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import platformdirs
import pytest

from swarmlab import cli
from swarmlab.reproduce import shipped
from swarmlab.reproduce.runner import progress, stamps
from swarmlab.system.atomic import write_text

TOML = 'authors = "A"\ntitle = "T"\nreference = "R"\n[claims]\n'
BODY = """
import pathlib, beside, lab.forces, swarmlab as sl
paper = sl.reproduce.Paper("mine", profile, seed, output)
sizes = __import__("pandas").read_csv("../fish.csv", header=None)[0]
paper.figure(sl.plot.panels()[0], "fig01_fish", "", {"size": sizes})
sl.save(sl.simulate(sl.models.Boids(), size=2, duration=0), "run.nc"), sl.load("run.nc")
import builtins, importlib.util, io, os, numpy
assert {type(f) for f in (builtins.open, io.open, io.open_code, os.replace)} == {type(len)}
spec = importlib.util.spec_from_file_location("far", "../elsewhere/far.py")
spec.loader.exec_module(importlib.util.module_from_spec(spec))
numpy.memmap("../mapped.bin")
tally = pathlib.Path("tally.txt")
tally.write_text(tally.read_text() + "|")
if edit:
    __import__("subprocess").run(["touch", "beside.py"])
paper.summary()
"""
INPUTS = {
    "data/published/mine.toml": TOML,
    "notebooks/beside.py": "x = 1\n",
    "lab/forces.py": "x = 1\n",
    "fish.csv": "1\n",
    "elsewhere/far.py": "x = 1\n",
    "mapped.bin": "1\n",
}


def write_paper(folder, body=BODY):
    sources = ['profile = "quick"\nseed = 0\noutput = ""\nedit = False', body]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    notebook.cells[0].metadata["tags"] = ["parameters"]
    files = INPUTS | {"notebooks/mine.ipynb": nbformat.writes(notebook), "notebooks/tally.txt": ""}
    for name, text in files.items():
        write_text(folder / name, text)
    py_compile.compile(folder / "elsewhere/far.py")  # so that the import need not open the source
    return folder


def figures(*more):
    with contextlib.redirect_stdout(io.StringIO()) as said:
        assert cli.main(["figures", "--paper", "mine", *more]) == 0
    return said.getvalue()


def current(seed=0, given=(), profile="quick"):
    return stamps.Stamp("mine", profile, seed, given, Path.cwd()).is_current()


@pytest.fixture(scope="module")
def computed(tmp_path_factory):
    folder = write_paper(tmp_path_factory.mktemp("my {papers}"))
    with contextlib.chdir(folder):
        lines = figures().splitlines()
    assert lines[1].startswith("mine: drew fig01_fish") and "1 figure; no claims" in lines[2]
    return folder


@pytest.fixture
def project(computed, monkeypatch):
    monkeypatch.chdir(computed)
    assert current()
    return computed


def test_a_second_run_is_skipped_without_loading_jax(project):
    code = "import sys, swarmlab.cli as c; c.main(['figures', '--paper', 'mine']); "
    code += "print({'jax', 'papermill', 'matplotlib'} & set(sys.modules))"
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "mine: skipped, as it is up to date with notebooks/mine.ipynb" in said
    assert said.endswith("set()\n")
    assert cli.main(["new", "another"]) == 0
    (project / "figures/quick/index.html").unlink()
    assert "skipped" in figures() and (project / "figures/quick/index.html").exists()


@pytest.mark.parametrize("name", [*INPUTS, "notebooks/mine.ipynb"])
def test_an_edit_counts_whatever_its_size_and_time(project, name):
    before, status = (path := project / name).read_bytes(), path.stat()
    path.write_bytes(before[:-1] + b" ")
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert not current()
    path.write_bytes(before)
    assert current()


@pytest.mark.parametrize(
    "name, counts", [("notebooks/lab.py", True), ("pandas.py", True), ("notebooks/other.py", False)]
)
def test_a_new_module_counts_if_it_would_hide_one_that_was_used(project, name, counts):
    (project / name).write_text("")
    assert current() != counts
    (project / name).unlink()


def test_only_the_tools_own_caches_are_left_out():
    folders = platformdirs.user_cache_path("birds"), platformdirs.user_cache_path("swarmlab")
    assert [stamps._within(str(one / "a"), stamps._PASSING) for one in folders] == [False, True]


def test_every_output_counts(project):
    # The key to the columns belongs to the report, and not to the paper's run.
    outputs = [path for path in project.glob("*/quick/mine/*") if path.name != "README.txt"]
    assert len(outputs) == 6
    for path in outputs:
        aside = path.rename(project / "aside")
        assert not current(), path
        aside.rename(path)


def test_settings_versions_and_the_package_count(project, monkeypatch, tmp_path):
    assert not any([current(seed=1), current(given=[("edit", "true")]), current(profile="full")])
    copy = shutil.copytree(shipped.PACKAGE, tmp_path / "swarmlab")
    monkeypatch.setattr(shipped, "PACKAGE", copy)
    assert current()
    with monkeypatch.context() as patch:
        patch.setattr(stamps, "version", lambda name: "99")
        assert not current()
    with monkeypatch.context() as patch:
        patch.setenv("XLA_FLAGS", "--xla_cpu_max_isa=SSE4_2")
        assert not current()
    (copy / "reproduce/report/report.css").write_text("")
    assert not current()
    assert "numpy" in (project / "data/stores/mine/quick.json").read_text()


def test_results_that_came_with_a_clone_are_not_taken(project, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(project, tmp_path / "clone"))
    assert not current()
    # Nor at the same path, as on another machine.
    original = project.rename(tmp_path / "original")
    monkeypatch.chdir(shutil.copytree(original, project, copy_function=shutil.copy))
    assert not current()
    shutil.rmtree(project)
    original.rename(project)


def test_force_runs_it_anyway(project):
    assert "running" in figures("--force") and current()
    assert (project / "notebooks/tally.txt").read_text() == "||"


def test_a_module_that_changes_during_the_run_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.chdir(write_paper(tmp_path))
    figures("-p", "edit", "true")
    assert not current(given=[("edit", "true")])


def test_a_kernel_that_dies_leaves_its_notebook_and_its_last_words(tmp_path, monkeypatch, capfd):
    words = "get_ipython().kernel.log.error('last words'); time.sleep(0.5); os._exit(1)"
    monkeypatch.chdir(write_paper(tmp_path, f"import os, time; {words}"))
    assert cli.main(["figures", "--paper", "mine"]) == 1
    error = capfd.readouterr().err
    assert "Kernel died" in error and "last words" in error
    assert "seed = 0" in (tmp_path / "figures/quick/mine/mine.failed.ipynb").read_text()


def test_a_first_run_that_fails_claims_no_earlier_figures(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(write_paper(tmp_path, "1 / 0"))
    assert cli.main(["figures", "--paper", "mine"]) == 1
    assert "mine failed.\n" in capfd.readouterr().err


def test_a_terminal_shows_the_progress_and_the_time_left(tmp_path, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    clock = [0.0]
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    with progress.Progress("mine", ["a", "b", "new"], {"a": 10, "b": 30}, tmp_path) as shown:
        shown.begin("a")
        assert shown.seconds_left() == pytest.approx(10 + 30 + 20, abs=0.1)
        clock[0] = 20.0  # so this run goes at half the pace
        shown.begin("b")
        clock[0] = 30.0
        shown.write("\rmine: noise:  38%|███▊      | 3/8 [00:03<00:05,  1.00run/s]")
    assert "25% |" in sys.stderr.getvalue()
    assert "about 01:29 left, noise: 3/8\r" in sys.stderr.getvalue()
