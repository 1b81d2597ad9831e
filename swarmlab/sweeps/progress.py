"""A bar for a sweep's progress, where someone is there to see it."""

import importlib
import os
import sys

import tqdm


def live_notebook() -> bool:
    """Whether a person is at a notebook. papermill, nbval and nbconvert forbid input."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    kernel = getattr(shell, "kernel", None)
    return kernel is not None and bool(kernel.get_parent().get("content", {}).get("allow_stdin"))


def bar(progress: bool | str | None, total: int, done: int = 0, unit: str = "run") -> tqdm.tqdm:
    """A bar. `progress` turns it on or off, or is its label."""
    notebook = live_notebook()
    watched = sys.stderr.isatty() or notebook
    wanted = (
        progress if isinstance(progress, bool) else watched or "SWARMLAB_PROGRESS" in os.environ
    )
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
