"""A script that starts a Jupyter kernel, and lists the files and modules that it uses.

It imports nothing of swarmlab's, so that a notebook can still set up JAX in its first cell.
"""

import json
import os
import sys
from typing import Any

_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC


def watch(log: str) -> None:
    """From now on, append ["read", path], ["written", path] or ["imported", name] to `log`.

    Python's audit events tell of these, so nothing in the kernel has to be replaced.
    """
    stream = os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    seen: set[tuple[str, ...]] = set()

    def note(*entry: str) -> None:
        if entry not in seen:
            seen.add(entry)
            os.write(stream, (json.dumps(entry) + "\n").encode())

    def note_file(how: str, path: object) -> None:
        if isinstance(path, str | bytes | os.PathLike):  # and not a file descriptor
            note(how, os.path.abspath(os.fsdecode(path)))

    # JAX raises millions of events as it traces. Python calls a plain function for each in a
    # fraction of the time that it takes to call a method.
    def hook(event: str, args: tuple[Any, ...]) -> None:
        if event == "open":
            note_file("written" if args[2] & _WRITING else "read", args[0])
        elif event == "os.rename":
            note_file("written", args[1])
        elif event == "import":
            note("imported", args[0].partition(".")[0])
            note_file("read", args[1])  # a compiled extension, which Python does not open itself

    sys.addaudithook(hook)


if __name__ == "__main__":
    if not sys.flags.safe_path:
        del sys.path[0]  # this script's folder, whose modules must not hide the user's
    watch(os.environ.pop("SWARMLAB_FILE_LOG", os.devnull))
    from ipykernel.kernelapp import IPKernelApp

    app: Any = IPKernelApp.instance()
    app.initialize()
    if "" in sys.path and (project := os.environ.get("SWARMLAB_PROJECT")):
        sys.path.insert(sys.path.index("") + 1, project)  # next after the notebook's own folder
    app.start()
