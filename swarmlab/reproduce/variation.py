"""Telling a reproduction from a variation, in which some of the paper's values are changed."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

Values = dict[str, Any]  # of a notebook's parameters, by name


def changed(usual: Mapping[str, Any], now: Mapping[str, Any]) -> Values:
    """Those of the `usual` values that are `now` different, as they are now."""
    both = {name: _plain(now[name]) for name in usual if name in now}
    return {name: value for name, value in both.items() if value != _plain(usual[name])}


def folder(output: Path, paper: str, changes: Values) -> Path:
    """The folder that gets `figures/` and `data/`. Each variation has one of its own."""
    if not changes:
        return output
    text = json.dumps(changes, sort_keys=True)
    words = "-".join(re.findall(r"-?\w+(?:\.\d+)?", text, re.ASCII))[:60]
    digest = hashlib.sha256(text.encode()).hexdigest()[:6]
    return output / "variations" / f"{paper}-{words}-{digest}"


def _plain(value: Any) -> Any:
    """A value as JSON holds it, so that a list, a tuple and an array are alike."""

    def as_json(other: Any) -> Any:
        return other.tolist() if isinstance(other, np.ndarray | np.generic) else repr(other)

    return json.loads(json.dumps(value, default=as_json))
