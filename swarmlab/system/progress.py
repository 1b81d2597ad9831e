"""A bar or a line for the progress of long work, where someone is there to see it."""

import importlib
import os
import sys
from typing import Any

import tqdm


def live_notebook() -> bool:
    """Whether a person is at a notebook. papermill, nbval and nbconvert forbid input.

    So does Voila, which is known by its own name. A widget's callback says nothing about input.
    """
    if (kernel := _kernel()) is None:
        return False
    if os.environ.get("SERVER_SOFTWARE", "").startswith("voila"):
        return True
    request = kernel.get_parent()
    return request.get("msg_type") == "comm_msg" or request.get("content", {}).get("allow_stdin")


def _kernel() -> Any:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return getattr(shell, "kernel", None)


def tell(line: str) -> None:
    """Write a line for the user, but not into the outputs of a notebook that runs unattended."""
    if _kernel() is None or live_notebook():
        print(f"swarmlab: {line}", file=sys.stderr, flush=True)


def bar(
    progress: bool | str | None, total: int | None, done: int = 0, unit: str = "run"
) -> tqdm.tqdm:
    """A bar. `progress` turns it on or off, or is its label."""
    notebook = live_notebook()
    watched = sys.stderr.isatty() or notebook
    wanted = progress if isinstance(progress, bool) else watched
    kind = importlib.import_module("tqdm.notebook") if notebook else tqdm
    return kind.tqdm(
        total=total,
        initial=done,
        desc=progress if isinstance(progress, str) else None,
        disable=not wanted,
        unit=unit,
        leave=False,
        smoothing=0,
        mininterval=1 if watched else 5,
        delay=0 if progress is True or notebook else 1,
    )
