"""The files of a store. Each sweep has a folder with `store.json`, and a checked file per batch."""

import contextlib
import hashlib
import json
import time
import uuid
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from swarmlab.sweeps.jobs import Outcome
from swarmlab.sweeps.points import expand
from swarmlab.sweeps.pooling import Value
from swarmlab.sweeps.results import Results
from swarmlab.system.atomic import create_text, read_json, write_text

FORMAT = 3
_HEADER, _LATEST = "store.json", "latest.json"
_FLUSH_SECONDS = 2
# Both are JSON objects, whose entries docs/formats.md lists.
StoreHeader = dict[str, Any]
StoredRun = dict[str, Any]


class Folder:
    """One sweep's results in a store. Several processes may have them open at once.

    Args:
        header: what to write in `store.json`, if that is not there yet.
    """

    def __init__(self, path: Path, header: StoreHeader) -> None:
        self.path = path
        self._seen: set[Path] = set()
        self._waiting: list[StoredRun] = []
        self._flushed = time.monotonic()
        create_text(path / _HEADER, text({"format": FORMAT} | header, 1))
        self._salt = json.dumps(header["determinants"], sort_keys=True)

    def unread(self) -> Iterator[StoredRun]:
        """The runs in batches that this process has neither read nor written."""
        for path in sorted(set(self.path.glob("batch-*.json")) - self._seen):
            self._seen.add(path)
            if (stored := _batch(path, self._salt, "Its runs will be computed again.")) is None:
                with contextlib.suppress(OSError):
                    path.replace(path.with_suffix(".damaged"))
            yield from stored or ()

    def add(self, run: StoredRun) -> None:
        """Keep a run, to be written with the next batch."""
        self._waiting.append(run)

    @property
    def due(self) -> bool:
        """Whether it is time to write."""
        return time.monotonic() - self._flushed > _FLUSH_SECONDS

    def flush(self) -> None:
        """Write the runs that are waiting, as one batch."""
        waiting, self._waiting, self._flushed = self._waiting, [], time.monotonic()
        if waiting:
            path, body = self.path / f"batch-{uuid.uuid4().hex}.json", text(waiting)
            try:
                write_text(path, f'["{_checksum(self._salt, body)}",\n{body}\n]')
            except OSError as error:
                advice = "Earlier batches are safe, and the same call resumes"
                raise OSError(
                    error.errno,
                    f"Cannot write to the store ({error.strerror}). {advice}",
                    str(self.path),
                ) from error
            self._seen.add(path)


def text(value: object, indent: int | None = None) -> str:
    """JSON, in which a label that is neither a number nor text, such as a date, becomes text."""
    return json.dumps(value, default=str, indent=indent)


def fields(outcome: Outcome) -> StoredRun:
    """An outcome as it is stored."""
    values = {name: value.to_dict() for name, value in outcome.values.items()}
    ending = {"ended": outcome.ended, "ended_at": outcome.ended_at, "failure": outcome.failure}
    return {"values": values} | ending


def outcome(run: StoredRun) -> Outcome:
    """A stored run, as it was when it finished."""
    values = {name: _value(value) for name, value in run["values"].items()}
    return Outcome(values, run["ended"], run["ended_at"], run["failure"])


def _value(stored: dict[str, Any]) -> Value:
    if stored["dims"]:
        return xr.DataArray.from_dict(stored)
    return xr.Variable((), np.array(stored["data"]), stored["attrs"], fastpath=True)


def latest(store: Path) -> Path | None:
    """Where the results of the latest sweep in a store are, as `read` takes it."""
    if (store / _LATEST).exists():
        with contextlib.suppress(KeyError, TypeError):
            return store / Path(read_json(store / _LATEST, FORMAT)["results"]).name
        raise ValueError(f"{store / _LATEST} is damaged")
    # Before format 3, a store held one sweep, and was itself its folder.
    return store / _HEADER if (store / _HEADER).exists() else None


def make_latest(store: Path, name: str) -> None:
    """Note which of a store's folders `read` is to open."""
    if latest(store) != store / name:
        write_text(store / _LATEST, text({"format": FORMAT, "results": name}))


def determinants(results: Path) -> dict[str, Any]:
    """The settings of the sweep that made some results, or none if they cannot be read."""
    try:
        return _header(results if results.is_dir() else results.parent)["determinants"]
    except ValueError:
        return {}


def read(path: Path) -> xr.Dataset:
    """A sweep's stored runs: as a grid if their points make one, and otherwise as a list.

    Args:
        path: a store, for its latest sweep; or one sweep's folder, or its `store.json`.
    """
    path = (latest(path) or path) if path.is_dir() else path
    folder = path.parent if path.name == _HEADER else path
    header = _header(folder)
    salt = json.dumps(header["determinants"], sort_keys=True)
    batches = [
        _batch(path, salt, "Its runs are NaN.") for path in sorted(folder.glob("batch-*.json"))
    ]
    stored = [run for batch in batches for run in batch or ()]
    if not stored:
        raise ValueError(f"The store {folder} holds no finished run")
    _number_namesakes(stored)
    names = list(stored[0]["point"])
    rows = [tuple(run["point"][name] for name in names) for run in stored]
    distinct = sorted(set(rows), key=_order)
    columns = zip(names, zip(*distinct, strict=True), strict=True)
    grid = {name: sorted(set(values), key=lambda v: _order([v])) for name, values in columns}
    is_grid = np.prod([len(values) for values in grid.values()]) == len(distinct)
    _, sizes, coords = expand(
        grid if is_grid else [dict(zip(names, row, strict=True)) for row in distinct]
    )
    runs = max(run["run"] for run in stored) + 1
    results = Results(sizes, coords, np.zeros((len(distinct), runs), np.int64))
    place = {row: k for k, row in enumerate(distinct)}
    for row, run in zip(rows, stored, strict=True):
        index = place[row], run["run"]
        results.add(index, outcome(run))
        results.seeds[index] = run["seed"]
    return results.dataset(header["attrs"])


def _number_namesakes(stored: list[StoredRun]) -> None:
    """Two functions can have one name, so the points that have the later ones get a number."""
    keys: dict[str, dict[str, int]] = {}
    for run in stored:
        point = run["labels" if "labels" in run else "point"]
        same = keys.setdefault(repr(point), {})
        number = same.setdefault(run["key"], len(same) + 1)
        if number > 1:
            point = {k: f"{v} {number}" if isinstance(v, str) else v for k, v in point.items()}
        run["point"] = point


def _order(values: Sequence[float | str]) -> list[tuple[bool, float | str]]:
    return [(isinstance(value, str), value) for value in values]


def _header(folder: Path) -> StoreHeader:
    path = folder / _HEADER
    if not path.exists():
        raise ValueError(f"{folder} is not a swarmlab store: it has no store.json")
    return read_json(path, FORMAT, "is damaged, so the store's runs cannot be trusted")


def _checksum(salt: str, body: str) -> str:
    return hashlib.sha256((salt + body).encode()).hexdigest()


def _batch(path: Path, salt: str, consequence: str) -> list[StoredRun] | None:
    try:
        first, body, _ = path.read_text(encoding="utf-8").split("\n")
        if first == f'["{_checksum(salt, body)}",':
            return json.loads(body)
    except FileNotFoundError:  # another process has set it aside
        return []
    except ValueError:
        pass
    warnings.warn(
        f"{path} is damaged, or from another store. {consequence}", RuntimeWarning, stacklevel=2
    )
    return None
