"""Keeping compiled programs on disk between processes, through JAX's own cache."""

import contextlib
import functools
import os
import warnings
from pathlib import Path

import jax
import platformdirs
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from swarmlab.system import machine

MOST_BYTES = 64 * 2**20
_FOLDER, _LEAST_SECONDS = "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"
_JAXS_LEAST_SECONDS = 1.0


def use() -> None:
    """Turn the cache on the first time. Step aside if the user has since chosen another folder."""
    ours = _turned_on()
    if ours and ours[_FOLDER] != jax.config.values[_FOLDER]:
        if jax.config.values[_LEAST_SECONDS] == ours.get(_LEAST_SECONDS):
            jax.config.update(_LEAST_SECONDS, _JAXS_LEAST_SECONDS)
        ours.clear()
        reset_cache()  # JAX reads its folder only once


@functools.cache
def _turned_on() -> dict[str, object]:
    """Set what the user has not, and return those settings."""
    theirs = jax.config.values
    if theirs[_FOLDER] is not None or not theirs["jax_enable_compilation_cache"]:
        return {}
    if (folder := _private_folder()) is None:
        return {}
    _trim(folder)
    ours: dict[str, object] = {_FOLDER: str(folder)}
    if theirs[_LEAST_SECONDS] == _JAXS_LEAST_SECONDS and _LEAST_SECONDS.upper() not in os.environ:
        ours[_LEAST_SECONDS] = 0.05  # as most of our programs compile in under a second
    for name, value in ours.items():
        jax.config.update(name, value)
    # JAX then compiles as if there were no cache, which is all that need happen.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    return ours


def _trim(folder: Path) -> None:
    """Delete the entries that were used longest ago, and the empty ones that a kill leaves.

    JAX's own limit on size needs a lock and a second file for each entry, and a process that is
    stopped at the wrong moment can leave either in a state that blocks the whole cache.
    """
    with contextlib.suppress(OSError):  # another process may be doing the same
        entries = [(path.stat(), path) for path in folder.iterdir()]
        total = 0
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_atime):
            total += status.st_size
            if total > MOST_BYTES or not status.st_size:
                path.unlink()


def _private_folder() -> Path | None:
    """This processor's folder, unless others could write there: JAX runs whatever it finds."""
    try:
        root = platformdirs.user_cache_path("swarmlab", appauthor=False)
        root.parent.mkdir(parents=True, exist_ok=True)
        for folder in (root, root / f"compiled-{machine.processor()}"):
            folder.mkdir(mode=0o700, exist_ok=True)
            status = folder.stat()
            if os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o022):
                return None
    except (OSError, RuntimeError):  # the second if there is no home folder
        return None
    return folder if os.access(folder, os.W_OK) else None
