"""Writing a file so that readers see the old one or the new one, never a part."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

PathLike = str | os.PathLike[str]


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and move it to `path` on success."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder: give the name of a file")
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{uuid.uuid4().hex}.partial{target.suffix}")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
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
            # Where the file system has hard links, this also yields to a process that came first.
            with contextlib.suppress(PermissionError, NotImplementedError):
                os.link(temporary, path)
    except FileExistsError:
        if not os.path.lexists(path):  # a file stands where a folder is needed
            raise
        return False
    return True


def check_format(found: int, newest: int, path: Path) -> None:
    """Refuse a format from a later release."""
    if found > newest:
        raise ValueError(
            f"{path} has the newer format version {found}, and this swarmlab reads up to "
            f"{newest}. Upgrade swarmlab."
        )
