"""Intervals hold the true value as often as they should, for each kind of data."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal, stats

import swarmlab as sl
from swarmlab.explorers.pages.explorable import _measures
from swarmlab.measure import binder_cumulant, crossing, estimate, event_time, susceptibility
from swarmlab.simulation.measuring import averaged

pytestmark = pytest.mark.filterwarnings("error")
SIZES = np.log([10, 20, 40, 80])


def series(rng, length, memory, runs=()):
    """A stationary autoregressive series with a mean of 0 and a variance of 1."""
    kicks = rng.normal(size=(*runs, length)) * (1 - memory**2) ** 0.5
    kicks[..., 0] = rng.normal(size=runs)
    values = signal.lfilter([1], [1, -memory], kicks)
    return xr.DataArray(values, dims=["run"] * len(runs) + ["time"])


def common_seeds(rng):
    values = rng.normal(size=6) + 0.1 * rng.normal(size=(5, 6))
    return xr.DataArray(values, {"run": range(6)}, ("noise", "run"))


def variance(values):
    return np.var(np.asarray(values))


def exponent(logs):
    return (SIZES - SIZES.mean()) @ np.log(logs.mean(axis=0)) / (4 * SIZES.var())


def power_law(rng):
    return np.exp(0.8 * SIZES) * rng.gamma(10, 0.1, (8, 4))


MEANS = {
    "3 runs": (lambda rng: rng.normal(size=3), 0),
    "60 waiting times": (lambda rng: rng.exponential(size=60), 1),
    "points that share their seeds": (common_seeds, 0),
    "a share of 0.5 in 10": (lambda rng: rng.random(10) < 0.5, 0.5),
    "a share of 0.97 in 20": (lambda rng: 1.0 * (rng.random(20) < 0.97), 0.97),
    "a series with no memory": (lambda rng: series(rng, 100, 0), 0),
    "a series with a short memory": (lambda rng: series(rng, 100, 0.5), 0),
    "a series with a long memory": (lambda rng: series(rng, 100, 0.9), 0),
    "a long series": (lambda rng: series(rng, 2000, 0.95), 0),
    "a share of the time": (lambda rng: series(rng, 500, 0.9) > 0, 0.5),
    "runs that are series": (lambda rng: series(rng, 50, 0.9, [4]), 0),
}
STATISTICS = {
    "a variance over 8 runs": (lambda rng: series(rng, 100, 0.8, [8]).values, variance, 1),
    "a variance of 30 numbers": (lambda rng: rng.normal(size=30), variance, 1),
    "a variance of a series": (lambda rng: series(rng, 1000, 0.7), variance, 1),
    "a fitted exponent": (power_law, exponent, 0.8),
}


def coverage(draw, statistic, truth, trials):
    rng = np.random.default_rng(0)
    found = [estimate(draw(rng), statistic) for _ in range(trials)]
    return np.mean([one.low <= truth <= one.high for one in found])


@pytest.mark.parametrize("kind", MEANS)
def test_the_interval_of_a_mean_covers(kind):
    draw, truth = MEANS[kind]
    assert coverage(draw, None, truth, 600) >= 0.92


@pytest.mark.parametrize("kind", STATISTICS)
def test_the_interval_of_a_statistic_covers(kind):
    assert coverage(*STATISTICS[kind], 200) >= 0.92


def test_intervals_are_no_wider_than_they_need_be():
    long = estimate(series(np.random.default_rng(0), 20_000, 0.9))
    assert long.high - long.low == pytest.approx(2 * 1.96 * (19 / 20_000) ** 0.5, rel=0.3)
    values = np.random.default_rng(0).normal(size=40)
    assert_allclose(estimate(values, np.mean), estimate(values), atol=0.04)


def test_a_share_has_the_binomial_interval():
    assert estimate([1.0] * 10)[1:] == pytest.approx((0.025**0.1, 1))
    assert estimate([True, False, False])[1:] == pytest.approx(
        stats.binomtest(1, 3).proportion_ci()
    )


def test_a_curve_of_estimates_is_those_of_its_points():
    table = common_seeds(np.random.default_rng(0)).assign_coords(noise=range(5))
    means, spreads = estimate(table, dim="run"), estimate(table, lambda some: some.std("run"))
    assert_allclose([end[2] for end in means], estimate(table[2].values))
    assert_allclose([end[2] for end in spreads], estimate(table[2].values, np.std))
    ax = sl.plot.curve(spreads, "noise")
    assert_allclose(ax.lines[0].get_ydata(), table.std("run"))
    assert ax.dataLim.ymax == pytest.approx(spreads.high.max())


def test_seeds_tell_which_runs_are_independent():
    values = np.random.default_rng(0).normal(size=(6, 2))
    table = xr.DataArray(values, {"run": [0, 1]}, ("point", "run"))
    own = table.assign_coords(seed=(table.dims, np.arange(12).reshape(6, 2)))
    assert_allclose(estimate(own), estimate(values))
    assert_allclose(estimate(table), estimate(values.mean(axis=0)))


def test_what_cannot_be_estimated():
    assert np.isnan(estimate([])).all() and np.isnan(estimate([1, 2, 3], np.median)[1:]).all()
    with pytest.raises(ValueError, match="Pass dim="):
        estimate(xr.DataArray(np.eye(9), dims=("a", "b")), np.median)
    with pytest.raises(TypeError, match="one measure"):
        estimate(xr.Dataset({"a": ("run", [1, 2])}))
    with pytest.raises(TypeError, match="must be a function"):
        estimate([1, 2], 0.9)


class Arrival(sl.FirstOrder):
    """Walks to a door, which takes a time of 100 / pace on average."""

    pace: float = sl.parameter(1.0)

    def attends_to(self):
        return sl.neighbours.Everyone()

    def start(self, size, dimension, rng):
        return sl.State(rng.exponential(100, (size, dimension)))

    def velocity(self, state, mates):
        return 0 * state.position - self.pace

    def events(self, before, after):
        return {"arrival": after.position[0, 0] < 0}


def test_runs_that_end_before_their_event_do_not_shorten_its_time():
    options = {"size": 1, "dimension": 1, "dt": 0.5, "duration": 100, "runs": 60}
    table = sl.sweep(Arrival(), {"pace": [1, 10]}, measures={"wait": event_time}, **options)
    slow, fast = table.wait
    for times in (slow, slow.reset_coords(drop=True)):
        mean = estimate(times)
        assert np.isnan(mean.value) and mean.low < 100 and mean.high == np.inf
    assert estimate(slow).above(40) and estimate(fast).between(5, 15)
    median = estimate(slow, np.median)
    assert median.value == np.median(slow.fillna(np.inf))
    assert median.low < 100 * np.log(2) < median.high
    ax = sl.plot.curve(table.wait, "pace")
    assert_allclose(ax.lines[0].get_ydata(), [np.nan, fast.mean()])
    assert_allclose(ax.lines[-1].get_xydata(), [[1, slow.ended_at.mean()]])
    assert _measures(table, ["pace"])[0]["values"] == [None, pytest.approx(fast.mean())]
    ax = sl.plot.phase_diagram(table.wait.expand_dims(other=[0]), "pace", "other")
    assert ax.collections[0].get_array().mask.tolist() == [[True, False]]


def test_a_tie_of_words_is_shown():
    words = xr.DataArray([[["transition", "mill", ""]]], {"a": [0], "b": [0]}, ("a", "b", "run"))
    assert averaged(words, "run").item() == "mill or transition"
    ax = sl.plot.phase_diagram(words, "a", "b")
    shown = ax.get_legend().get_texts()[int(ax.collections[0].get_array().item())]
    assert shown.get_text() == "mill or transition"


def test_two_runs_are_drawn_as_they_are():
    table = xr.DataArray([[0.5, 0.9], [0.2, 0.3]], {"noise": [1, 2]}, ("noise", "run"))
    ax = sl.plot.curve(table, "noise")
    assert ax.lines[-1].get_ydata().tolist() == [0.5, 0.9, 0.2, 0.3]
    assert 0.1 < min(ax.get_ylim()) < max(ax.get_ylim()) < 1


def test_the_statistics_of_a_transition():
    order = xr.DataArray([[0.0, 1]], {"size": [8]}, ("size", "time"))
    assert susceptibility(order) == 2 and binder_cumulant(order) == pytest.approx(1 / 3)
    with pytest.raises(ValueError, match="pass size="):
        susceptibility(order.drop_vars("size"))
    rows = [[0, 0, 0, 0, 0], [-0.1, 0.1, 3, -1, -4], [9, 9, 9, 9, 9]]
    curves = xr.DataArray(rows, {"size": [1, 2, 3], "noise": range(5)})
    assert_allclose(crossing(curves, "noise"), [2.75, np.nan])
