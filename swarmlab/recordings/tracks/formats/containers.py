"""Unpacking compressed files, archives and workbooks into plain files, within a limit of size."""

import bz2
import csv
import datetime
import gzip
import importlib
import lzma
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import IO, Any

from swarmlab.recordings.tracks.formats import foreign
from swarmlab.system import machine

MOST_BYTES = 10**9
OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
SUFFIXES = (".gz", ".bz2", ".xz")


def library(name: str, what: str) -> ModuleType:
    """A library of the `formats` extra, or an error that says how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        package = name.split(".")[0].replace("_", "-")
        raise ImportError(
            f"Reading {what} needs swarmlab's formats extra. From a checkout: python -m pip "
            f"install '.[formats]'. From anywhere: python -m pip install {package}"
        ) from None


def _limit() -> float:
    """Parsing a table takes up to ten times its size, and half of the memory may be used."""
    return min(MOST_BYTES, machine.memory() / 20)


def check_expansion(size: float, limit: float | None = None) -> None:
    """Refuse a file that unpacks to this many bytes, if that is too many."""
    if size > (limit := limit or _limit()):
        raise ValueError(
            f"It expands to more than {limit / 1e6:,.0f} MB. The limit is 1 GB, or a twentieth of "
            "the memory if that is less. Split it, or export it as a plain file."
        )


def check_matlab(path: Path) -> None:
    """A MATLAB file is a list of elements, and a compressed one begins with its true size."""
    total = 0
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(128).endswith(b"IM") else ">II")
        while len(head := file.read(tag.size)) == tag.size:
            kind, size = tag.unpack(head)
            end = file.tell() + size
            if kind == 15:  # compressed
                total += tag.unpack(zlib.decompressobj().decompress(file.read(4096), tag.size))[1]
            file.seek(end)
    check_expansion(total)


def _copy(source: IO[bytes], target: Path) -> None:
    limit = _limit()
    with target.open("xb") as file:
        while piece := source.read(2**20):
            check_expansion(file.tell() + len(piece), limit)
            file.write(piece)


def decompress(path: Path, opener: Callable[..., Any], folder: Path) -> None:
    """Write what a compressed file holds into `folder`, under the name without its last suffix."""
    with path.open("rb") as packed, opener(packed) as source:
        _copy(source, folder / (path.stem if path.suffix.lower() in SUFFIXES else path.name))


def unzip(archive: zipfile.ZipFile, folder: Path) -> None:
    """Write an archive's files into `folder`, under their own names and without their folders."""
    if "word/document.xml" in archive.namelist() or "xl/workbook.bin" in archive.namelist():
        raise foreign.refuse("a Word file or a binary workbook", "Save it as .xlsx or CSV.")
    for member in archive.infolist():
        name = PurePosixPath(member.filename.replace("\\", "/")).name
        if member.is_dir() or name.startswith(".") or not name:
            continue
        if member.flag_bits & 1:
            raise foreign.refuse("an archive with a password", "Unpack it.")
        if (target := folder / _file_name(name)).exists():
            raise ValueError(f"It holds two files called {name!r}. Unpack it, and name a folder.")
        with archive.open(member) as source:
            _copy(source, target)


def sheets(path: Path, folder: Path) -> None:
    """Write each sheet of a workbook into `folder`, as a text table under the sheet's name."""
    openpyxl, total, limit = library("openpyxl", "a workbook"), 0, _limit()
    # It warns of styles and other things that it does not keep.
    with path.open("rb") as file, warnings.catch_warnings(action="ignore", category=UserWarning):
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # programs often state them wrongly
            target = folder / f"{_file_name(sheet.title)}.tsv"
            with target.open("x", encoding="utf-8", newline="") as table:
                writer = csv.writer(table, delimiter="\t", lineterminator="\n")
                for row in sheet.iter_rows(values_only=True):
                    # An empty row keeps a separator, as it may stand for a frame.
                    total += writer.writerow([*map(_cell, row), *[""] * (2 - len(row))])
                    check_expansion(total, limit)


def _cell(value: Any) -> Any:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(value.split()) if isinstance(value, str) else value


def _file_name(name: str) -> str:
    return re.sub(r'^[.~]|[\\/:*?"<>|\0]', "_", name)
