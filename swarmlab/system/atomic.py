"""Writing a file so that readers see the old one or the new one, never a part."""

import contextlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]


@contextlib.contextmanager
def temporary_folder(parent: Path) -> Iterator[Path]:
    """Yield a new hidden folder in `parent`, and remove it afterwards."""
    parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(".staging", ".", parent, ignore_cleanup_errors=True) as folder:
        yield Path(folder)


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and move it to `path` on success.

    A file that is replaced keeps its permissions, and a symbolic link still leads to it.
    """
    target = Path(os.path.realpath(Path(path).expanduser()))
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder: give the name of a file")
    with temporary_folder(target.parent) as folder:
        temporary = folder / f".partial{Path(path).suffix}"
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):  # there is no old file, or this disk has no permissions
            shutil.copymode(target, temporary)
        temporary.replace(target)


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
