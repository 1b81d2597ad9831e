"""Objects in memory, binary files and containers, which all give one recording."""

import bz2
import contextlib
import datetime
import gzip
import lzma
import os
import pickle
import sqlite3
import sys
import tracemalloc
import zipfile

import h5py
import jax.numpy as jnp
import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pytest
import scipy.io
import sleap_io
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import swarmlab as sl
from swarmlab.recordings.tracks.formats import containers

pytestmark = pytest.mark.filterwarnings("error")
POSITION = np.array([[[10.5 + t, 5.25], [20.5 + t, 10.25]] for t in range(4)])
POSITION[2, 1] = np.nan
X, Y = POSITION[..., 0], POSITION[..., 1]
LONG = pd.DataFrame(
    {"frame": np.repeat(range(4), 2), "id": [0, 1] * 4, "x": X.ravel(), "y": Y.ravel()}
)
WIDE = pd.DataFrame(POSITION.reshape(4, 4), columns=["x0", "y0", "x1", "y1"])
CSV = LONG.to_csv(index=False).encode()
KEYPOINTS = np.stack([POSITION - 1, POSITION + 1], 2)  # over (frame, individual, keypoint, space)
DEEPLABCUT = pd.DataFrame(
    np.concatenate([KEYPOINTS, np.ones((4, 2, 2, 1))], -1).reshape(4, -1),
    columns=pd.MultiIndex.from_product(
        [["net"], ["a", "b"], ["head", "tail"], ["x", "y", "likelihood"]]
    ),
)
SECONDS = pd.to_timedelta(LONG.frame, unit="s")


def movement(plural="s", **attrs):
    """A dataset as the package movement builds it. Its later versions dropped the plurals."""
    dims = ["time", "space", f"keypoint{plural}", f"individual{plural}"]
    coords = [np.arange(4) / attrs.get("fps", 1), ["x", "y"], ["head", "tail"], ["a", "b"]]
    position = xr.DataArray(KEYPOINTS.transpose(0, 3, 2, 1), coords, dims)
    confidence = xr.ones_like(position.isel(space=0, drop=True)) * [[1], [0.2]]
    attrs |= {"ds_type": "poses", "time_unit": "seconds" if "fps" in attrs else "frames"}
    return xr.Dataset({"position": position, "confidence": confidence}, attrs=attrs)


IN_MEMORY = {
    "long": LONG,
    "shuffled": LONG.sample(frac=1, random_state=0),
    "indexed": LONG.set_index(["frame", "id"]),
    "nullable": LONG.convert_dtypes(),
    "categories and text": LONG.astype({"id": "category", "x": str}),
    "durations": LONG.drop(columns="frame").assign(time=SECONDS),
    "dates as the index": LONG.drop(columns="frame").set_index(
        pd.DatetimeIndex(pd.Timestamp("2024-01-01", tz="CET") + SECONDS).rename(None)
    ),
    "wide": WIDE,
    "pivoted": LONG.pivot(index="frame", columns="id"),
    "DeepLabCut": DEEPLABCUT,
    "arrow": pyarrow.Table.from_pandas(LONG),
    "array": POSITION,
    "JAX array": jnp.asarray(POSITION),
    "masked array": np.ma.array(np.nan_to_num(POSITION), mask=np.isnan(POSITION)),
    "lists": POSITION.tolist(),
    "records": LONG.to_records(index=False),
    "movement": movement(),
    "movement in the singular": movement("", fps=1),
    "one variable": movement().position,
    "y before x": movement().sel(space=["y", "x"]),
    "x and y as variables": LONG.set_index(["frame", "id"]).to_xarray(),
}


@pytest.mark.parametrize("name", IN_MEMORY)
def test_objects_in_memory(name):
    tracks = sl.read_tracks(IN_MEMORY[name])
    assert_array_equal(tracks.position, POSITION)
    assert_array_equal(tracks.time, range(4))
    assert not np.shares_memory(tracks.position.values, POSITION)


def test_a_recording_can_be_read_again():
    first = sl.read_tracks(LONG.rename(columns={"x": "x (cm)"}), fps=25)
    again = sl.read_tracks(first, interpolate=1)
    assert (again.fps, again.length_unit, again.position[2, 1, 0]) == (25, "cm", 22.5)


