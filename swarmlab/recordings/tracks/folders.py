"""Choosing the files of a folder that hold one recording, and joining them."""

import dataclasses
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from swarmlab.recordings.tracks.formats import containers, idtracker
from swarmlab.recordings.tracks.rows import NotTracks, Rows, listed

_PLAIN = [".csv", ".tsv", ".txt", ".dat", ".npy", ".npz", ".h5", ".hdf5", ".db", ".pickle"]
# Beside plain files these are usually copies or summaries, so they count only where none is.
_OTHER = [".xlsx", ".xlsm", ".parquet", ".mat", ".slp", ".nc", ".sqlite", ".zip"]
_SUBFOLDERS = [
    "trajectories_wo_gaps",
    "trajectories",
    "trajectories_csv",
    "data",
    "Tracking_Result",
]


def read(folder: Path, member: Callable[[Path], Rows], packed: bool = False) -> Rows:
    """The sightings in a folder, or in what was `packed` in one file. `member` reads a file."""
    paths = sorted(p for p in folder.iterdir() if p.is_file() and p.name[0] not in ".~")
    paths = [path for path in paths if path.name not in idtracker.OBJECTS]
    session = [folder / name for name in idtracker.FILES if folder / name in paths]
    if {folder / "tracking.db", folder / "tracking.txt"} <= set(paths):  # FastTrack's two copies
        session = [folder / "tracking.db", folder / "tracking.txt"]
    paths = [path for path in paths if _inner(path).suffix.lower() in _PLAIN + _OTHER]
    found: dict[Path, Rows] = {}
    reasons = []
    for suffixes in (_PLAIN, _OTHER):
        for path in paths:
            copy = path in session[1:] or (_inner(path) != path and _inner(path) in paths)
            if _inner(path).suffix.lower() in suffixes and not copy:
                try:
                    found[path] = member(path)
                except NotTracks as error:
                    reasons.append(str(error))
        if found:
            break
    if not found:
        inner = [folder / name for name in _SUBFOLDERS if any((folder / name).glob("*"))]
        corrected = [one for one in inner if any(one.glob("*validated.npy"))]
        if inner:
            return read((corrected or inner)[0], member)
        raise NotTracks(f"It holds no tracker's file. {' '.join(reasons[:1])}")
    found = {path: part for path, part in found.items() if not _is_extra(path, part)} or found
    by_stem = packed and len({path.stem for path in found}) == len(found)
    names = {path: path.stem if by_stem else path.name for path in paths}
    advice = "Choose one with key=." if packed else "Name one file, or give each its own folder."
    result = _joined({names[path]: (_inner(path).stem, found[path]) for path in found}, advice)
    if (passed := [names[path] for path in paths if path not in found]) and not session:
        result.notes.append(f"Copies, or with no positions, and passed over: {', '.join(passed)}.")
    if packed and len(found) > 1:
        result.notes.append(f"{listed(names[p] for p in found)} were read as one group. {advice}")
    return result


def _inner(path: Path) -> Path:
    """A compressed file's path without its last suffix."""
    return path.with_suffix("") if path.suffix.lower() in containers.SUFFIXES else path


def _is_extra(path: Path, part: Rows) -> bool:
    """DeepLabCut writes HDF5 beside its CSV, and TRex writes statistics beside its tracks."""
    hdf5 = path.suffix.lower() in (".h5", ".hdf5")
    return part.format == "named arrays" or (part.format == "DeepLabCut" and hdf5)


def _kind(part: Rows) -> tuple:
    clock = part.frame is None, part.time is None or part.time.dtype.kind in "iuf", part.time_unit
    return part.format, part.position.shape[1], part.geographic, part.length_unit, clock


def _span(part: Rows) -> tuple[float, float]:
    return (
        (np.nan, np.nan) if part.frame is None else (np.nanmin(part.frame), np.nanmax(part.frame))
    )


def _joined(files: dict[str, tuple[str, Rows]], advice: str) -> Rows:
    """Files of one kind, each with animals of its own or with a later part of the recording.

    Each file comes with the name for its animal, if it has only one and does not name it.
    """
    found = {name: part for name, (_, part) in files.items()}
    filled = {name: part for name, part in found.items() if len(part.who)} or found
    parts, first = list(filled.values()), next(iter(filled))
    if len(found) == 1:
        return parts[0]
    rate = next((part.fps for part in parts if part.fps), None)
    for name, part in filled.items():
        if _kind(part) != _kind(parts[0]) or part.fps not in (None, rate):
            raise ValueError(
                f"{first} and {name} in it differ in their format, columns, units or frame rate. "
                f"{advice}"
            )
    places: dict[object, int] = {}
    homes: dict[object, str] = {}
    noted: dict[str, list[str]] = {}
    who = []
    for name, (stem, part) in files.items():
        names = part.names if part.named or part.format == "TRex" else [stem]
        for other in {homes[n] for n in names if n in homes} if len(part.who) else ():
            starts, ends = np.transpose([_span(part), _span(found[other])])
            if starts.max() <= ends.min():
                raise ValueError(
                    f"{other} and {name} in it have the same identities in the same frames. "
                    f"{advice}"
                )
        homes |= dict.fromkeys(names if len(part.who) else (), name)
        who.append(np.array([*(places.setdefault(n, len(places)) for n in names), -1])[part.who])
        for note in part.notes:
            noted.setdefault(note, []).append(name)
    labels = [part.labels for part in parts]
    taken = parts[0].taken
    return dataclasses.replace(
        parts[0],
        names=list(places) if len(set(map(type, places))) == 1 else list(map(str, places)),
        who=np.concatenate(who),
        position=np.concatenate([part.position for part in parts]),
        frame=None if parts[0].frame is None else np.concatenate([part.frame for part in parts]),
        time=None if parts[0].time is None else pd.concat([part.time for part in parts]),
        labels=None if any(own is None for own in labels) else pd.concat(labels, join="inner"),
        taken=taken if parts[0].named else taken | {"individual_column": "none: a file each"},
        fps=rate,
        predators=[name for part in parts for name in part.predators],
        run=None,
        notes=[
            note if len(names) == len(found) else type(note)(f"In {listed(names)}: {note}")
            for note, names in noted.items()
        ],
    )
