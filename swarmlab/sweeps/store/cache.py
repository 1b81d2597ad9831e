"""A store as a cache: finding the results that a sweep may reuse, and adding its new ones.

A store holds a folder of results for each sweep that was made there. A sweep takes the one with its
own settings in which every run that it shares has today's keys, or else starts another.
"""

import collections
import functools
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from swarmlab.simulation.compiling.digest import digest
from swarmlab.sweeps.jobs import Job, Outcome
from swarmlab.sweeps.points import Point, functions_in, labels, without_rounding
from swarmlab.sweeps.store import folder, keys
from swarmlab.sweeps.store.folder import StoredRun
from swarmlab.system.atomic import PathLike

Index = tuple[int, int]  # a point's place, and a run's number


class Cache:
    """The results of one sweep in a store.

    Attributes:
        folder: where they are.
        notice: a line that says why the store's latest results are not used, or nothing.
    """

    def __init__(
        self, path: PathLike, job: Job, points: list[Point], attrs: dict[str, Any]
    ) -> None:
        store, self._job = Path(path).expanduser(), job
        self._points = [without_rounding(point) for point in points]
        self._labels = {name: labels([point[name] for point in self._points]) for name in points[0]}
        self._places = collections.defaultdict(list)
        for place, point in enumerate(self._points):
            self._places[frozenset(_shown(point).items())].append(place)
        self._key = functools.cache(lambda place: keys.of_point(job, self._points[place]))

        settings, earlier = keys.settings(job, list(points[0])), folder.latest(store)
        for number in itertools.count(1):
            name = f"results-{digest(folder.text(settings))[:8]}-{number}"
            self.folder = folder.Folder(store / name, {"determinants": settings, "attrs": attrs})
            stored = list(self.folder.unread())
            self._found = list(self._matches(stored))
            if all(is_current for _, _, is_current in self._found) and self._is_same_code(stored):
                break
        folder.make_latest(store, name)
        self.notice = "" if stored else _notice(earlier, self.folder.path, settings)

    def take(self) -> Iterator[tuple[Index, Outcome]]:
        """The stored runs that have not been taken yet. Other processes may add more."""
        found, self._found = self._found, []
        for place, run, is_current in itertools.chain(found, self._matches(self.folder.unread())):
            if is_current:
                yield (place, run["run"]), folder.outcome(run)

    def add(self, index: Index, seed: int, outcome: Outcome) -> None:
        """Note a finished run, unless it failed for a reason that may pass."""
        place, number = index
        if outcome.is_lasting:
            point = self._points[place]
            about = {"point": _shown(point), "run": number, "seed": seed, "key": self._key(place)}
            about["start"] = self._start_key(point, seed)
            if _holds_code(point):  # functions of one name are numbered
                about["labels"] = {name: row[place].item() for name, row in self._labels.items()}
            self.folder.add(about | folder.fields(outcome))

    def _start_key(self, point: Point, seed: int) -> str:
        return keys.of_start(self._job.setup(point, seed).start)

    def _matches(self, stored: Iterable[StoredRun]) -> Iterator[tuple[int, StoredRun, bool]]:
        """Each run at one of this sweep's points, with that place, and whether it still holds."""
        for run in stored:
            for place in self._places.get(frozenset(run["point"].items()), ()):
                point, is_same = self._points[place], run["key"] == self._key(place)
                if is_same or not _holds_code(point):  # or it is another function of that name
                    yield (
                        place,
                        run,
                        is_same and run["start"] == self._start_key(point, run["seed"]),
                    )

    def _is_same_code(self, stored: list[StoredRun]) -> bool:
        """Whether new points belong beside these runs, even if they share none of their points."""
        if self._found or not stored:
            return True
        run = stored[0]
        try:
            now = keys.of_point(self._job, run["point"]), self._start_key(run["point"], run["seed"])
        except (TypeError, ValueError):  # a label such as a function's name does not give its value
            return True
        return now == (run["key"], run["start"])


def _notice(earlier: Path | None, now: Path, settings: dict[str, Any]) -> str:
    if unkeyed := [name for name, key in settings.items() if str(key).startswith(keys.UNKEYED)]:
        return (
            f"The {unkeyed[0]} refers to something that {keys.UNKEYED}, so no stored run is used."
        )
    if earlier is None or earlier == now:
        return ""
    before = folder.determinants(earlier)
    changed = [name for name in settings | before if settings.get(name) != before.get(name)]
    if before.get("the versions") != settings["the versions"]:
        changed = ["the versions"]
    what = ", ".join(changed[:3]) or "the model's code, the start or the graph"
    return (
        f"Changed: {what}. Computing afresh; the earlier results open with load({str(earlier)!r})."
    )


def _holds_code(point: Point) -> bool:
    """Whether a value holds a plain function. It is shown by its name, which another may share."""
    return bool(functions_in(list(point.values())))


def _shown(point: Point) -> Point:
    """A point's values as a store has them: numbers or text."""
    return {name: labels([value]).item() for name, value in point.items()}
