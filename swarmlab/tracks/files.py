"""Recognising a file's format by its content, and joining the files of a folder."""

import contextlib
import dataclasses
import sqlite3
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from swarmlab.tracks import headings, pickles
from swarmlab.tracks.formats import deeplabcut, idtracker, sleap, table, trex
from swarmlab.tracks.rows import NotTracks, Options, Rows
from swarmlab.tracks.sheet import open_sheet

_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".npy", ".npz", ".h5", ".hdf5", ".db", ".pickle"}
_SUBFOLDERS = ["trajectories", "trajectories_csv", "data", "Tracking_Result"]


def read(path: Path, options: Options) -> Rows:
    """The sightings in a file or a folder. An error names the file."""
    if path.is_dir():
        return _folder(path, options)
    with path.open("rb") as file:
        head = file.read(16)
    try:
        return _file(path, head, options)
    except (ValueError, zipfile.BadZipFile, OSError, pd.errors.DatabaseError) as error:
        cause = (
            error if isinstance(error, ValueError) else f"The file is cut short or damaged: {error}"
        )
        raise (NotTracks if isinstance(error, NotTracks) else ValueError)(
            f"{path}: {cause}"
        ) from None


def _file(path: Path, head: bytes, options: Options) -> Rows:
    if head.startswith(b"\x89HDF"):
        return _hdf5(path, options)
    if head.startswith((b"\x93NUMPY", b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")):
        content = pickles.load(path)
        if isinstance(content, dict):
            return idtracker.read(content.get("trajectories"), content, options)
        return idtracker.read(content, None, options)
    if head.startswith(b"PK\x03\x04"):
        return trex.read(path, options)
    if head.startswith(b"SQLite"):  # FastTrack's tracking.db
        address = f"{path.resolve().as_uri()}?mode=ro"
        with contextlib.closing(sqlite3.connect(address, uri=True)) as base:
            return table.from_columns(
                pd.read_sql("SELECT * FROM tracking", base), path.stem, options
            )
    if head.startswith(b"<?xml"):
        raise NotTracks("XML is not read. From TrackMate, export the table of spots as CSV.")
    sheet = open_sheet(
        path,
        options,
        lambda row: 10**6 * deeplabcut.is_header(row) or headings.score(row, options.columns),
    )
    if deeplabcut.is_header(sheet.top[sheet.header]):
        return deeplabcut.read(sheet, options)
    found = table.from_sheet(sheet, options)
    return (
        trex.labelled(found) if found.format == "TRex" else idtracker.with_attributes(found, path)
    )


def _hdf5(path: Path, options: Options) -> Rows:
    with h5py.File(path, "r") as file:
        if "trajectories" in file:
            return idtracker.read(file["trajectories"], dict(file.attrs), options)
        if "node_names" in file and "tracks" in file:
            return sleap.read(file, options)
        if "swarmlab_format" in file.attrs:
            raise NotTracks("swarmlab.save wrote this, so open it with swarmlab.load.")
    raise NotTracks(
        "This HDF5 file is neither idtracker.ai's nor a SLEAP analysis file. From SLEAP, export "
        "Analysis HDF5; from DeepLabCut, give the CSV."
    )


def _folder(folder: Path, options: Options) -> Rows:
    paths = sorted(
        path
        for path in folder.iterdir()
        if path.suffix.lower() in _SUFFIXES
        and path.is_file()
        and not path.name.startswith((".", "~"))
    )
    found, passed = {}, []
    session = [folder / name for name in idtracker.FILES if folder / name in paths]
    if {folder / "tracking.db", folder / "tracking.txt"} <= set(paths):  # FastTrack's two copies
        session = [folder / "tracking.db", folder / "tracking.txt"]
    for path in session[:1] + [path for path in paths if path not in session]:
        try:
            found[path.name] = read(path, options)
        except NotTracks as error:
            passed.append((path.name, str(error)))
    if not found:
        if inner := next((folder / name for name in _SUBFOLDERS if (folder / name).is_dir()), None):
            return _folder(inner, options)
        raise ValueError(f"{folder} holds no tracker's file. {passed[0][1] if passed else ''}")
    result = _joined(folder, found) if len(found) > 1 else next(iter(found.values()))
    if passed and not session:
        result.notes.append(
            f"Files with no positions, passed over: {', '.join(n for n, _ in passed)}."
        )
    return result


def _kind(part: Rows) -> tuple:
    clock = part.frame is None, part.time is None or part.time.dtype.kind in "iuf", part.time_unit
    return part.format, part.position.shape[1], part.geographic, part.length_unit, clock


def _span(part: Rows) -> tuple[float, float]:
    return (
        (np.nan, np.nan) if part.frame is None else (np.nanmin(part.frame), np.nanmax(part.frame))
    )


def _joined(folder: Path, found: dict[str, Rows]) -> Rows:
    """Files of one kind, each with animals of its own or with a later part of the recording."""
    advice = "Name one file, or give each recording its own folder."
    filled = {name: part for name, part in found.items() if len(part.who)} or found
    parts, first = list(filled.values()), next(iter(filled))
    rate = next((part.fps for part in parts if part.fps), None)
    for name, part in filled.items():
        if _kind(part) != _kind(parts[0]) or part.fps not in (None, rate):
            raise ValueError(
                f"{first} and {name} in {folder} differ in their format, columns, units or frame "
                f"rate. {advice}"
            )
    places: dict[object, int] = {}
    homes: dict[object, str] = {}
    who = []
    for name, part in found.items():
        names = part.names if part.named or part.format == "TRex" else [Path(name).stem]
        for other in {homes[n] for n in names if n in homes} if len(part.who) else ():
            starts, ends = np.transpose([_span(part), _span(found[other])])
            if starts.max() <= ends.min():
                raise ValueError(
                    f"{other} and {name} in {folder} have the same identities in the same frames. "
                    f"{advice}"
                )
        homes |= dict.fromkeys(names if len(part.who) else (), name)
        who.append(np.array([*(places.setdefault(n, len(places)) for n in names), -1])[part.who])
    return dataclasses.replace(
        parts[0],
        names=list(places) if len(set(map(type, places))) == 1 else list(map(str, places)),
        who=np.concatenate(who),
        position=np.concatenate([part.position for part in parts]),
        frame=None if parts[0].frame is None else np.concatenate([part.frame for part in parts]),
        time=None if parts[0].time is None else pd.concat([part.time for part in parts]),
        fps=rate,
        notes=[note for part in parts for note in part.notes],
    )
