"""Each tracker's own format, in small files written here."""

import contextlib
import json
import os
import pickle
import sqlite3

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import swarmlab as sl
from swarmlab.measure.streaming import is_per_frame

POSITION = np.arange(5 * 3 * 2.0).reshape(5, 3, 2)
POSITION[2, 1] = np.nan
pytestmark = pytest.mark.filterwarnings("error")


def write_pickled(path, content, protocol=4, old=False):
    box = np.empty((), object)
    box[()] = content
    data = pickle.dumps(box, protocol)
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "|O", "fortran_order": False, "shape": ()}
        )
        file.write(data.replace(b"numpy._core", b"numpy.core") if old else data)
    return path


@pytest.mark.parametrize(
    ("protocol", "old"), [(2, True), (3, True), (3, False), (4, False), (5, False)]
)
@pytest.mark.parametrize("array", [POSITION, np.asfortranarray(POSITION), POSITION.astype(">f4")])
def test_idtracker_pickles(tmp_path, protocol, old, array):
    content = {
        "trajectories": array,
        "frames_per_second": np.float64(25),
        "identities_labels": ["c", "a", "b"],
        "areas": {"mean": np.zeros(0), "groups": {1, 2}},
    }
    tracks = sl.read_tracks(write_pickled(tmp_path / "t.npy", content, protocol, old))
    assert_array_equal(tracks.position.sel(individual=["c", "a", "b"]), POSITION)
    assert tracks.fps == 25


def test_a_pickle_cannot_run_code(tmp_path):
    class Call:
        def __init__(self, *call):
            self.call = call

        def __reduce__(self):
            return self.call

    for call in [(os.mkdir, (str(tmp_path / "ran"),)), (eval, ("1",)), (np.load, ("x",))]:
        with pytest.raises(ValueError, match="refused"):
            sl.read_tracks(
                write_pickled(tmp_path / "t.npy", {"trajectories": POSITION, "x": Call(*call)})
            )
    assert not (tmp_path / "ran").exists()
    pointer = Call(np.ndarray, ((1,), np.dtype("O"), b"\1" * 8))
    with pytest.raises(ValueError, match="damaged"):
        sl.read_tracks(write_pickled(tmp_path / "t.npy", {"trajectories": pointer}))


def test_an_idtracker_session_in_each_form(tmp_path):
    folder = tmp_path / "trajectories"
    (folder / "trajectories_csv").mkdir(parents=True)
    with h5py.File(folder / "trajectories.h5", "w") as file:
        file["trajectories"] = POSITION
        file.attrs.update(frames_per_second=28, identities_labels=np.array([b"1", b"2", b"3"]))
    table = pd.DataFrame(POSITION.reshape(5, 6), columns=["x1", "y1", "x2", "y2", "x3", "y3"])
    table.insert(0, "seconds", (np.arange(5) / 28).round(3))
    table.to_csv(folder / "trajectories_csv" / "trajectories.csv", index=False)
    (folder / "trajectories_csv" / "attributes.json").write_text('{"frames_per_second": 28}')
    for path in (tmp_path, folder / "trajectories_csv"):
        tracks = sl.read_tracks(path)
        assert_array_equal(tracks.position, POSITION)
        assert_allclose(tracks.time, np.arange(5) / 28)
        assert tracks.individual.values.tolist() == [1, 2, 3]
        assert_allclose(sl.read_tracks(path, fps=2).time, np.arange(5) / 2)


def test_a_plain_array_whatever_its_name(tmp_path):
    np.save(tmp_path / "a.npy", POSITION)
    tracks = sl.read_tracks((tmp_path / "a.npy").rename(tmp_path / "a.csv"))
    assert_array_equal(tracks.position, POSITION)
    assert tracks.time_unit == "frames" and "fps" not in tracks.attrs
    np.save(tmp_path / "b.npy", POSITION.T)
    with pytest.raises(ValueError, match="axes must be"):
        sl.read_tracks(tmp_path / "b.npy")


