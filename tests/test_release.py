"""A seed gives the numbers that it gave in the last release, on whatever processor this is.

Rounding differs between processors, so no stored number could show this. The release itself is run.
"""

import subprocess
import sys

import pytest

from swarmlab.reproduce import shipped
from tests.benchmarks.timing import RELEASE, checkout

# A hundred animals leave a vector register part full, so a change in the order of a sum shows.
PROGRAM = """
import hashlib, swarmlab as sl
print(sl.__file__)
for name in "BernardiScianna Boids Couzin CristianiFrascaPiccoli DOrsogna Vicsek".split():
    model = getattr(sl.models, name)()
    run = sl.simulate(model, size=100, duration=20 * model.usual_dt)
    print(name, hashlib.sha256(run.position.values.tobytes()).hexdigest())
"""


def digests(folder):
    said = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=folder, text=True)
    source, *lines = said.splitlines()
    assert source.startswith(str(folder))
    return lines


def test_a_seed_keeps_its_numbers_to_the_bit(monkeypatch):
    monkeypatch.chdir(shipped.ROOT)
    if subprocess.run(["git", "cat-file", "-e", RELEASE], capture_output=True).returncode:
        pytest.skip("this copy lacks the project's history")
    with checkout(RELEASE) as folder:
        assert digests(shipped.ROOT) == digests(folder)
