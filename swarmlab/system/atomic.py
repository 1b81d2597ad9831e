"""Writing a file so that readers see the old one or the new one, never a part."""

import contextlib
import json
import os
import platform
import re
import shutil
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

PathLike = str | os.PathLike[str]
_MACHINE = f"{zlib.crc32(platform.node().encode()):08x}"


def temporary_in(folder: Path, ending: str) -> Path:
    """A new hidden name in `folder`. What killed processes left under such names is removed."""
    folder.mkdir(parents=True, exist_ok=True)
    for path in folder.glob(f".{_MACHINE}-*"):
        owner = re.match(r"\.\w+-(\d+)-\w{32}\.", path.name)
        if owner and not psutil.pid_exists(int(owner[1])):
            with contextlib.suppress(OSError):  # another process may be tidying too
                (shutil.rmtree if path.is_dir() else os.unlink)(path)
    return folder / f".{_MACHINE}-{os.getpid()}-{uuid.uuid4().hex}.{ending}"


@contextlib.contextmanager
def temporary_folder(parent: Path) -> Iterator[Path]:
    """Yield a new hidden folder in `parent`, and remove it afterwards."""
    folder = temporary_in(parent, "staging")
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and move it to `path` on success.

    A file that is replaced keeps its permissions, and a symbolic link still leads to it.
    """
    target = Path(os.path.realpath(Path(path).expanduser()))
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder: give the name of a file")
    temporary = temporary_in(target.parent, f"partial{Path(path).suffix}")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):  # there is no old file, or this disk has no permissions
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def create_text(path: Path, text: str) -> bool:
    """Write text atomically unless the path exists. Return whether it was written."""
    if os.path.lexists(path):
        return False
    try:
        with atomic(path) as temporary:
            temporary.write_text(text, encoding="utf-8", newline="\n")
            # A hard link yields to a process that came first. Where the file system has none, as
            # on many network drives, a last look has to do.
            try:
                os.link(temporary, path)
            except (OSError, NotImplementedError):
                if os.path.lexists(path):
                    raise FileExistsError(path) from None
    except FileExistsError:
        if not os.path.lexists(path):  # a file stands where a folder is needed
            raise
        return False
    return True


def check_format(found: Any, newest: int, path: Path) -> int:
    """A stored file's format version, unless it is from a later release."""
    if not str(found).isdecimal():
        raise ValueError(f"{path} is damaged: its format version is {found!r:.20}")
    if int(found) > newest:
        raise ValueError(
            f"{path} has the newer format version {found}, and this swarmlab reads up to "
            f"{newest}. Upgrade swarmlab."
        )
    return int(found)


def read_json(
    path: Path, newest: int, damaged: str = "is damaged", unmarked: int | None = None
) -> dict[str, Any]:
    """A stored JSON object. `unmarked` is the version of any that was written without one."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        version = content["format"] if unmarked is None else content.get("format", unmarked)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{path} {damaged}") from error
    return content | {"format": check_format(version, newest, path)}
