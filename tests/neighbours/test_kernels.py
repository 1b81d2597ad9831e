"""How the kernels are compiled and kept, as one process after another meets them."""

import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from swarmlab.neighbours.delaunay import triangulate

NOTICE = "Compiling a neighbour search"
KERNELS = """
from swarmlab.neighbours.search.kernels import inner, outer

@inner
def twice(value):
    return 2 * value

@outer
def scaled(value, axes):
    return twice(value) * len(axes)

@outer
def of_a_constant(axes):
    return scaled(1, axes) + scaled(2, axes)
"""


@pytest.fixture
def process(tmp_path):
    (tmp_path / "small.py").write_text(KERNELS)

    def run(code, **variables):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables
        command = [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    return run


def test_only_a_process_that_compiles_says_so_and_only_once(process):
    code = "from small import *; print(scaled(1, (0, 1)), scaled(1, (0, 1, 2)))"
    first, second = process(code), process(code)
    assert first.stdout == second.stdout == "4 6\n"
    assert first.stderr.count(NOTICE) == 1 and not second.stderr


def test_no_two_variants_share_an_index_for_two_processes_to_race_over(process, tmp_path):
    code = "from small import *; print(scaled(1, (0, 1)), *map(of_a_constant, [(0, 1), (0, 1, 2)]))"
    assert process(code).stdout == "4 12 18\n"
    indices, variants = (list(tmp_path.rglob(pattern)) for pattern in ("*.nbi", "*.nbc"))
    assert len(indices) == len(variants) == 4


USERS_OWN = """
import numba, sys
from small import scaled
made = {}
exec("def tripled(x): return 3 * x", made)
assert numba.njit(made["tripled"])(1) == 3
print("ours", file=sys.stderr)
scaled(1, (0, 1))
assert numba.njit(made["tripled"])(0.5) == 1.5
"""


def test_a_users_own_compiling_is_left_alone(process):
    before, after = process(USERS_OWN).stderr.split("ours")
    assert not before and NOTICE in after


SEARCHES = """
import numpy as np, swarmlab as sl
from swarmlab.neighbours.delaunay import triangulate
from swarmlab.neighbours.search import cells, tree
from tests.helpers import frame

for dimension in 2, 3:
    x = np.random.default_rng(0).uniform(0, 5, (40, dimension))
    facing = np.eye(dimension)[np.zeros(40, int)]
    print(sl.measure.pair_correlation(frame(x), box=5.0).values.round(9).tolist())
    for links in (
        cells.within(x, 1.0, None, 5.0),
        triangulate(x),
        tree.nearest(x, np.arange(40), facing, 3, (0.0, 0.0, False), None, 10),
    ):
        print(sorted({(int(i), int(j)) for i, row in zip(links.own, links.mate) for j in row}))
"""


def test_the_searches_give_the_same_with_numba_turned_off():
    def said(disabled):
        env = os.environ | {"NUMBA_DISABLE_JIT": disabled}
        return subprocess.check_output([sys.executable, "-c", SEARCHES], env=env, text=True)

    assert said("1") == said("0")


def test_a_triangulation_frees_the_arrays_that_it_borrows():
    position = np.random.default_rng(0).normal(size=(2000, 3))
    triangulate(position)
    tracemalloc.start()
    try:
        triangulate(position)
        kept, most = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept < most / 100 and most > 500_000
