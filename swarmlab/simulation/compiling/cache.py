"""Keeping compiled programs on disk between processes, through JAX's own cache."""

import functools
import os
import warnings
from pathlib import Path

import jax
import platformdirs
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from swarmlab.system import machine

_FOLDER = "jax_compilation_cache_dir"
# For each of these settings, JAX's default and ours. Most of our programs compile within a second.
_SETTINGS = {
    "jax_persistent_cache_min_compile_time_secs": (1.0, 0.05),
    "jax_compilation_cache_max_size": (-1, 64 * 2**20),
}


def use() -> None:
    """Turn the cache on the first time. Step aside if the user has since chosen another folder."""
    ours = _turned_on()
    if ours and ours[_FOLDER] != jax.config.values[_FOLDER]:
        for name, (default, _) in _SETTINGS.items():
            if jax.config.values[name] == ours.get(name):
                jax.config.update(name, default)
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
    ours: dict[str, object] = {_FOLDER: str(folder)}
    for name, (default, value) in _SETTINGS.items():
        if theirs[name] == default and name.upper() not in os.environ:
            ours[name] = value
    for name, setting in ours.items():
        jax.config.update(name, setting)
    # Under a limit, JAX dates each entry once it is written, and adds no more while one is undated.
    if jax.config.values["jax_compilation_cache_max_size"] > 0:
        for entry in folder.glob("*-cache"):
            if not entry.with_name(entry.name.removesuffix("cache") + "atime").exists():
                entry.unlink(missing_ok=True)
    # JAX then compiles as if there were no cache, which is all that need happen.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    return ours


def _private_folder() -> Path | None:
    """This processor's folder, unless others could write there: JAX runs whatever it finds."""
    try:
        root = platformdirs.user_cache_path("swarmlab", appauthor=False)
        root.parent.mkdir(parents=True, exist_ok=True)
        for folder in (root, root / f"jax-{machine.processor()}"):
            folder.mkdir(mode=0o700, exist_ok=True)
            status = folder.stat()
            if os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o022):
                return None
    except (OSError, RuntimeError):  # the second if there is no home folder
        return None
    return folder if os.access(folder, os.W_OK) else None