def test_movements_keypoints_and_selections():
    data = movement(fps=25)
    assert sl.read_tracks(data).fps == 25
    assert sl.read_tracks(data.isel(time=slice(None, None, 3))).fps == pytest.approx(25 / 3)
    for options in ({"keypoint": "head"}, {"min_likelihood": 0.5}):
        assert_array_equal(sl.read_tracks(data, **options).position, POSITION - 1)
    one = sl.read_tracks(data.sel(individuals="b", keypoints="tail"))
    assert one.individual.item() == "b"
    assert_array_equal(one.position, POSITION[:, 1:] + 1)


def test_arrays_that_may_be_misread():
    walk = np.random.default_rng(0).normal(size=(40, 3, 2)).cumsum(0) + [[0], [50], [99]]
    assert sl.read_tracks(walk).sizes["individual"] == 3
    with pytest.raises(ValueError, match="3 animals in 40 frames"):
        sl.read_tracks(walk.swapaxes(0, 1))
    with pytest.raises(ValueError, match="looks like a clock"):
        sl.read_tracks(np.column_stack([range(40), walk[:, 0]]))
    with pytest.raises(ValueError, match="number the columns"):
        sl.read_tracks(LONG.to_numpy())
    numbered = {"frame": 0, "individual": 1, "x": 2, "y": 3}
    assert_array_equal(sl.read_tracks(LONG.to_numpy(), columns=numbered).position, POSITION)


@pytest.mark.parametrize(
    ("source", "kind", "words"),
    [
        (None, TypeError, "a DataFrame, an array.*NoneType"),
        (["a.csv", "b.csv"], TypeError, "but got list"),
        (LONG[:0], ValueError, "no rows"),
        (np.zeros((0, 2, 2)), ValueError, "no rows"),
        (LONG.assign(x="oops"), ValueError, "Row 0 has 'oops'"),
        (movement().expand_dims(trial=2), ValueError, "over 'trial'"),
        (np.broadcast_to(1.0, (10**6, 10**3, 2)), ValueError, "limit is 100,000,000"),
    ],
)
def test_objects_that_are_refused(source, kind, words):
    with pytest.raises(kind, match=words):
        sl.read_tracks(source)


def store_as_table(path, header=None):
    """DeepLabCut's HDF5 as pandas lays it out with format="table"."""
    table = np.zeros(4, [("index", int), ("values_block_0", float, 12)])
    table["index"], table["values_block_0"] = range(4), DEEPLABCUT
    with h5py.File(path, "w") as file:
        file["df_with_missing/table"] = table
        file["df_with_missing"].attrs["pandas_type"] = np.bytes_("frame_table")
        names = pickle.dumps(header or list(DEEPLABCUT.columns), 0)
        file["df_with_missing/table"].attrs["values_block_0_kind"] = np.bytes_(names)


def store_as_fixed(path):
    """And with format="fixed"."""
    with h5py.File(path, "w") as file:
        group, header = file.create_group("tracks"), DEEPLABCUT.columns
        group.attrs.update(pandas_type=np.bytes_("frame"), nblocks=1, block0_items_nlevels=4)
        group["axis1"], group["block0_values"] = np.arange(4), DEEPLABCUT.to_numpy()
        for k in range(4):
            group[f"block0_items_level{k}"] = np.array(header.levels[k], "S")
            group[f"block0_items_label{k}"] = header.codes[k]


def database(path):
    with contextlib.closing(sqlite3.connect(path)) as base:
        pd.DataFrame({"note": ["warm"]}).to_sql("about", base, index=False)
        LONG.to_sql('odd "name"', base, index=False)


def matlab(**arrays):
    return lambda path: scipy.io.savemat(path, arrays, do_compression=True)


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["trajectories"] = POSITION.T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def zipped(**members):
    def write(path):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return write


def slp(path, tracked=True, size=2):
    skeleton, video = (
        sleap_io.Skeleton(["head", "tail"]),
        sleap_io.Video("a.mp4", open_backend=False),
    )
    tracks = [sleap_io.Track(name) if tracked else None for name in "ab"[:size]]
    frames = []
    for t, frame in enumerate(KEYPOINTS):
        animals = [
            sleap_io.PredictedInstance.from_numpy(points + 9 * (t == 0), skeleton, track=track)
            for points, track in zip(frame, tracks, strict=False)
            if not np.isnan(points).any()
        ]
        if t == 0:  # a person has corrected this frame
            animals += [
                sleap_io.Instance.from_numpy(at, skeleton, track=wrong.track, from_predicted=wrong)
                for at, wrong in zip(frame, animals, strict=False)
            ]
        frames.append(sleap_io.LabeledFrame(video, t, animals))
    sleap_io.save_slp(sleap_io.Labels(frames), str(path))