@pytest.mark.parametrize("suffix", ["npz", "csv"])
def test_trex_files_that_differ_in_length(tmp_path, suffix):
    for name, frame in {"fish10": np.arange(3.0), "fish2": np.arange(1.0, 5)}.items():
        x = np.where(frame == 2, np.inf, frame)
        columns = {
            "frame": frame,
            "time": frame / 30,
            "X": x + 9,
            "Y": x,
            "X#wcentroid": x,
            "Y#wcentroid": -x,
        }
        if suffix == "npz":
            np.savez(tmp_path / f"video_{name}.npz", **columns, id=[3], video_size=[9, 9])
        else:
            table = pd.DataFrame(columns).rename(columns=lambda c: c + " (cm)" * (c[0] in "XY"))
            table.to_csv(tmp_path / f"video_{name}.csv", index=False)
    tracks = sl.read_tracks(tmp_path)
    assert tracks.individual.values.tolist() == ["fish2", "fish10"]
    nan = np.nan
    assert_array_equal(tracks.position[..., 0].T, [[nan, 1, nan, 3, 4], [0, 1, nan, nan, nan]])
    assert (tracks.fps, tracks.length_unit, tracks.format) == (pytest.approx(30), "cm", "TRex")


@pytest.mark.parametrize(
    ("order", "stated"),
    [
        ("track xy node frame", False),
        ("frame node xy track", False),
        ("frame track node xy", True),
        ("xy frame track node", True),
    ],
)
@pytest.mark.parametrize("nodes", [1, 2])
def test_sleap_axes(tmp_path, order, stated, nodes):
    points = xr.DataArray(
        np.stack([POSITION, POSITION + 2][:nodes]), dims=["node", "frame", "track", "xy"]
    )
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["tracks"] = points.transpose(*order.split()).values
        file["track_names"], file["node_names"] = (
            [b"a", b"b", "é".encode()],
            [b"head", b"tail"][:nodes],
        )
        if stated:
            file["tracks"].attrs["dims"] = json.dumps(order.split())
    assert_array_equal(sl.read_tracks(tmp_path / "a.h5").position, POSITION + nodes - 1)
    head = sl.read_tracks(tmp_path / "a.h5", keypoint="head")
    assert_array_equal(head.position, POSITION)
    assert head.individual.values.tolist() == ["a", "b", "é"]


def test_deeplabcut(tmp_path):
    lines = [
        "scorer" + ",net" * 9,
        "individuals" + ",m" * 6 + ",single" * 3,
        "bodyparts" + ",nose" * 3 + ",tail" * 3 + ",corner" * 3,
        "coords" + ",x,y,likelihood" * 3,
        "4,0,0,0.9,2,4,0.9,6,6,1",
        "5,1,1,0.9,3,5,0.1,6,6,1",
    ]
    path = tmp_path / "mice.csv"
    path.write_text("\n".join(lines))
    assert_array_equal(sl.read_tracks(path).position, [[[1, 2]], [[2, 3]]])
    sure = sl.read_tracks(path, min_likelihood=0.5, individuals=["m"])
    assert_array_equal(sure.position, [[[1, 2]], [[2, 3]]])  # as if both were seen
    path.write_text("\n".join(lines[:1] + lines[2:]).replace(",", ";").replace(".", ","), "utf-16")
    lone = sl.read_tracks(path, keypoint="tail")
    assert_array_equal(lone.position, [[[2, 4]], [[3, 5]]])
    assert lone.time.values.tolist() == [4, 5] and lone.individual.item() == "mice"


@pytest.mark.parametrize(
    "extra", ["", "Spot ID,Track ID,X,Y,Z,T,Frame\n,,(micron),(micron),(micron),(sec),\n"]
)
def test_trackmate_old_and_new(tmp_path, extra):
    head = "ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME\n"
    (tmp_path / "spots.csv").write_text(
        head + extra + "7,4,3,1,0,20,2\n8,None,9,9,0,0,0\n9,4,1,1,0,0,0\n"
    )
    tracks = sl.read_tracks(tmp_path / "spots.csv")
    assert_array_equal(tracks.position[:, 0], [[1, 1], [np.nan] * 2, [3, 1]])
    assert tracks.time.values.tolist() == [0, 10, 20] and "no track" in tracks.notes
    assert tracks.attrs.get("length_unit") == ("µm" if extra else None)


