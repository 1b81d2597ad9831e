"""Exports that hold more than their tracks, or hold them in an unusual way."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import swarmlab as sl

pytestmark = pytest.mark.filterwarnings("error")
TRACK = np.arange(8.0)[:, None, None] * [1, 0] + np.array([[0, 3], [0, 23], [9, 43]])


@pytest.mark.parametrize(
    "others",
    [
        ["location-long", "location-lat", "activity-x", "activity-y"],
        ["Lon", "Lat", "mag_x", "mag_y", "mag_z"],
        ["longitude", "latitude", "utm-easting", "utm-northing", "utm-zone"],
    ],
)
def test_longitude_and_latitude_come_before_other_axes(others):
    table = pd.DataFrame({"time": [0, 0, 1, 1], "id": list("abab")})
    table[others[0]], table[others[1]] = 8.0, [47, 47.0001] * 2
    table[others[2:]] = np.random.default_rng(0).random((4, len(others) - 2))
    assert_allclose(sl.measure.nearest_neighbour_distance(sl.read_tracks(table)), 11.12, rtol=1e-3)
    table["x"], table["y"] = 1, [0, 7] * 2
    if others[0] == "Lon":  # a plain x and y are the user's own map
        assert sl.read_tracks(table).position_columns == "x, y"


def test_a_matrix_for_each_axis(tmp_path):
    np.savez(tmp_path / "a.npz", Xall=TRACK[..., 0].T, Yall=TRACK[..., 1].T)
    assert_array_equal(sl.read_tracks(tmp_path / "a.npz").position, TRACK)
    np.savez(tmp_path / "b.npz", across=TRACK[..., 0], up=TRACK[..., 1])
    tracks = sl.read_tracks(tmp_path / "b.npz", columns={"x": "across", "y": "up"})
    assert_array_equal(tracks.position, TRACK)


def test_a_few_numbers_are_no_track(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"G": {"leaders": [3, 8, 11], "turns": np.ones((2, 3))}})
    for options in ({}, {"key": "leaders"}):
        with pytest.raises(ValueError, match="too short to be a track"):
            sl.read_tracks(tmp_path / "a.mat", **options)


def test_deeplabcut_in_3d_whose_rows_have_no_titles(tmp_path):
    columns = pd.MultiIndex.from_product([["net"], ["a", "b"], ["head", "tail"], list("xyz")])
    points = np.random.default_rng(0).random((4, 2, 2, 3))
    pd.DataFrame(points.reshape(4, -1), columns=columns).to_csv(tmp_path / "a.csv")
    tracks = sl.read_tracks(tmp_path / "a.csv", keypoint="tail")
    assert_allclose(tracks.position, points[:, :, 1])
    assert tracks.individual.values.tolist() == ["a", "b"]


def test_the_advice_for_a_wide_table_with_no_header_works(tmp_path):
    np.savetxt(tmp_path / "a.csv", np.c_[range(8), TRACK[:, :2].reshape(8, 4)], delimiter=",")
    with pytest.raises(ValueError, match="list them") as refusal:
        sl.read_tracks(tmp_path / "a.csv")
    columns = eval(str(refusal.value).rpartition("columns=")[2].rstrip("."))
    tracks = sl.read_tracks(tmp_path / "a.csv", columns=columns, individuals=["Ada", "Bo"])
    assert_array_equal(tracks.position.sel(individual="Bo"), TRACK[:, 1])
    with pytest.raises(ValueError, match="one column for each animal"):
        sl.read_tracks(tmp_path / "a.csv", columns={"x": [1, 3], "y": 2})


def test_corrections_made_in_trackr():
    table = pd.DataFrame(
        {"frame": [1, 1, 2, 2], "x": [1, 50, 2, 50], "y": 1, "track": [1, 7, 2, 7]}
    )
    table = table.assign(ignore=[False, True] * 2, track_fixed=[1, 7, 1, 7])
    assert_array_equal(sl.read_tracks(table).position, [[[1, 1]], [[2, 1]]])


def session(folder, files):
    for name, (position, labels) in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        content = {"trajectories": position, "identities_labels": list(labels), "body_length": 57.5}
        np.save(folder / name, content)
    return sl.read_tracks(folder)


@pytest.mark.parametrize("name", ["validated.npy", "trajectories_validated.npy"])
def test_validated_trajectories_come_first(name, tmp_path):
    files = {
        "trajectories/without_gaps.npy": (TRACK + 1, "123"),
        f"trajectories/{name}": (TRACK, "abc"),
    }
    tracks = session(tmp_path, files)
    assert_array_equal(tracks.position, TRACK)
    assert tracks.body_length == 57.5 and sl.rescale(tracks, length=2).body_length == 115


def test_a_session_of_idtrackerai_4(tmp_path):
    np.save(tmp_path / "video_object.npy", json.JSONDecoder)
    files = {"trajectories/trajectories.npy": (TRACK + 1, "")}
    files["trajectories_wo_gaps/trajectories_wo_gaps.npy"] = TRACK, ""
    assert_array_equal(session(tmp_path, files).position, TRACK)


def test_idtrackerais_csv_of_one_animal(tmp_path):
    (tmp_path / "trajectories.csv").write_text(
        "seconds,trajectories1,trajectories2\n0,1,2\n.5,3,4\n"
    )
    (tmp_path / "areas.csv").write_text("mean,median,standard_deviation\n1,2,3\n")
    (tmp_path / "attributes.json").write_text(
        '{"frames_per_second": 2, "identities_labels": ["1"]}'
    )
    assert_array_equal(sl.read_tracks(tmp_path).velocity, [[[4, 4]], [[4, 4]]])


@pytest.mark.parametrize(("scale", "unit"), [(1, "px"), (0.02, "cm")])
def test_trex_is_in_pixels_until_it_is_calibrated(scale, unit, tmp_path):
    x, y = TRACK[:, 0].T
    np.savez(tmp_path / "v_fish0.npz", X=x, Y=y, frame=range(8), cm_per_pixel=[scale])
    assert sl.read_tracks(tmp_path).length_unit == unit


def test_a_year_of_two_digits():
    tracks = sl.read_tracks(pd.DataFrame({"date": ["31/12/99", "01/01/00"], "x": 1, "y": 2}))
    assert tracks.started.startswith("1999-12-31") and tracks.time[1] == 86_400


def test_a_plain_x_beside_a_longitude_is_refused_and_the_advice_works():
    north, jitter = 50 + np.arange(30) * 1e-4, np.random.default_rng(0).random((3, 30))
    table = pd.DataFrame({"time": range(30), "lat": north, "lon": 8.0})
    table[["x", "y", "z"]] = jitter.T
    with pytest.raises(ValueError, match="do not follow the longitude"):
        sl.read_tracks(table)
    tracks = sl.read_tracks(table, columns={"longitude": "lon", "latitude": "lat"})
    assert sl.measure.speed(tracks).mean() == pytest.approx(11.12, abs=0.01)


def test_an_archive_gives_its_frame_rate_and_names(tmp_path):
    x = np.arange(20.0)[:, None] + [0, 50]
    np.savez(tmp_path / "a.npz", x=x, y=x + 1, fps=25, ids=[7, 9])
    tracks = sl.read_tracks(tmp_path / "a.npz")
    assert tracks.time[1] == 0.04 and tracks.individual.values.tolist() == [7, 9]


def test_unlisted_columns_of_a_table_with_no_header_are_reported(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.arange(20.0)[:, None] + np.arange(9))
    some = sl.read_tracks(tmp_path / "a.txt", columns={"frame": 0, "x": [1, 3], "y": [2, 4]})
    assert "5, 6, 7, 8 were not listed" in some.notes
    every = {"frame": 0, "x": range(1, 9, 2), "y": range(2, 9, 2)}
    assert sl.read_tracks(tmp_path / "a.txt", columns=every).sizes["individual"] == 4


@pytest.mark.parametrize("ending", ["\n", ",\n", "\n\n", "\n  \n"])
def test_an_untitled_header_reads_alike_with_blank_rows_or_a_last_separator(ending, tmp_path):
    lines = [",net,net,net", ",fish,fish,fish", ",head,head,head", ",x,y,z", "0,1,2,3", "1,2,2,4"]
    (tmp_path / "a.csv").write_text(ending.join([*lines, ""]))
    assert_array_equal(sl.read_tracks(tmp_path / "a.csv").position[:, 0], [[1, 2, 3], [2, 2, 4]])
