"""Whether a paper's results are up to date: a note of all that went into them, and came out."""

import hashlib
import importlib.util
import json
import os
import pkgutil
import site
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import platformdirs

from swarmlab.reproduce import papers, shipped
from swarmlab.system.atomic import write_text
from swarmlab.system.version import __version__

FORMAT = 1
_LARGEST_TO_READ = 2**26  # bytes
_INSTALLED = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
# These change by themselves, and decide no result.
_PASSING = ("/proc", "/sys", "/dev", *map(platformdirs.user_cache_dir, ["swarmlab", "matplotlib"]))
_ENVIRONMENT = ("PYTHONPATH", "JAX_", "XLA_")


class Used(NamedTuple):
    """The files that a kernel read and did not write, and the top-level modules that it sought."""

    files: list[str]
    modules: list[str]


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
                and self._nearby(noted["modules"]) == noted["nearby"]
                and all(_content(path) == was for path, was in noted["inputs"].items())
                and all(_written(path) == was for path, was in noted["outputs"].items())
            )
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return False

    def write(self, used: Used, outputs: Iterable[Path], began: Path) -> None:
        """Note a finished run, unless an input has changed since the file `began` was made."""
        noted = {
            "format": FORMAT,
            "settings": self._settings,
            "inputs": {path: _content(path) for path in used.files},
            "modules": used.modules,
            "nearby": self._nearby(used.modules),
            "outputs": {str(path): _written(path) for path in outputs},
        }
        start = _changed_at(began)
        if all(_changed_at(path) <= start for path in used.files):
            write_text(self.path, json.dumps(noted))

    def _nearby(self, modules: list[str]) -> list[str]:
        """Which of these modules lie where the kernel looks first. A new one there would win."""
        folders = papers.notebook(self.paper).parent, papers.project()
        return [
            f"{folder}: {module.name}{'/' if module.ispkg else ''}"
            for folder in folders
            for module in pkgutil.iter_modules([str(folder)])
            if module.name in modules
        ]


def versions() -> dict[str, str]:
    """The versions that a record names."""
    return {"swarmlab": __version__, "JAX": version("jax"), "Python": sys.version.split()[0]}


def used(log: Path, outside: Iterable[Path]) -> Used:
    """What a kernel's log shows it to have used. Files in the folders `outside` do not count."""
    entries = defaultdict(set)
    for line in log.read_text(encoding="utf-8").splitlines():
        how, what = json.loads(line)
        entries[how].add(what)
    caches = [os.environ.get(name) for name in ("JAX_COMPILATION_CACHE_DIR", "MPLCONFIGDIR")]
    passing = [*_PASSING, *map(str, outside), *(os.path.abspath(c) for c in caches if c)]
    files = [
        path
        for path in {_source(path) for path in entries["read"]} - entries["written"]
        if os.path.isfile(path)
        and not path.endswith((".pyc", ".nbi", ".nbc"))  # Python's and numba's caches
        and (path.endswith(".py") or not _within(path, passing))
    ]
    return Used(sorted(files), sorted(entries["imported"]))


def _source(path: str) -> str:
    """The source of a module's cached bytecode, which is all that an import may have opened."""
    try:
        return importlib.util.source_from_cache(path) if path.endswith(".pyc") else path
    except ValueError:
        return path


def _changed_at(path: str | Path) -> int:
    """A copy can keep an old mtime, and on Windows ctime is the time of creation."""
    status = os.stat(path)
    return max(status.st_ctime_ns, status.st_mtime_ns) if os.name == "nt" else status.st_ctime_ns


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
