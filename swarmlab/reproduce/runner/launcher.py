"""A script that starts a Jupyter kernel, and lists the files that it uses as it goes.

It imports nothing of swarmlab's, so that a notebook can still set up JAX in its first cell.
"""

import builtins
import functools
import io
import json
import os
import pkgutil
import sys
from collections.abc import Callable
from typing import Any


class FileLog:
    """Appends `[path, whether it was written]` to a file, for each one that Python uses."""

    def __init__(self, path: str) -> None:
        self._stream = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
        self._seen: set[tuple[str, bool]] = set()

    def watch_opening(self) -> None:
        """Wrap Python's ways to open a file. An audit hook would slow all tracing by half."""
        builtins.open = io.open = _Watched(io.open, self._opened)
        io.open_code = _Watched(io.open_code, self._opened)
        os.replace = _Watched(os.replace, lambda src, dst, **_: self._note(dst, written=True))

    def note_modules(self, _: object) -> None:
        """Note every module that has been imported."""
        for module in list(sys.modules.values()):
            if issubclass(type(module), type(sys)):  # and a lazy one must not be made to load
                self._note(object.__getattribute__(module, "__dict__").get("__file__"), False)

    def _opened(self, file: object = None, mode: str = "r", *_: Any, **__: Any) -> None:
        self._note(file, written=bool(set(mode) & set("wax+")))

    def _note(self, path: object, written: bool) -> None:
        if isinstance(path, str | bytes | os.PathLike):
            entry = os.path.abspath(os.fsdecode(path)), written
            if entry not in self._seen:
                self._seen.add(entry)
                os.write(self._stream, (json.dumps(entry) + "\n").encode())


class _Watched:
    """A built-in function that also passes its arguments to `after`. It never binds as a method."""

    def __init__(self, function: Callable[..., Any], after: Callable[..., None]) -> None:
        functools.update_wrapper(self, function)
        self._function, self._after = function, after

    def __call__(self, *args: Any, **options: Any) -> Any:
        result = self._function(*args, **options)
        self._after(*args, **options)
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process, such as a cluster's worker, gets the plain function."""
        return pkgutil.resolve_name, (f"{self._function.__module__}:{self._function.__name__}",)


if __name__ == "__main__":
    del sys.path[: not sys.flags.safe_path]  # this script's folder, where Python has put it first
    log = FileLog(os.environ.pop("SWARMLAB_FILE_LOG", os.devnull))
    log.watch_opening()
    from ipykernel.kernelapp import IPKernelApp

    app: Any = IPKernelApp.instance()
    app.initialize()
    app.shell.events.register("post_run_cell", log.note_modules)
    if "" in sys.path and (project := os.environ.get("SWARMLAB_PROJECT")):
        sys.path.insert(sys.path.index("") + 1, project)  # next after the notebook's own folder
    app.start()
