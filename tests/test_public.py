import subprocess
import sys

import pytest

import swarmlab as sl

PACKAGES = [sl, sl.measure, sl.models, sl.neighbours, sl.plot, sl.reproduce]


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.__name__)
def test_every_public_name_exists_and_has_a_docstring(package):
    assert not [name for name in package.__all__ if not getattr(package, name).__doc__]


def test_a_simulation_is_in_64_bits_and_loads_nothing_heavy():
    code = """import sys, swarmlab as sl
assert "jax" not in sys.modules
import jax.numpy as jnp
assert jnp.ones(1).dtype == "float64"
sl.measure.polarisation(sl.simulate(sl.models.Vicsek(), size=5, duration=1))
assert not {"numba", "matplotlib", "ipywidgets", "papermill", "diffrax"} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", code], check=True)
