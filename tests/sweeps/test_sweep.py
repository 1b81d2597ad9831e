import numpy as np
import pandas as pd
import pytest
import xarray as xr

import swarmlab as sl
from swarmlab.measure import elongation, nearest_neighbour_distance
from swarmlab.sweeps.sweep import sweep_independently
from tests.helpers import Growth, Spring

MODEL = sl.models.CristianiFrascaPiccoli(noise=5)
OPTIONS = {"size": 12, "duration": 0.5, "measures": [elongation, nearest_neighbour_distance]}


def where(run):
    return run.position.isel(individual=-1, space=0)


def test_layout_and_each_run_can_be_repeated():
    table = sl.sweep(MODEL, {"spacing": [1, 5, 10], "size": [12, 13]}, runs=2, **OPTIONS)
    assert dict(table.elongation.sizes) == {"spacing": 3, "size": 2, "run": 2}
    assert list(table.data_vars) == ["elongation", "nearest_neighbour_distance"]
    one = table.sel(spacing=5, size=13, run=1)
    run = sl.simulate(MODEL.replace(spacing=5), size=13, duration=0.5, seed=one.seed)
    assert one.nearest_neighbour_distance == nearest_neighbour_distance(run)[-1].mean()
    assert len(np.unique(table.elongation)) == 12


def test_a_runs_seed_depends_only_on_the_sweeps_and_its_number():
    grid = sl.sweep(MODEL, {"spacing": [1, 5]}, runs=3, workers=2, **OPTIONS).elongation
    alone = sl.sweep(MODEL.replace(spacing=5.0), {"neighbours": [7]}, runs=2, workers=1, **OPTIONS)
    listed = sl.sweep(MODEL, [{"spacing": 9}, {"spacing": 5}], runs=2, **OPTIONS)
    np.testing.assert_array_equal(grid[1, :2], alone.elongation[0])
    np.testing.assert_array_equal(grid[1, :2], listed.elongation[1])
    assert (
        grid != sl.sweep(MODEL, {"spacing": [1, 5]}, runs=3, seed=1, **OPTIONS).elongation
    ).all()


def test_a_parameter_with_no_effect_has_none():
    table = sl.sweep(MODEL, {"max_speed": [1e6, 2e6]}, runs=3, **OPTIONS)
    np.testing.assert_array_equal(*table.elongation)
    assert len(np.unique(table.seed)) == 3


def test_the_seed_can_be_swept(tmp_path):
    points = [{"spacing": 5, "seed": 1}, {"spacing": 6, "seed": 2}]
    listed = sl.sweep(MODEL, points, runs=2, store=tmp_path, **OPTIONS)
    assert listed.seed[:, 0].values.tolist() == [1, 2] and len(np.unique(listed.seed)) == 4
    xr.testing.assert_equal(sl.load(tmp_path), listed)
    grid = sl.sweep(MODEL, {"spacing": [5], "seed": [1, 2]}, runs=2, **OPTIONS)
    assert grid.elongation.dims == ("spacing", "seed", "run")
    np.testing.assert_array_equal(grid.elongation.sel(spacing=5, seed=1), listed.elongation[0])
    np.testing.assert_array_equal(grid.run_seed[0], listed.seed)


def test_independent_points_keep_the_layout_of_their_grid():
    grid = {"spacing": [5, 1], "max_speed": [1e6, 2e6, 3e6]}
    table = sweep_independently(MODEL, grid, 0, runs=2, **OPTIONS)
    assert table.elongation.dims == ("spacing", "max_speed", "run") and table.spacing.units == "BL"
    assert len(np.unique(table.seed)) == 12
    one = table.sel(spacing=1, max_speed=2e6, run=1)
    run = sl.simulate(MODEL.replace(spacing=1, max_speed=2e6), size=12, duration=0.5, seed=one.seed)
    assert one.elongation == elongation(run)[-1]


def test_a_window_is_averaged_or_kept():
    options = {"start": sl.State([[-1], [1]], [[0], [0]]), "duration": 4, "measures": [where]}
    options |= {"window": (1, 3), "save_every": 0.01}
    expected = np.cos(np.linspace(1, 3, 201))
    np.testing.assert_allclose(
        sl.sweep(Spring(), {}, average=False, **options)["where"][0], expected, atol=1e-8
    )
    assert sl.sweep(Spring(), {}, **options)["where"][0] == pytest.approx(expected.mean())