SEEN = LONG.dropna()
TRX = np.array(
    [(X[:, k], Y[:, k], 0) for k in range(2)], [("x", "O"), ("y", "O"), ("firstframe", "O")]
)
FILES = {
    "a.csv.gz": lambda path: path.write_bytes(gzip.compress(CSV)),
    "a.csv.bz2": lambda path: path.write_bytes(bz2.compress(CSV)),
    "a.csv.xz": lambda path: path.write_bytes(lzma.compress(CSV)),
    "a.zip": zipped(**{"../up/a.csv": CSV, "__MACOSX/._a.csv": b"\0"}),
    "a.xlsx": lambda path: LONG.to_excel(path, startrow=2, startcol=1),
    "deeplabcut.xlsx": DEEPLABCUT.rename_axis(
        columns=["scorer", "individuals", "bodyparts", "coords"]
    ).to_excel,
    "a.parquet": LONG.set_index("frame").to_parquet,
    "a.sqlite": database,
    "one.npz": lambda path: np.savez(path, positions=POSITION, velocities=0 * POSITION),
    "unnamed.npz": lambda path: np.savez_compressed(path, POSITION),
    "columns.npz": lambda path: np.savez(path, **LONG),
    "matrices.npz": lambda path: np.savez(path, x=X, y=Y, t=np.arange(4)),
    "idtracker.mat": matlab(trajectories=POSITION, probtrajectories=np.ones((4, 2))),
    "structure.mat": matlab(result={"X": X, "Y": Y}),
    "ctrax.mat": matlab(ntargets=[2, 2, 1, 2], identity=SEEN.id, x_pos=SEEN.x, y_pos=SEEN.y),
    "trx.mat": matlab(trx=TRX),
    "new.mat": matlab_73,
    "table.h5": store_as_table,
    "fixed.h5": store_as_fixed,
    "movement.nc": lambda path: movement().to_netcdf(path, engine="h5netcdf"),
    "classic.nc": lambda path: movement().to_netcdf(path, engine="scipy"),
    "a.slp": slp,
}


@pytest.mark.parametrize("name", FILES)
def test_each_kind_of_file_whole_in_a_folder_and_cut_short(tmp_path, name):
    FILES[name](path := tmp_path / name)
    for source in (path, tmp_path):
        tracks = sl.read_tracks(source)
        assert_array_equal(tracks.position, POSITION)
        assert_array_equal(tracks.time, range(4))
    assert list(tmp_path.iterdir()) == [path]
    whole = path.read_bytes()
    for length in (len(whole) // 2, len(whole) // 9):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=name):
            sl.read_tracks(path)


def test_ethovisions_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Hardware log"])
    for k in range(2):
        sheet = book.create_sheet(f"Track-Arena 1-Subject {k + 1}")
        sheet.append(["Number of header lines:", "6"])
        sheet.append(["Subject name", f"Subject {k + 1}"])
        sheet.append(["Start time", datetime.datetime(2024, 1, 1, 12)])
        sheet.append([])
        sheet.append(["Trial time", "Recording time", "X center", "Y center", "X nose", "Y nose"])
        sheet.append(["s", "s", "cm", "cm", "cm", "cm"])
        for t, at in enumerate(POSITION[:, k]):
            sheet.append([5 + t / 25, t / 25, *("-" if np.isnan(v) else v for v in at), 1, 1])
    book.save(path := tmp_path / "trial.xlsx")
    tracks = sl.read_tracks(path)
    assert_array_equal(tracks.position, POSITION)
    assert (tracks.fps, tracks.length_unit, tracks.format) == (25, "cm", "EthoVision")
    assert "passed over: Sheet" in tracks.notes
    assert_array_equal(sl.read_tracks(path, key=sheet.title).position, POSITION[:, 1:])


def test_a_workbooks_dates_and_times(tmp_path):
    times = pd.date_range("2024-01-31 23:59:58", periods=4, freq="s")
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "x", "y"])
    for k, time in enumerate(times):
        book.active.append([time.date(), time.time(), k, 1])
    book.save(tmp_path / "a.xlsx")
    assert_allclose(sl.read_tracks(tmp_path / "a.xlsx").velocity[:, 0, 0], 1)


