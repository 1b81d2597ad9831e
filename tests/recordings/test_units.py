import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import swarmlab as sl
from swarmlab import measure

pytestmark = pytest.mark.filterwarnings("error")


class Tank(sl.models.Vicsek):
    rock = sl.Disc((2, 2), 1, solid=True)


@pytest.fixture(scope="module")
def run():
    rng = np.random.default_rng(0)
    variables = {"goal": rng.random((5, 2)), "kind": np.arange(5)}
    start = sl.State(4 * rng.random((5, 2)), rng.normal(size=(5, 2)), variables=variables)
    return sl.simulate(Tank(box=(8, 4)), start, duration=7, save_every=2, unwrapped=True)


@pytest.fixture
def tracks():
    position = np.random.default_rng(0).normal(size=(9, 3, 3)).cumsum(axis=0)
    position[[0, 4]] = position[6, 1] = np.nan
    return sl.rescale(sl.read_tracks(position, fps=25), length_unit="mm")


def test_everything_follows_a_change_of_units(run):
    new = sl.rescale(run, length=100, length_unit="cm", time=0.5, time_unit="s")
    powers = {"speed": 200, "acceleration": 400, "turning_rate": 2, "centroid": 100}
    powers |= {"nearest_neighbour_distance": 100, "mean_squared_displacement": 1e4, "milling": 1}
    for name, factor in powers.items():
        function = getattr(measure, name)
        assert_allclose(function(new), factor * function(run), atol=1e-9)
    assert (new.box, new.ended_at, run.box) == ((800, 400), 3.5, (8, 4))
    assert np.ptp(json.loads(new.walls)[0]["points"]) == pytest.approx(200)
    assert sl.plot.snapshot(new).get_xlabel() == "x (cm)"
    assert (
        measure.speed(new).time.units == "s"
        and new.goal.values.tolist() == run.goal.values.tolist()
    )
    assert "length_unit" not in sl.rescale(new, length=2).attrs


def test_frames_become_seconds():
    position = np.arange(8.0).reshape(4, 2)
    ours = sl.rescale(sl.read_tracks(position), time=1 / 25, time_unit="s")
    xr.testing.assert_allclose(ours, sl.read_tracks(position, fps=25))
    assert ours.fps == pytest.approx(25)


def test_what_cannot_be_rescaled(run):
    with pytest.raises(ValueError, match="length must be above 0"):
        sl.rescale(run, length=-1)
    with pytest.raises(ValueError, match="finite"):
        sl.rescale(run, length=1e308)
    with pytest.raises(ValueError, match="units of gap are not known"):
        sl.rescale(run.assign(gap=measure.nearest_neighbour_distance(run)), length=2)


def test_a_table_reads_back_unchanged(run, tracks):
    hunt = sl.simulate(sl.models.BernardiScianna(predator="focused"), size=4, duration=0.1)
    for one in (run, tracks, hunt):
        xr.testing.assert_identical(sl.read_tracks(sl.to_dataframe(one)), one)
    table = sl.to_dataframe(tracks)
    assert len(table) == 20 and table.z[4] == tracks.position[2, 1, 2]
    assert sl.read_tracks(table[table.individual < 2]).sizes["individual"] == 2


def test_so_does_its_csv(tracks, tmp_path):
    sl.to_dataframe(tracks).to_csv(tmp_path / "a.csv")
    back = sl.read_tracks(tmp_path / "a.csv")
    xr.testing.assert_allclose(back, tracks.isel(time=slice(1, None)))
    assert (back.length_unit, back.time_unit) == ("mm", "s")


def test_compare_has_a_row_for_speed_and_notices_other_units():
    model = sl.models.Vicsek(speed=0.5, box=None)
    position = sl.simulate(model, size=10, duration=30, save_every=1).position.values
    tracks = sl.read_tracks(position, fps=10)
    assert_allclose(sl.compare(model, tracks).table.loc["speed"][:2], 5, rtol=0.1)
    with pytest.warns(UserWarning, match="different units: the median speed.*rescale"):
        sl.compare(model, sl.rescale(tracks, length=40))


def test_a_table_with_other_positions_forgets_its_velocities(tracks):
    table = sl.to_dataframe(tracks)
    xr.testing.assert_identical(sl.read_tracks(table[::-1]), tracks)
    table["y"] *= -1
    assert_allclose(sl.read_tracks(table).velocity, tracks.velocity[1:] * [1, -1, 1])


@pytest.mark.parametrize("form", [None, {}, {"sep": ";", "decimal": ",", "index": False}])
def test_a_filtered_table_keeps_its_box_velocities_roles_and_variables(run, form, tmp_path):
    hunt = sl.simulate(sl.models.BernardiScianna(predator="focused"), size=4, duration=0.1)
    line = sl.simulate(sl.models.CuckerSmale(), size=3, dimension=1, duration=1, save_every=0.25)
    for whole in (run, hunt, line):
        source = sl.to_dataframe(whole).query(f"time >= {whole.time[2].item()} and individual > 0")
        source = source.assign(twice=2 * source.x)
        if form is not None:
            source.to_csv(tmp_path / "a.csv", **form)
            source = tmp_path / "a.csv"
        back, part = (
            sl.read_tracks(source),
            whole.isel(time=slice(2, None), individual=slice(1, None)),
        )
        xr.testing.assert_allclose(back.drop_vars("twice"), part)
        assert_allclose(back.twice, 2 * part.position[..., 0])
        for name in ("box", "state_variables"):
            assert back.attrs.get(name) == whole.attrs.get(name)


def test_cleaning_a_table_keeps_its_box_and_roles(run):
    hunt = run.assign_coords(predator=run.individual == 1).isel(time=slice(-1))
    tracks = sl.read_tracks(sl.to_dataframe(hunt), interpolate=1)
    assert tracks.box == (8, 4) and tracks.predator.values.tolist() == [0, 1, 0, 0, 0]


def test_a_measure_is_kept_or_refused(run):
    measured = run.assign(order=measure.polarisation(run).drop_attrs())
    xr.testing.assert_equal(sl.read_tracks(sl.to_dataframe(measured)), measured)
    sampled = sl.simulate(sl.models.Vicsek(), size=3, duration=4, measures=[measure.polarisation])
    with pytest.raises(ValueError, match="polarisation has no value for each frame"):
        sl.to_dataframe(sampled)


def test_a_run_in_other_units_is_a_recording():
    model = sl.models.Vicsek()
    run = sl.rescale(sl.simulate(model, size=20, duration=20), time=3)
    assert_allclose(sl.compare(model, run).table.loc["speed"][:2], model.speed / 3)
