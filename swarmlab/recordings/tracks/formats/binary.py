"""Opening the general binary files, and finding the tables or arrays in them."""

import contextlib
import sqlite3
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import scipy.io
import xarray as xr

from swarmlab.recordings.tracks import rows
from swarmlab.recordings.tracks.formats import (
    arrays,
    columns,
    containers,
    deeplabcut,
    foreign,
    idtracker,
    labelled,
    pickles,
    sleap,
)
from swarmlab.recordings.tracks.options import ReadOptions
from swarmlab.recordings.tracks.rows import NotTracks, Rows
from swarmlab.recordings.tracks.text.layout import layout
from swarmlab.recordings.tracks.text.table import from_frame


def npz(path: Path, options: ReadOptions) -> Rows:
    """NumPy's archive of arrays."""
    with path.open("rb") as opened, np.load(opened, allow_pickle=False) as file:
        found, refused = {}, []
        for name in file:
            try:
                found[name] = file[name]
            except (ValueError, MemoryError):  # objects, which only a pickle could load
                refused.append(name)
    if not found:
        raise NotTracks(f"Its arrays {rows.listed(refused)} are pickled objects, or are damaged.")
    return arrays.read_named(found, path.stem, options)


def _numpy(path: Path, options: ReadOptions) -> Rows:
    content = pickles.load(path)
    if isinstance(content, dict):
        return idtracker.read(content.get("trajectories"), content, options)
    return arrays.read(content, path.stem, options)


def _hdf5(path: Path, options: ReadOptions) -> Rows:
    with h5py.File(path, "r") as file:
        stored = {name: one for name, one in file.items() if isinstance(one, h5py.Dataset)}
        frames = [name for name, one in file.items() if one and "pandas_type" in one.attrs]
        if "trajectories" in stored:
            return idtracker.read(file["trajectories"], dict(file.attrs), options)
        if {"node_names", "tracks"} <= stored.keys():
            return sleap.read_analysis(file, options)
        if {"instances", "frames"} <= stored.keys():
            return sleap.read_labels(path, file, options)
        if "swarmlab_format" in file.attrs:
            raise NotTracks("swarmlab.save wrote this, so open it with swarmlab.load.")
        if "nwb_version" in file.attrs:
            raise foreign.refuse("an NWB file", "Load it with movement, and pass the dataset.")
        if frames:

            def frame(key: str, inner: ReadOptions) -> Rows:
                return columns.read(
                    from_frame(deeplabcut.stored_frame(file[key]), path.stem), inner
                )

            return rows.the_one(frames, frame, options)
        if not any("DIMENSION_LIST" in one.attrs for one in stored.values()):
            return arrays.read_named(stored, path.stem, options)
    return _netcdf(path, options, "h5netcdf")


def _netcdf(path: Path, options: ReadOptions, engine: str = "scipy") -> Rows:
    with xr.open_dataset(path, engine=engine, decode_timedelta=False) as data:
        return labelled.read(data, path.stem, options)


def _matlab(path: Path, options: ReadOptions) -> Rows:
    if h5py.is_hdf5(path):  # version 7.3, which stores the axes in reverse
        with h5py.File(path, "r") as file:
            stored = {name: one for name, one in file.items() if isinstance(one, h5py.Dataset)}
            containers.check_expansion(sum(one.nbytes for one in stored.values()))
            content = dict.fromkeys(file, np.zeros(0)) | {k: v[()].T for k, v in stored.items()}
    else:
        containers.check_matlab(path)
        content = scipy.io.loadmat(path, appendmat=False)
    named: dict = {k: v for k, v in content.items() if isinstance(v, np.ndarray) and k[0] != "#"}
    for name, array in list(named.items()):
        if array.size == 1 and name != "trx":  # the fields of a structure count as variables
            named = {key: np.asarray(array[key].item()) for key in array.dtype.names or ()} | named
    return arrays.read_named(named, path.stem, options)


def _sqlite(path: Path, options: ReadOptions) -> Rows:
    address = f"{path.resolve().as_uri()}?mode=ro"
    with contextlib.closing(sqlite3.connect(address, uri=True)) as base:

        def table(name: str, inner: ReadOptions) -> Rows:
            query = 'SELECT * FROM "{}"'.format(name.replace('"', '""'))
            layout([column[0] for column in base.execute(f"{query} LIMIT 0").description], inner)
            return columns.read(from_frame(pd.read_sql(query, base), path.stem), inner)

        listing = base.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        names = [name for (name,) in listing]
        fasttrack = "tracking" in names and options.key is None
        return rows.the_one(["tracking"] if fasttrack else names, table, options)


def _parquet(path: Path, options: ReadOptions) -> Rows:
    with containers.library("pyarrow.parquet", "Parquet").ParquetFile(path) as file:
        about = file.metadata
        groups = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        containers.check_expansion(max(groups, 8 * about.num_rows * about.num_columns))
        return columns.read(
            from_frame(file.read().to_pandas(), path.stem, options.decimal), options
        )


# By the bytes that a file begins with.
READERS: dict[bytes | tuple[bytes, ...], Callable[[Path, ReadOptions], Rows]] = {
    b"\x89HDF": _hdf5,
    (b"\x93NUMPY", b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): _numpy,
    (b"MATLAB 5", b"MATLAB 7"): _matlab,
    b"SQLite format": _sqlite,
    b"PAR1": _parquet,
    (b"CDF\x01", b"CDF\x02"): _netcdf,
}