def test_several_candidates_need_a_key(tmp_path):
    np.savez(tmp_path / "a.npz", first=POSITION, second=POSITION + 1)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        LONG.to_excel(book, sheet_name="first")
        LONG.assign(x=LONG.x + 1, y=LONG.y + 1).to_excel(book, sheet_name="second")
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="first.*second.*key="):
            sl.read_tracks(path)
        assert_array_equal(sl.read_tracks(path, key="second").position, POSITION + 1)
        with pytest.raises(ValueError, match="Did you mean 'second'"):
            sl.read_tracks(path, key="secnd")


def test_files_in_an_archive_that_differ_only_in_their_suffix(tmp_path):
    halves = {name: LONG[LONG.id == k].to_csv() for k, name in enumerate(["a.csv", "a.txt"])}
    zipped(**halves)(tmp_path / "a.zip")
    assert_array_equal(sl.read_tracks(tmp_path / "a.zip").position, POSITION)


def test_copies_in_a_folder_are_not_read_twice(tmp_path):
    DEEPLABCUT.rename_axis(columns=["scorer", "individuals", "bodyparts", "coords"]).to_csv(
        tmp_path / "a.csv"
    )
    store_as_table(tmp_path / "a.h5")
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress((tmp_path / "a.csv").read_bytes()))
    LONG.to_excel(tmp_path / "summary.xlsx")
    assert_array_equal(sl.read_tracks(tmp_path).position, POSITION)


def test_sleaps_labels_with_no_tracks(tmp_path):
    slp(tmp_path / "one.slp", tracked=False, size=1)
    assert_array_equal(sl.read_tracks(tmp_path / "one.slp").position, POSITION[:, :1])
    slp(tmp_path / "two.slp", tracked=False)
    with pytest.raises(ValueError, match="no identities"):
        sl.read_tracks(tmp_path / "two.slp")


def test_no_pickle_in_an_hdf5_or_npz_file_is_run(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    store_as_table(tmp_path / "a.h5", [Trap()])
    np.savez(tmp_path / "a.npz", positions=np.array([Trap()]))
    for name, words in {"a.h5": "could run code", "a.npz": "pickled objects"}.items():
        with pytest.raises(ValueError, match=words):
            sl.read_tracks(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_a_sound_database_is_not_called_damaged(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "a.db")) as base:
        base.execute("CREATE TABLE weights (bird, grams)")
    with pytest.raises(ValueError, match="No tracks.*'weights'.*'bird', 'grams'"):
        sl.read_tracks(tmp_path / "a.db")


def wide_rows(path):
    book = openpyxl.Workbook()
    for row in range(1, 400):
        book.active.cell(row, 16_000, 1)
    book.save(path)


ZEROS = np.zeros((10**6, 2, 2))
BOMBS = {
    "a.gz": lambda path: path.write_bytes(gzip.compress(ZEROS.tobytes() * 2, 1)),
    "a.zip": zipped(a=ZEROS.tobytes()),
    "a.npz": lambda path: np.savez_compressed(path, ZEROS),
    "a.mat": matlab(inside={"trajectories": ZEROS}),
    "a.parquet": pd.DataFrame(ZEROS[:, 0], columns=["x", "y"]).to_parquet,
    "a.xlsx": wide_rows,
}


@pytest.mark.parametrize("name", BOMBS)
def test_what_expands_past_the_limit_is_refused_before_it_is_held(tmp_path, monkeypatch, name):
    BOMBS[name](tmp_path / name)
    monkeypatch.setattr(containers, "MOST_BYTES", 10**6)
    sl.read_tracks(POSITION)
    tracemalloc.start()
    with pytest.raises(ValueError, match="expands to more than 1 MB"):
        sl.read_tracks(tmp_path / name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < ZEROS.nbytes / 2


@pytest.mark.parametrize(
    ("name", "module"),
    [("a.xlsx", "openpyxl"), ("a.parquet", "pyarrow.parquet"), ("a.slp", "sleap_io")],
)
def test_without_the_extra_the_message_gives_the_command(tmp_path, monkeypatch, name, module):
    FILES[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"pip install '\.\[formats\]'"):
        sl.read_tracks(tmp_path / name)


def test_a_snapshot_of_a_recording_shows_a_full_frame():
    ragged = POSITION.copy()
    ragged[3, 0] = np.nan
    arrows = sl.plot.snapshot(sl.read_tracks(ragged)).collections[-1]
    assert_array_equal(arrows.get_offsets(), POSITION[1])
