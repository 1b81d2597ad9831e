"""Keeping compiled programs on disk between processes, through JAX's own cache."""

import functools
import hashlib
import os
import platform
import re
import warnings
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental.compilation_cache.compilation_cache import reset_cache

MOST_BYTES = 64 * 2**20  # beyond which JAX deletes the entries that were used longest ago
_CPUINFO = Path("/proc/cpuinfo")
_FOLDER = "jax_compilation_cache_dir"
# Each setting with JAX's default, which shows that the user has left it alone, and our value.
_SETTINGS = {
    "jax_compilation_cache_max_size": (-1, MOST_BYTES),
    # JAX looks at every entry when it adds one, so the quickest programs are not worth keeping.
    "jax_persistent_cache_min_compile_time_secs": (1.0, 0.05),
}


def use() -> None:
    """Turn the cache on the first time. Step aside if the user has since chosen another folder."""
    ours = _turned_on()
    if ours and getattr(jax.config, _FOLDER) != ours[_FOLDER]:
        for name, (default, _) in _SETTINGS.items():
            if getattr(jax.config, name) == ours.get(name):
                jax.config.update(name, default)
        ours.clear()
        reset_cache()  # JAX reads its settings only once


@functools.cache
def _turned_on() -> dict[str, Any]:
    """Set what the user has not, and return those settings."""
    config: Any = jax.config
    if config.jax_compilation_cache_dir is not None or not config.jax_enable_compilation_cache:
        return {}
    if (folder := _private_folder()) is None:
        return {}
    ours: dict[str, Any] = {_FOLDER: str(folder)}
    for name, (default, value) in _SETTINGS.items():
        if getattr(config, name) == default and name.upper() not in os.environ:
            ours[name] = value
    for name, value in ours.items():
        config.update(name, value)
    # JAX then compiles as if there were no cache, which is all that need happen.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    return ours


def _private_folder() -> Path | None:
    """This processor's folder, unless others could write there: JAX runs whatever it finds."""
    try:
        root = platformdirs.user_cache_path("swarmlab", appauthor=False)
        root.parent.mkdir(parents=True, exist_ok=True)
        for folder in (root, root / f"jax-{_processor()}"):
            folder.mkdir(mode=0o700, exist_ok=True)
            status = folder.stat()
            if os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o022):
                return None
    except (OSError, RuntimeError):  # the second if there is no home folder
        return None
    return folder if os.access(folder, os.W_OK) else None


def _processor() -> str:
    """A name for this kind of processor. A cluster's machines share a home, but not their code."""
    try:
        first = _CPUINFO.read_text().partition("\n\n")[0]
    except OSError:
        first = ""
    kind = re.findall(r"^(?:model name|flags|Features|CPU part)\s*:.*", first, re.MULTILINE)
    description = repr([platform.machine(), kind or platform.node()])
    return hashlib.sha256(description.encode()).hexdigest()[:16]
