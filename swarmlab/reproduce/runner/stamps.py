"""Whether a paper's results are up to date: a note of all that went into them, and came out."""

import hashlib
import json
import os
import site
import sys
import sysconfig
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

import platformdirs

from swarmlab.reproduce import papers, shipped
from swarmlab.system.atomic import write_text
from swarmlab.system.version import __version__

FORMAT = 1
_LARGEST_TO_READ = 2**26  # bytes
_INSTALLED = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
# These change by themselves, and decide no result.
_PASSING = ("/proc", "/sys", "/dev", platformdirs.user_cache_dir())
_ENVIRONMENT = ("PYTHONPATH", "JAX_", "XLA_")


class Stamp:
    """The note of one paper's last run, beside the settings with which it would run now."""

    def __init__(
        self, paper: str, profile: str, seed: int, given: list[tuple[str, str]], output: Path
    ) -> None:
        self.paper, self.profile, self.seed, self.output = paper, profile, seed, output
        files = {path: path.read_bytes() for path in (papers.toml(paper), papers.notebook(paper))}
        self.path = output / "data" / "stores" / paper / f"{profile}.json"
        self._settings = _digest(
            [files, seed, sorted(dict(given).items()), papers.project(), output]
        )

    def is_current(self) -> bool:
        """Whether the note has these settings, and every file that it lists is as it was."""
        try:
            noted = json.loads(self.path.read_bytes())
            return (
                (noted["format"], noted["settings"]) == (FORMAT, self._settings)
                and all(_content(path) == was for path, was in noted["inputs"].items())
                and all(_written(path) == was for path, was in noted["outputs"].items())
            )
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return False

    def write(self, inputs: list[str], outputs: Iterable[Path], began: Path) -> None:
        """Note a finished run, unless an input has changed since the file `began` was made."""
        noted = {
            "format": FORMAT,
            "settings": self._settings,
            "inputs": {path: _content(path) for path in inputs},
            "outputs": {str(path): _written(path) for path in outputs},
        }
        start = began.stat().st_ctime_ns
        if all(os.stat(path).st_ctime_ns <= start for path in inputs):
            write_text(self.path, json.dumps(noted))


def versions() -> dict[str, str]:
    """The versions that a record names."""
    return {"swarmlab": __version__, "JAX": version("jax"), "Python": sys.version.split()[0]}


def files_read(log: Path, outside: Iterable[Path]) -> list[str]:
    """The files that a kernel's log shows it to have read and not written, but for some folders."""
    entries = [json.loads(line) for line in log.read_text(encoding="utf-8").splitlines()]
    read = {path for path, _ in entries} - {path for path, written in entries if written}
    caches = [os.environ.get(name) for name in ("JAX_COMPILATION_CACHE_DIR", "MPLCONFIGDIR")]
    passing = [*_PASSING, *map(str, outside), *(os.path.abspath(c) for c in caches if c)]
    return sorted(
        path
        for path in read
        if os.path.isfile(path)
        and not path.endswith((".pyc", ".nbi", ".nbc"))  # Python's and numba's caches
        and (path.endswith(".py") or not _within(path, passing))
    )


def _digest(settings: object) -> str:
    """Of `settings`, the interpreter, the variables that can change a result, and the package."""
    variables = [
        (name, value)
        for name, value in sorted(os.environ.items())
        if name.startswith(_ENVIRONMENT) and "CACHE" not in name and name != "JAX_ENABLE_X64"
    ]
    digest = hashlib.sha256(ascii([settings, sys.executable, versions(), variables]).encode())
    for path in sorted(shipped.PACKAGE.rglob("*")):
        if path.is_file() and "__pycache__" not in path.parts:
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _content(path: str) -> str:
    """A file's digest. The libraries' files are too many to read each time, and some too large."""
    if _within(path, _INSTALLED) or os.path.getsize(path) > _LARGEST_TO_READ:
        return _written(path)
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _written(path: str | Path) -> str:
    """A file's size and time. The same file in a clone has another time."""
    status = os.stat(path)
    return f"{status.st_size} bytes at {status.st_mtime_ns}"


def _within(path: str, folders: Iterable[str]) -> bool:
    return path.startswith(tuple(os.path.join(folder, "") for folder in folders))
