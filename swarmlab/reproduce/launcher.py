"""A script that starts a Jupyter kernel, and lists the files that it uses as it goes.

It imports nothing of swarmlab's, so that a notebook can still set up JAX in its first cell.
"""

import json
import os
import sys
from typing import Any


def list_files(log: str) -> None:
    """Append `[path, whether it was written]` to `log` for each file that Python opens or runs."""
    stream = os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    seen = set()

    def note(event: str, details: tuple[Any, ...]) -> None:
        if event == "open":
            path, written = details[0], bool(details[2] & (os.O_WRONLY | os.O_RDWR))
        elif event == "exec":  # a module's source, even if its bytecode came from a cache
            path, written = getattr(details[0], "co_filename", None), False
        elif event == "import":  # an extension module
            path, written = details[1], False
        elif event == "os.rename":
            path, written = details[1], True
        else:
            return
        if isinstance(path, str | bytes | os.PathLike):
            entry = os.path.abspath(os.fsdecode(path)), written
            if entry not in seen:
                seen.add(entry)
                os.write(stream, (json.dumps(entry) + "\n").encode())

    sys.addaudithook(note)


if __name__ == "__main__":
    del sys.path[: not sys.flags.safe_path]  # this script's folder, where Python has put it first
    if log := os.environ.pop("SWARMLAB_FILE_LOG", ""):
        list_files(log)
    from ipykernel.kernelapp import IPKernelApp

    app = IPKernelApp.instance()
    app.initialize()
    if "" in sys.path and (project := os.environ.get("SWARMLAB_PROJECT")):
        sys.path.insert(sys.path.index("") + 1, project)  # next after the notebook's own folder
    app.start()