def test_fasttrack_as_text_and_as_a_database(tmp_path):
    names = ["xHead", "yHead", "xBody", "yBody", "tBody", "imageNumber", "id"]
    table = pd.DataFrame([[9, 9, 1, 2, 0.3, 0, 0], [9, 8, 2, 2, 0.1, 1, 0]], columns=names)
    table.to_csv(tmp_path / "tracking.txt", sep="\t", index=False)
    with contextlib.closing(sqlite3.connect(tmp_path / "tracking.db")) as base:
        table.to_sql("tracking", base, index=False)
    for name in ("tracking.txt", "tracking.db"):
        assert_array_equal(sl.read_tracks(tmp_path / name).position[:, 0], [[1, 2], [2, 2]])
        assert sl.read_tracks(tmp_path / name, keypoint="head").position[1, 0, 1] == 8
    assert sl.read_tracks(tmp_path).sizes["time"] == 2


def test_folders(tmp_path):
    with pytest.raises(ValueError, match="holds no tracker's file"):
        sl.read_tracks(tmp_path)
    (tmp_path / "01.csv").write_text("t,x,y\n0,1,1\n1,2,2\n")
    (tmp_path / "02.csv").write_text("T;X;Y\n1;5;5\n")
    (tmp_path / "03.csv").write_text("t,x,y\n")
    (tmp_path / "notes.txt").write_text("A warm day")
    tracks = sl.read_tracks(tmp_path)
    assert_array_equal(tracks.position[..., 0], [[1, np.nan, np.nan], [2, 5, np.nan]])
    np.save(tmp_path / "a.npy", POSITION)
    with pytest.raises(ValueError, match="01.csv and a.npy .* differ"):
        sl.read_tracks(tmp_path)
    (tmp_path / "two").mkdir()
    for name in "ab":
        np.save(tmp_path / "two" / name, POSITION)
    with pytest.raises(ValueError, match="same identities"):
        sl.read_tracks(tmp_path / "two")


def test_files_that_are_cut_short(tmp_path):
    np.save(tmp_path / "a.npy", POSITION)
    np.savez(tmp_path / "a.npz", frame=np.arange(99))
    write_pickled(tmp_path / "b.npy", {"trajectories": POSITION})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["trajectories"] = POSITION
    for path in tmp_path.iterdir():
        whole = path.read_bytes()
        for length in (7, len(whole) - 40):
            path.write_bytes(whole[:length])
            with pytest.raises(ValueError, match=path.name):
                sl.read_tracks(path)


@pytest.fixture
def gappy(tmp_path):
    position = np.random.default_rng(0).normal(size=(6, 9, 2))
    position[1], position[2, 1:], position[3:, 4], position[:, 8] = [np.nan] * 4
    rows = [(t, f"fish{i}", *at) for t, frame in enumerate(position) for i, at in enumerate(frame)]
    pd.DataFrame(rows, columns=["frame", "id", "x", "y"]).to_csv(tmp_path / "a.csv", index=False)
    return sl.read_tracks(tmp_path / "a.csv")


OF_ONE_FRAME = {name for name in sl.measure.__all__ if is_per_frame(getattr(sl.measure, name))}
OF_ONE_FRAME -= {"collective_state", "acceleration", "turning_rate"}  # a word, and differences


@pytest.mark.parametrize("name", sorted(OF_ONE_FRAME))
def test_an_absent_animal_is_as_if_it_were_not_there(gappy, name):
    def measured(run):
        options = {"distance": 1} if "group" in name else {}
        options |= {"bins": [0, 1, 2, 9]} if "correlation" in name else {}
        if name == "shape_distance":
            options["reference"] = gappy.position[0].fillna(0).sel(individual=run.individual)
        return getattr(sl.measure, name)(run, **options)

    whole, alone = measured(gappy), measured(gappy.isel(time=[4]).dropna("individual"))
    assert np.isnan(whole[1]).all() and np.isfinite(alone).any()
    assert_allclose(whole.reindex_like(alone), alone)


def test_a_frame_that_cannot_be_triangulated_spoils_no_other(gappy):
    gappy.position[4, 0] = gappy.position[4, 1].values
    with pytest.warns(UserWarning, match="1 frames are NaN.*coincident"):
        assert np.isfinite(sl.measure.extent(gappy)).values.tolist() == [1, 0, 0, 1, 0, 1]


def test_gaps_are_drawn_and_saved(gappy, tmp_path):
    assert len(sl.plot.snapshot(gappy, trail=5).collections[-1].get_offsets()) == 8
    sl.animate(gappy, tmp_path / "a.gif", trail=2)
    sl.save(gappy, tmp_path / "a.nc")
    xr.testing.assert_identical(sl.load(tmp_path / "a.nc"), gappy)