def test_a_failed_run_is_marked_and_the_rest_are_kept():
    options = {"start": sl.State([[1.0]]), "duration": 2, "measures": [where]}
    with pytest.warns(RuntimeWarning, match="1 of 2 runs failed.*blew up"):
        table = sl.sweep(Growth(), {"rate": [1, -1]}, **options).squeeze()
    assert table.ended.values.tolist() == ["failed", "duration"]
    assert np.isnan(table["where"][0]) and "blew up" in table.failure[0].item()
    assert table["where"][1] == pytest.approx(1 / 3, abs=0.01)
    with pytest.raises(RuntimeError, match="Every run failed"):
        sl.sweep(Growth(), {"rate": [1]}, **options)


def test_a_measure_keeps_its_own_dimensions_even_if_they_vary():
    def steps(run):
        count = run.sizes["individual"] - 10
        return xr.DataArray(np.arange(count), {"k": np.arange(count)})

    table = sl.sweep(MODEL, {"size": [12, 13]}, duration=0, measures=[steps], workers=1)
    np.testing.assert_array_equal(table.steps.squeeze(), [[0, 1, np.nan], [0, 1, 2]])


@pytest.mark.parametrize(
    ("over", "options", "words"),
    [
        ({"spaceing": [1]}, {}, "Did you mean 'spacing'"),
        ({"spacing": [1, -1]}, {}, "spacing must be above 0"),
        ({"spacing": 1}, {}, "must be a list"),
        ({"spacing": []}, {}, "at least one"),
        ({"spacing": [1, 1.0]}, {}, "distinct"),
        ({"size": [0]}, {}, "size"),
        ([{"spacing": 1}, {"noise": 1}], {}, "Every point"),
        ({}, {"runs": 0}, "runs"),
        ({}, {"window": (0, 9)}, "window"),
        ({}, {"measures": [lambda r: 1, lambda r: 2]}, "taken"),
    ],
)
def test_bad_sweeps_are_refused_before_running(over, options, words, compilations):
    with compilations() as seen, pytest.raises((ValueError, TypeError), match=words):
        sl.sweep(MODEL, over, **OPTIONS | options)
    assert not seen


def test_progress_bar(capsys):
    sl.sweep(MODEL, {}, runs=3, progress=True, **OPTIONS)
    assert "/3" in capsys.readouterr().err


@pytest.mark.parametrize("as_series", [False, True])
def test_labels_in_another_order_stay_with_their_values(as_series):
    def sides(run):
        counts = pd.Series(np.where(run.position[-1, :, 0] > 0, "right", "left")).value_counts()
        return counts if as_series else counts.rename_axis("label").to_xarray()

    def start(size, rng):
        return sl.State(
            np.arange(size)[:, None] - 2.5 if size < 7 else np.arange(size)[:, None] - 1.5
        )

    over = {"size": [5, 9, 2]}
    table = sl.sweep(Growth(0), over, start=start, duration=0, measures=[sides], workers=1)
    np.testing.assert_array_equal(table.sides.sel(label="left", run=0), [3, 2, 2])
    np.testing.assert_array_equal(table.sides.sel(label="right", run=0), [2, 7, np.nan])


def test_dimensions_in_another_order_stay_with_their_values():
    def grid(run):
        values = xr.DataArray([[1, 2], [3, 4]], dims=("a", "b"))
        return values.T if run.sizes["individual"] == 13 else values

    table = sl.sweep(MODEL, {"size": [12, 13]}, duration=0, measures=[grid], workers=1)
    assert table.grid.isel(a=0, b=1, run=0).values.tolist() == [2, 2]


def test_the_step_can_be_swept(tmp_path):
    options = {"start": sl.State([[-1], [1]], [[0], [0]]), "duration": 2, "measures": [where]}
    for _ in range(2):
        table = sl.sweep(Spring(), {"dt": [0.2, 0.1]}, store=tmp_path, **options)
        coarse, fine = abs(table["where"].squeeze() - np.cos(2))
        assert np.log2(coarse / fine) == pytest.approx(4, abs=0.3) and "dt" not in table.attrs
    xr.testing.assert_equal(sl.load(tmp_path), table.sortby("dt"))


def test_functions_with_no_names_of_their_own(tmp_path):
    forces = [lambda x, rest=rest: x - rest for rest in (1, 2, 3)]
    options = {"size": 2, "duration": 60, "measures": [nearest_neighbour_distance]}
    table = sl.sweep(sl.models.LiLukeman(), {"front_force": forces}, store=tmp_path, **options)
    assert table.front_force.values.tolist() == ["<lambda>", "<lambda> 2", "<lambda> 3"]
    assert (table.nearest_neighbour_distance.diff("front_force") > 0).all()
    xr.testing.assert_equal(sl.load(tmp_path), table)
