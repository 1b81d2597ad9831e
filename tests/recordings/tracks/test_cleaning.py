"""Outliers, boxes and animals at rest."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import swarmlab as sl

pytestmark = pytest.mark.filterwarnings("error")


def blanked(errors, gaps=(), frames=40, **options):
    x = np.arange(float(frames))
    for frame, error in errors.items():
        x[frame] += error
    x[list(gaps)] = np.nan
    tracks = sl.read_tracks(np.column_stack([x, np.ones(frames)]), max_speed=5, **options)
    return sorted(set(np.flatnonzero(tracks.position[:, 0, 0].isnull())) - set(gaps))


@pytest.mark.parametrize(
    ("wrong", "gaps"),
    [
        ([0], []),
        ([0, 1], []),
        ([39], []),
        ([37, 38, 39], []),
        ([5, 6], []),
        ([5, 7, 9], []),
        (range(10, 22), []),
        ([5], [4]),
        ([5], [6]),
        ([5], [4, 6]),
    ],
)
@pytest.mark.parametrize("scatter", [0, 300])
def test_only_the_outliers_are_blanked(wrong, gaps, scatter):
    errors = {frame: 500 + scatter * (frame % 3) for frame in wrong}
    assert blanked(errors, gaps) == list(wrong)


def test_an_outlier_after_a_long_gap_and_a_swap_that_lasts():
    assert blanked({150: 300}, range(10, 150), frames=190) == [150]
    assert blanked(dict.fromkeys(range(20, 40), 500)) == [20]


def test_a_periodic_box():
    start = np.random.default_rng(0).uniform(0, 10, (6, 2))
    position = (start + np.arange(30)[:, None, None] * [0.6, 0.1]) % 10
    with pytest.raises(ValueError, match="periodic box.*box="):
        sl.read_tracks(position)
    with pytest.raises(ValueError, match="more than the box's 5"):
        sl.read_tracks(position, box=5)
    assert "box" not in sl.read_tracks(position, box=np.inf).attrs
    spoilt = position.copy()
    spoilt[12, 0, 1] = (spoilt[12, 0, 1] + 5) % 10
    tracks = sl.read_tracks(spoilt, box=10, max_speed=1, interpolate=1, smooth=3)
    assert tracks.box == 10
    assert_allclose(tracks.position, position)
    assert_allclose(tracks.velocity, np.broadcast_to([0.6, 0.1], position.shape))
    with pytest.raises(ValueError, match="each of the 2 axes"):
        sl.read_tracks(position, box=(10, 10, 10))


def test_an_animal_at_rest_has_no_heading():
    position = np.array([[[2.0 * k, 1.1], [5.1, 31.1]] for k in range(12)])
    assert (sl.read_tracks(position, smooth=7).velocity[:, 1] == 0).all()
    position[:, 1] += np.random.default_rng(0).normal(0, 0.01, (12, 2))
    assert (sl.measure.polarisation(sl.read_tracks(position, min_speed=0.1)) == 1).all()


@pytest.mark.parametrize(("frames", "offset"), [(5, 10), (15, 20)])
def test_a_run_of_outliers_beside_a_moving_animal(frames, offset):
    track = np.column_stack([np.arange(40.0), np.full(40, 3.0)])
    track[10 : 10 + frames, 1] += offset
    blank = sl.read_tracks(track, max_speed=3).position[:, 0, 0].isnull()
    assert np.flatnonzero(blank).tolist() == list(range(10, 10 + frames))


def test_limits_of_speed_that_leave_nothing_are_reported():
    track = np.column_stack([np.arange(40.0), np.ones(40)])
    with pytest.warns(UserWarning, match="left only 1 of 40"):
        sl.read_tracks(track, max_speed=0.1)
    with pytest.raises(ValueError, match="less than max_speed"):
        sl.read_tracks(track, min_speed=5, max_speed=2)


def test_a_run_is_smoothed_in_its_own_box():
    run = sl.simulate(sl.models.Vicsek(speed=0.3, box=(3, 4)), size=5, duration=30, save_every=1)
    assert sl.measure.speed(sl.read_tracks(run, smooth=3)).max() < 0.31


@pytest.mark.parametrize("box", [None, 3])
@pytest.mark.parametrize("is_rounded", [False, True])
def test_uneven_times_give_true_speeds_whether_they_are_exact_or_rounded(is_rounded, box):
    ticks = 0.025 * np.arange(400)
    written = ticks.round(2)
    seen_at = ticks if is_rounded else written
    x, y = seen_at % (box or np.inf), 1 + 0.5 * np.sin(seen_at)
    tracks = sl.read_tracks(pd.DataFrame({"time": written, "id": 0, "x": x, "y": y}), box=box)
    assert tracks.time.values == pytest.approx(ticks)
    expected = np.hypot(1, 0.5 * np.cos(ticks))
    assert sl.measure.speed(tracks).values[:, 0] == pytest.approx(expected, abs=2e-3)
    assert not is_rounded or (tracks.position.values[:, 0] == np.c_[x, y]).all()
