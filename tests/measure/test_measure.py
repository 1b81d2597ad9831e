import numpy as np
import pytest
from scipy import stats

import swarmlab as sl
from swarmlab import measure
from tests.helpers import frame

GAP = [np.nan, np.nan]


def test_nearest_distance_with_gaps_and_shared_spots():
    run = frame([[0, 0], [3, 4], GAP, [9, 4], [9, 4]])
    np.testing.assert_array_equal(measure.nearest_neighbour_distance(run), [[5, 5, np.nan, 0, 0]])
    assert measure.nearest_neighbour_distance(run.isel(time=0)).dims == ("individual",)
    assert measure.nearest_neighbour_distance(frame([[0, 0], GAP])).isnull().all()


def test_bearings():
    run = frame([[0, 0], [1, 1]], [[0, 2], [0, 1]])
    np.testing.assert_allclose(measure.nearest_neighbour_bearing(run), [[-45, 135]])
    np.testing.assert_allclose(measure.nearest_neighbour_bearing(run, heading="x"), [[45, -135]])
    np.testing.assert_allclose(
        measure.nearest_neighbour_bearing(frame([[0, 0, 0], [1, 0, 1]]), heading="x"), [[45, 135]]
    )


def test_polarisation_uses_headings_not_speeds():
    run = frame(np.zeros((4, 2)), [[9, 0], [0, 1], GAP, [0, 0]])
    assert measure.polarisation(run) == pytest.approx(0.5**0.5)


def test_elongation():
    run = frame([[0, 0], [4, 1], GAP], [[0, 1], [0, 1], GAP])
    assert measure.elongation(run, heading="x") == 0.25
    assert measure.elongation(run) == 4
    assert measure.elongation(frame([[0, 0, 0], [4, 1, 2]]), heading="x") == 0.5
    with pytest.raises(ValueError, match='heading="x"'):
        measure.elongation(run.drop_vars("velocity"))


def test_a_single_file_is_measured_from_its_own_heading():
    ahead = np.array([np.cos(np.radians(29)), np.sin(np.radians(29))])
    run = frame(np.outer([0, 2, 3.5, 4.5], ahead), [ahead] * 4)
    assert measure.elongation(run) < 1e-12
    np.testing.assert_allclose(measure.nearest_neighbour_bearing(run)[0, :3], 0, atol=1e-9)


def test_in_a_moving_frame_all_head_along_x():
    run = sl.simulate(sl.models.CristianiFrascaPiccoli(), duration=1)
    np.testing.assert_array_equal(measure.polarisation(run), 1)
    assert (measure.collective_state(run) == "polarised").all()
    assert (measure.turning_rate(run) == 0).all()
    for function in (measure.elongation, measure.nearest_neighbour_bearing):
        np.testing.assert_array_equal(function(run), function(run, heading="x"))


def test_groups():
    run = frame([[10, 0], [0, 0], [1, 0], GAP, [2, 0]])
    assert measure.group_count(run, 1) == 2
    np.testing.assert_array_equal(measure.group_label(run, 1), [[1, 0, 0, np.nan, 0]])
    np.testing.assert_array_equal(measure.group_size(run, 1), [[1, 3, 3, np.nan, 3]])


def test_estimate():
    values = np.random.default_rng(0).normal(size=9)
    found = measure.estimate([*values, np.nan])
    assert found[1:] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())
    interval = measure.Estimate(2, 1, 3)
    assert [interval.above(x) for x in (0, 2, 4)] == [True, None, False]
    assert [interval.below(x) for x in (0, 2, 4)] == [False, None, True]
    assert [interval.between(*x) for x in ((0, 4), (2, 4), (4, 5))] == [True, None, False]
    assert measure.estimate([1]).above(0) is None


def test_a_measure_needs_a_run():
    with pytest.raises(TypeError, match="dataset"):
        measure.polarisation(sl.State([[0, 0]]))


@pytest.mark.parametrize("dimension", [2, 3])
def test_shape_distance_ignores_shifts_and_turns_but_not_mirrors(dimension):
    shape = np.random.default_rng(0).normal(size=(9, dimension))
    moved = shape @ stats.special_ortho_group.rvs(dimension, random_state=0) + 5
    moved[3] = np.nan
    assert measure.shape_distance(frame(moved), shape) < 1e-12
    assert measure.shape_distance(frame(shape * [-1, 1, 1][:dimension]), shape) > 0.3


def test_shape_distance_of_a_stretched_pair():
    pair = frame([[0, 0], [0, 6]])
    assert measure.shape_distance(pair, [[0, 0], [2, 0]]) == pytest.approx(2)
    with pytest.raises(ValueError, match="a position for each animal"):
        measure.shape_distance(pair, [[0, 0]])
    assert measure.shape_distance(frame([[0, 9], [0, 1]], box=10), [[0, 0], [2, 0]]) < 1e-12
