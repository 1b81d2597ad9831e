"""A folder that keeps a sweep's finished runs: `store.json`, and a checked JSON file per batch."""

import contextlib
import hashlib
import json
import time
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from swarmlab.sweeps.jobs import Outcome
from swarmlab.sweeps.table import Table, expand
from swarmlab.system.atomic import PathLike, check_format, create_text, write_text

FORMAT = 1
_FLUSH_SECONDS = 2
Record = dict[str, Any]  # key, point, run, seed, and the fields of an Outcome


class StoreMismatch(ValueError):
    """A store was made by a different sweep."""


class Store:
    """A store that is open for one sweep. Several processes may have it open at once."""

    def __init__(
        self, folder: PathLike, determinants: dict[str, Any], attrs: dict[str, Any]
    ) -> None:
        self._folder = Path(folder).expanduser()
        self._seen: set[Path] = set()
        self._waiting: list[Record] = []
        self._flushed = time.monotonic()
        ours = json.loads(json.dumps(determinants))
        path = self._folder / "store.json"
        if any(self._folder.glob("batch-*.json")) and not path.exists():
            raise ValueError(f"{self._folder} has batches but no store.json. Use another folder.")
        header = {"format": FORMAT, "determinants": ours, "attrs": attrs}
        create_text(path, json.dumps(header, indent=1))
        theirs = _header(self._folder)["determinants"]
        if differing := [name for name in ours | theirs if ours.get(name) != theirs.get(name)]:
            details = "; ".join(
                f"{k} was {theirs.get(k, 'not set')}, and is now {ours.get(k, 'not set')}"
                for k in differing
            )
            raise StoreMismatch(
                f"The store {self._folder} holds a different sweep: {details}. Use another "
                "folder. swarmlab.load still reads this one."
            )
        self._salt = json.dumps(theirs, sort_keys=True)

    def unread(self) -> Iterator[Record]:
        """The runs in batches that this process has neither read nor written."""
        for path in sorted(set(self._folder.glob("batch-*.json")) - self._seen):
            self._seen.add(path)
            if (records := _batch(path, self._salt, "Its runs will be computed again.")) is None:
                with contextlib.suppress(OSError):
                    path.replace(path.with_suffix(".damaged"))
            yield from records or ()

    def add(self, about: Record, outcome: Outcome) -> None:
        """Note a finished run. A failure other than a blow-up may pass, so it is not kept."""
        if not outcome.failure or outcome.failure.startswith("BlowUp"):
            values = {name: value.to_dict() for name, value in outcome.values.items()}
            self._waiting.append(about | outcome._asdict() | {"values": values})

    @property
    def due(self) -> bool:
        """Whether it is time to write."""
        return time.monotonic() - self._flushed > _FLUSH_SECONDS

    def flush(self) -> None:
        """Write the runs that are waiting, as one batch."""
        waiting, self._waiting, self._flushed = self._waiting, [], time.monotonic()
        if waiting:
            path, body = (
                self._folder / f"batch-{uuid.uuid4().hex}.json",
                json.dumps(waiting, default=str),
            )
            try:
                write_text(path, f'["{_checksum(self._salt, body)}",\n{body}\n]')
            except OSError as error:
                advice = "Earlier batches are safe, and the same call resumes"
                raise OSError(
                    error.errno,
                    f"Cannot write to the store ({error.strerror}). {advice}",
                    str(self._folder),
                ) from error
            self._seen.add(path)


def outcome(record: Record) -> Outcome:
    """A stored run, as it was when it finished."""
    values = {name: xr.DataArray.from_dict(value) for name, value in record["values"].items()}
    return Outcome(values, record["ended"], record["ended_at"], record["failure"])


def read(folder: Path) -> xr.Dataset:
    """Everything in a store: as a grid if its points make one, and otherwise as a list."""
    header = _header(folder)
    salt = json.dumps(header["determinants"], sort_keys=True)
    batches = [
        _batch(path, salt, "Its runs are NaN.") for path in sorted(folder.glob("batch-*.json"))
    ]
    records = [record for batch in batches for record in batch or ()]
    if not records:
        raise ValueError(f"The store {folder} holds no finished run")
    keys: dict[str, list[str]] = {}
    for record in records:  # two functions can have one name, so number the later ones
        same = keys.setdefault(repr(record["point"]), [])
        same += [record["key"]] * (record["key"] not in same)
        if number := same.index(record["key"]):
            record["point"] = {
                k: f"{v} {number + 1}" if isinstance(v, str) else v
                for k, v in record["point"].items()
            }
    names = list(records[0]["point"])
    distinct = sorted({tuple(r["point"][name] for name in names) for r in records}, key=_order)
    grid = {
        name: sorted({row[k] for row in distinct}, key=lambda v: _order([v]))
        for k, name in enumerate(names)
    }
    whole = np.prod([len(values) for values in grid.values()]) == len(distinct)
    _, sizes, coords = expand(
        grid if whole else [dict(zip(names, row, strict=True)) for row in distinct]
    )
    table = Table(
        sizes, coords, np.zeros((len(distinct), max(r["run"] for r in records) + 1), np.int64)
    )
    place = {row: k for k, row in enumerate(distinct)}
    for record in records:
        index = place[tuple(record["point"][name] for name in names)], record["run"]
        table.add(index, outcome(record))
        table.seeds[index] = record["seed"]
    return table.dataset(header["attrs"])


def _order(values: Any) -> list[Any]:
    return [(isinstance(value, str), value) for value in values]


def _header(folder: Path) -> dict[str, Any]:
    path = folder / "store.json"
    if not path.exists():
        raise ValueError(f"{folder} is not a swarmlab store: it has no store.json")
    try:
        header = json.loads(path.read_text(encoding="utf-8"))
        version = int(header["format"])
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged, so the store's runs cannot be trusted") from error
    check_format(version, FORMAT, path)
    return header


def _checksum(salt: str, body: str) -> str:
    return hashlib.sha256((salt + body).encode()).hexdigest()


def _batch(path: Path, salt: str, consequence: str) -> list[Record] | None:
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
