"""Recognising a source by its content, and handing it to its reader."""

import contextlib
import dataclasses
import lzma
import os
import sqlite3
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.io
import xarray as xr

from swarmlab.core import checks
from swarmlab.recordings.tracks import folders
from swarmlab.recordings.tracks.formats import (
    arrays,
    binary,
    columns,
    containers,
    foreign,
    idtracker,
    labelled,
)
from swarmlab.recordings.tracks.options import ReadOptions
from swarmlab.recordings.tracks.rows import NotTracks, Rows
from swarmlab.recordings.tracks.text.sheet import Sheet
from swarmlab.recordings.tracks.text.table import from_frame

# What the libraries raise for a file that is not whole. SyntaxError is that of an XML parser.
_DAMAGE = (
    OSError, EOFError, LookupError, SyntaxError, struct.error, zipfile.BadZipFile, zlib.error,
    lzma.LZMAError, sqlite3.Error, pd.errors.DatabaseError, scipy.io.matlab.MatReadError,
)  # fmt: skip
_DEEPEST = 2  # containers within containers


def read(source: Any, options: ReadOptions) -> Rows:
    """The sightings in a file, a folder, a DataFrame, an array or a dataset."""
    if isinstance(source, Path):
        with naming(source):
            return _path(source, options, 0)
    if isinstance(source, xr.Dataset | xr.DataArray):
        return labelled.read(source, "animal", options)
    if isinstance(source, pd.DataFrame) or hasattr(source, "to_pandas"):  # polars and pyarrow
        frame = source if isinstance(source, pd.DataFrame) else source.to_pandas()
        return columns.read(from_frame(frame, "animal", options.decimal), options)
    if np.ma.isMaskedArray(source):
        source = np.ma.filled(source.astype(float), np.nan)
    if hasattr(source, "__array__") or (isinstance(source, list) and np.ndim(source) > 1):
        return arrays.read(np.asarray(source), "animal", options)
    raise TypeError(
        "read_tracks takes the path of a file or a folder, a DataFrame, an array or an xarray "
        f"dataset, but got {type(source).__name__}"
    )


@contextlib.contextmanager
def naming(name: str | os.PathLike) -> Iterator[None]:
    """Put a file's name before any error about its content."""
    try:
        yield
    except (FileNotFoundError, PermissionError):
        raise
    except ValueError as error:
        kind = NotTracks if isinstance(error, NotTracks) else ValueError
        raise kind(f"{name}: {error}") from None
    except _DAMAGE as error:
        raise ValueError(f"{name}: The file is cut short or damaged: {error}") from None


def _path(path: Path, options: ReadOptions, depth: int) -> Rows:
    def member(inner: Path) -> Rows:
        with naming(inner.name):
            return _path(inner, options, depth)

    if path.is_dir():
        return folders.read(path, member)
    with path.open("rb") as file:
        head = file.read(512)
    foreign.refuse_binary(head)
    for mark, opener in containers.OPENERS.items():
        if head.startswith(mark):
            return _unpacked(partial(containers.decompress, path, opener), options, depth)
    if head.startswith(b"PK\x03\x04"):
        return _zip(path, options, depth)
    for marks, reader in binary.READERS.items():
        if head.startswith(marks):
            return reader(path, options)
    return idtracker.with_attributes(columns.read(Sheet(path, options), options), path)


def _unpacked(unpack: Callable[[Path], None], options: ReadOptions, depth: int) -> Rows:
    """What a container holds is read as a folder is, or else the one file that `key` names."""
    if depth == _DEEPEST:
        raise foreign.refuse("packed many times over", "Unpack it.")

    def member(path: Path) -> Rows:
        with naming(path.stem):
            return _path(path, options, depth + 1)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        unpack(folder)
        paths = sorted(folder.iterdir())
        keys = [path.stem for path in paths]
        if options.key is not None and (len(paths) > 1 or options.key in keys):
            paths = [paths[keys.index(checks.choice("key", options.key, keys))]]
            options = dataclasses.replace(options, key=None)
        if len(paths) == 1:
            return _path(paths[0], options, depth + 1)
        return folders.read(folder, member, packed=True)


def _zip(path: Path, options: ReadOptions, depth: int) -> Rows:
    with zipfile.ZipFile(path) as archive:
        containers.check_expansion(sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
        if "xl/workbook.xml" in names:
            text = dataclasses.replace(options, encoding=None)
            return _unpacked(partial(containers.sheets, path), text, depth)
        if not all(name.endswith(".npy") and "/" not in name for name in names):
            return _unpacked(partial(containers.unzip, archive), options, depth)
    return binary.npz(path, options)
