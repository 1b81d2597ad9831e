"""g(r) and the number fluctuations of a group that has an edge."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import swarmlab as sl
from swarmlab import measure
from tests.helpers import frame
from tests.measure.test_motion import run_of

pytestmark = pytest.mark.filterwarnings("error")
CIRCLE = np.exp(2j * np.pi * np.arange(73) / 72)
ROCK = json.dumps([{"solid": True, "points": (0.5 * np.c_[CIRCLE.real, CIRCLE.imag]).tolist()}])
SHAPES = {
    "line": (1, lambda x: x[:, 0] < 1, {}),
    "square": (2, lambda x: x[:, 0] < 1, {}),
    "disc": (2, lambda x: (x**2).sum(1) < 1, {}),
    "triangle": (2, lambda x: x.sum(1) < 0, {}),
    "ball": (3, lambda x: (x**2).sum(1) < 1, {}),
    "channel": (2, lambda x: x[:, 0] < 1, {"box": (2, None)}),
    "ring tank": (2, lambda x: abs(np.hypot(*x.T) - 0.75) < 0.25, {"walls": ROCK}),
}


def gas(shape, frames=150, size=150):
    dimension, holds, attrs = SHAPES[shape]
    points = np.random.default_rng(0).uniform(-1, 1, (3 * frames * size, dimension))
    position = points[holds(points)][: frames * size].reshape(frames, size, dimension)
    return run_of(range(frames), position, **attrs)


@pytest.mark.parametrize("shape", SHAPES)
def test_an_ideal_gas_has_a_g_of_1_and_binomial_fluctuations(shape):
    run = gas(shape)
    assert_allclose(measure.pair_correlation(run, np.linspace(0, 1, 6)), 1, atol=0.05)
    assert_allclose(measure.pair_correlation(run)[-10:], 1, atol=0.08)
    found = measure.number_fluctuations(run)[:3]
    assert_allclose(found**2, found["count"] * (1 - 1 / found.windows), rtol=0.15)


@pytest.mark.parametrize("shape", ["square", "triangle", "ball"])
@pytest.mark.parametrize("function", [measure.pair_correlation, measure.number_fluctuations])
def test_turning_moving_and_relabelling_a_group_changes_nothing(shape, function):
    run = gas(shape, frames=2)
    turn = stats.special_ortho_group.rvs(run.sizes["space"], random_state=0)
    moved = run_of(run.time, run.position.values[:, ::-1] @ turn + 100)
    xr.testing.assert_allclose(function(moved), function(run))


@pytest.mark.parametrize("box", [None, 10])
def test_a_bin_holds_its_lower_edge(box):
    lattice = np.indices((10, 10)).reshape(2, -1).T
    run = frame(lattice, np.random.default_rng(0).normal(size=(100, 2)), box=box)
    found = measure.pair_correlation(run, [0, 1, 2])
    assert found[0] == 0 and found[1] > 0.7
    assert measure.velocity_correlation(run, [0, 1, 2]).isnull().values.tolist() == [[True, False]]
    if box:  # eight neighbours, at 1 and at √2
        assert found[1] == pytest.approx(8 / (0.99 * 3 * np.pi))


def test_a_group_with_no_inside_has_no_g():
    for points in ([[0, 0], [1, 0], [0, 1]], [[0, 0], [1, 1], [2, 2], [3, 3]], [[0, 0]]):
        assert measure.pair_correlation(frame(points)).isnull().all()
        assert measure.number_fluctuations(frame(points)).size == 0


def test_the_runs_of_a_sweep_share_their_bins_in_open_space():
    measures = [measure.pair_correlation, measure.number_fluctuations]
    options = {"size": 60, "duration": 4, "runs": 4}
    table = sl.sweep(sl.models.Vicsek(box=None), {}, measures=measures, **options)
    assert table.sizes["distance"] <= 22
    assert (table.pair_correlation.count("run") == 4).sum() >= 18
    assert (table.number_fluctuations.count("run") == 4).sum() >= 3
