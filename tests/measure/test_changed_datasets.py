"""A dataset that its user has transposed, reordered or rescaled is measured as it now is."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import swarmlab as sl

ms = sl.measure
DIMS = ["time", "individual", "space"]
MEASURES = [ms.polarisation, ms.nearest_neighbour_distance, ms.extent, ms.elongation]


@pytest.fixture(scope="module")
def run():
    return sl.simulate(sl.models.Vicsek(box=(8, 4)), size=3, duration=2, unwrapped=True)


def turned(run, for_position, for_velocity, axes):
    arrays = run.position.transpose(*for_position), run.velocity.transpose(*for_velocity)
    return run.assign(position=arrays[0], velocity=arrays[1]).sel(space=axes)


ORDERS = st.tuples(st.permutations(DIMS), st.permutations(DIMS), st.permutations(["x", "y"]))


@given(orders=ORDERS, measure=st.sampled_from(MEASURES))
def test_a_measure_finds_dimensions_and_axes_by_name(run, orders, measure):
    xr.testing.assert_allclose(measure(turned(run, *orders)), measure(run))


@given(orders=ORDERS)
def test_a_state_finds_dimensions_and_axes_by_name(run, orders):
    state = sl.State(turned(run, *orders).isel(time=-1))
    np.testing.assert_array_equal(state.position, run.position[-1])
    np.testing.assert_array_equal(state.velocity, run.velocity[-1])
    np.testing.assert_array_equal(state["unwrapped_position"], run.unwrapped_position[-1])


def test_one_axis_keeps_its_own_side(run):
    y = run.position.sel(space="y").values[0]
    gaps = abs(y[:, None] - y + 2) % 4 - 2
    expected = np.sort(abs(gaps))[:, 1]
    np.testing.assert_allclose(ms.nearest_neighbour_distance(run.sel(space=["y"]))[0], expected)


def test_positions_that_have_outgrown_their_box_are_refused(run):
    scaled = run.assign(position=100 * run.position)
    with pytest.raises(ValueError, match="rescale the box too"):
        ms.nearest_neighbour_distance(scaled)
    distance = ms.nearest_neighbour_distance(scaled.assign_attrs(box=(800, 400)))
    np.testing.assert_allclose(distance, 100 * ms.nearest_neighbour_distance(run))


def test_a_new_position_is_where_the_unwrapped_one_starts(run):
    start = sl.State(run.isel(time=-1)).replace(position=np.ones((3, 2)))
    again = sl.simulate(sl.models.Vicsek(box=(8, 4)), start, duration=0, unwrapped=True)
    assert (again.unwrapped_position == 1).all()


def test_an_animal_that_is_not_moved_keeps_its_laps():
    state = sl.State([[1.0], [2.0]], [[1], [1]], variables={"unwrapped_position": [[11.0], [0.0]]})
    start = state.replace(position=[[1.0], [3.0]])
    again = sl.simulate(sl.models.CuckerSmale(box=7), start, duration=0, unwrapped=True)
    assert again.unwrapped_position.values.ravel().tolist() == [11, 3]


def test_a_labelled_variable_keeps_the_order_of_its_other_axes(run):
    for dims in (["individual", "time", "space"], ["individual", "space", "time"]):
        past = run.position.transpose(*dims)
        state = sl.State(run.isel(time=-1), variables={"past": past})
        np.testing.assert_array_equal(state["past"], past)


def test_a_time_given_with_a_frame_is_used(run):
    assert sl.State(run.isel(time=-1), time=5).time == 5
    assert sl.State(run.isel(time=-1)).time == 2


def test_what_a_dataset_lacks_or_is_not_is_named(run):
    with pytest.raises(ValueError, match="has no velocity"):
        ms.polarisation(run.drop_vars("velocity"))
    with pytest.raises(TypeError, match="plain array"):
        sl.norm(run.velocity)
