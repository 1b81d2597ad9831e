import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

import swarmlab
from tests import public_names


def test_the_public_names_and_signatures_are_as_released():
    """A change to tests/public.txt that breaks a program needs an upgrade step in CHANGELOG.md."""
    assert public_names.listing() == public_names.PINNED.read_text(encoding="utf-8")


def test_every_public_name_has_a_docstring():
    docs = {name: thing.__doc__ or "" for name, thing in public_names.things().items()}
    assert not [name for name, doc in docs.items() if len(doc) < 5 or re.match(r"\w+\(.*\)$", doc)]


def test_the_command_line_answers_without_loading_jax():
    code = """import sys, contextlib, swarmlab.cli
with contextlib.suppress(SystemExit):
    swarmlab.cli.main(["--help"])
assert not {"jax", "numpy", "papermill"} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_simulation_is_in_64_bits_and_loads_nothing_heavy():
    code = """import sys, swarmlab as sl
assert "jax" not in sys.modules
import jax.numpy as jnp
assert jnp.ones(1).dtype == "float64"
sl.measure.polarisation(sl.simulate(sl.models.Vicsek(), size=5, duration=1))
assert not {"numba", "matplotlib", "ipywidgets", "papermill", "diffrax"} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", code], check=True)


WITHOUT_RECORDINGS = """
import importlib, pkgutil, swarmlab as sl
assert sl.__file__.startswith(FOLDER)
for module in pkgutil.walk_packages(sl.__path__, "swarmlab."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
model = sl.models.CuckerSmale()
sl.save(sl.simulate(model, size=3, duration=0), "run.nc")
sl.plot.snapshot(sl.load("run.nc"))
assert sl.sweep(model, {}, size=3, duration=0, measures=[sl.measure.extent]).extent > 0
"""


def test_all_else_works_with_the_recordings_deleted(tmp_path):
    ignored = shutil.ignore_patterns("recordings")
    shutil.copytree(Path(swarmlab.__file__).parent, tmp_path / "swarmlab", ignore=ignored)
    code = f"FOLDER = {str(tmp_path)!r}{WITHOUT_RECORDINGS}"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_every_library_that_is_imported_is_declared():
    package = Path(swarmlab.__file__).parent
    project = tomllib.loads((package.parent / "pyproject.toml").read_text())["project"]
    lists = [project["dependencies"], *project["optional-dependencies"].values()]
    declared = {word for one in lists for word in re.findall(r"[\w-]+", " ".join(one))}
    sources = "\n".join(path.read_text(encoding="utf-8") for path in package.rglob("*.py"))
    imported = set(re.findall(r"^ *(?:from (?=\S+ import)|import )(\w+)", sources, re.MULTILINE))
    owners = packages_distributions()
    used = {owners[name][0].lower().replace("_", "-") for name in imported & owners.keys()}
    assert len(used) > 20 and used - declared <= {"swarmlab"}


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("neighbors", "neighbours"),
        ("measure.polarization", "polarisation"),
        ("models.Viscek", "Vicsek"),
    ],
)
def test_python_suggests_a_name_that_has_not_been_loaded(typed, meant):
    command = [sys.executable, "-c", f"import swarmlab; swarmlab.{typed}"]
    error = subprocess.run(command, capture_output=True, text=True).stderr
    assert f"Did you mean: '{meant}'?" in error
