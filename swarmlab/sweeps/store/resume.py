"""Carrying on from a store: which of its runs belong to a sweep, and whether they still hold."""

import collections
import contextlib
from collections.abc import Hashable, Iterator
from typing import NoReturn

import jax
import numpy as np

from swarmlab.simulation.compiling.digest import digest
from swarmlab.sweeps.executors import Executor
from swarmlab.sweeps.identity import Identity
from swarmlab.sweeps.jobs import Job, Outcome
from swarmlab.sweeps.points import Point, functions_in, labels
from swarmlab.sweeps.store import folder, header, replay
from swarmlab.sweeps.store.folder import StoredRun
from swarmlab.system.atomic import PathLike

_MOST_SAMPLED = 8


class Resumption:
    """A store that has been checked against a sweep, and opened for it.

    Each stored run has the `key` of its point, and the `signature` of the model and the start that
    made it. Where the signature is not today's, one run is replayed. A measure has no signature,
    so a few runs are always replayed.

    Attributes:
        identities: those of the sweep's points, which give the store's seeds.
    """

    def __init__(
        self, path: PathLike, job: Job, points: list[Point], attrs: dict, executor: Executor
    ) -> None:
        def new_header() -> folder.StoreHeader:
            first = {"point": _shown(points[0])} | folder.fields(replay.first_steps(job, points[0]))
            shared = Identity.of(job, points[0]).shared()
            return {"determinants": shared, "attrs": attrs, "first steps": first}

        self.store, self._job = folder.Store(path, new_header), job
        gained = set(header.gained(self.store.header, job.model))
        self.identities = [Identity.of(job, point, gained) for point in points]
        if differing := header.differences(self.store.header, self.identities[0].shared()):
            self._refuse("; ".join(differing))
        self._points, self._shown = points, [_shown(point) for point in points]
        self._labels = {name: labels([point[name] for point in points]) for name in points[0]}
        self._places = collections.defaultdict(list)
        for place, shown in enumerate(self._shown):
            self._places[_hashable(shown)].append(place)
        self._signatures = list(map(_signature, self.identities))
        self._keys = []
        for identity, shown, signature in zip(
            self.identities, self._shown, self._signatures, strict=True
        ):
            # Only its signature tells a function from another of the same name.
            self._keys.append(
                digest([identity.text, shown, signature if _sweeps_code(identity.point) else ""])
            )
        self._replayer = replay.Replayer(job, executor, self.store.header, bool(gained))
        if not self.store.is_new:
            self._check_first_steps()
        self._checked = self._check(list(self.store.unread()))

    def take(self) -> Iterator[tuple[tuple[int, int], Outcome]]:
        """The stored runs not yet taken, by (point, run). Other processes may add more."""
        checked, self._checked = self._checked, []
        for place, run in checked:
            yield (place, run["run"]), folder.outcome(run)
        for run in self.store.unread():
            for place in self._places.get(_hashable(run["point"]), ()):
                if run.get("signature") == self._signatures[place]:
                    yield (place, run["run"]), folder.outcome(run)

    def add(self, index: tuple[int, int], seed: int, outcome: Outcome) -> None:
        """Note a finished run, unless it failed for a reason that may pass."""
        place, number = index
        if outcome.is_lasting:
            about = {"key": self._keys[place], "point": self._shown[place], "run": number}
            about["seed"] = seed
            made = {"signature": self._signatures[place], "conditions": self._replayer.conditions}
            if _sweeps_code(self._points[place]):  # functions of one name are numbered
                about["labels"] = {name: row[place].item() for name, row in self._labels.items()}
            self.store.add(about | made | folder.fields(outcome))

    def _check_first_steps(self) -> None:
        first = self.store.header.get("first steps")
        point = self._rebuilt(first["point"]) if first else None
        if first and point is not None:
            self._refuse_if_changed(replay.change_in_first_steps(self._job, point, first))

    def _check(self, stored: list[StoredRun]) -> list[tuple[int, StoredRun]]:
        """The stored of this sweep's points, each with its point's place, unless one is stale."""
        by_key = collections.defaultdict(list)
        for run in stored:
            by_key[run["key"]].append(run)
        matched: list[tuple[int, list[StoredRun]]] = []
        doubtful: list[tuple[int, list[StoredRun]]] = []
        for runs in by_key.values():
            for place in self._places.get(_hashable(runs[0]["point"]), ()):
                number = runs[0]["run"]
                if [runs[0]["seed"]] != self.identities[place].seeds(range(number, number + 1)):
                    self._refuse("a parameter that is an array or a function has changed")
                signed = self._signatures[place] in {run.get("signature") for run in runs}
                (matched if signed else doubtful).append((place, runs))
        changes = self._replayer.changes([(self._points[p], runs[0]) for p, runs in doubtful])
        for (place, runs), change in zip(doubtful, changes, strict=True):
            if change and _sweeps_code(self._points[place]):
                continue  # another function of the same name, so another point
            self._refuse_if_changed(change)
            matched.append((place, runs))
            self.store.add(runs[0] | {"signature": self._signatures[place]})  # not to ask again
        for place, runs in matched:
            self._keys[place] = runs[0]["key"]
        ours = [(place, run) for place, runs in matched for run in runs]
        cases = [(self._points[place], run) for place, run in ours]
        if not cases and not doubtful:  # new runs must still agree with those beside them
            rebuilt = [(self._rebuilt(runs[0]["point"]), runs[0]) for runs in by_key.values()]
            cases = [(point, run) for point, run in rebuilt if point is not None]
        for change in self._replayer.changes(_sample(cases)):
            self._refuse_if_changed(change)
        return ours

    def _rebuilt(self, shown: Point) -> Point | None:
        """The point that a store shows in this way, unless text cannot give its values."""
        if places := self._places.get(_hashable(shown)):
            return None if _sweeps_code(point := self._points[places[0]]) else point
        with contextlib.suppress(ValueError, TypeError):
            self._job.setup(shown, 0)
            return shown
        return None

    def _refuse_if_changed(self, change: str) -> None:
        if change:
            self._refuse(
                f"{change}. So the model's code, a measure, the start or the graph has changed"
            )

    def _refuse(self, reason: str) -> NoReturn:
        raise folder.StoreMismatch(
            f"The store {self.store.folder} holds a different sweep: {reason}. Use another "
            "folder. swarmlab.load still reads this one."
        )


def _sample(cases: list[tuple[Point, StoredRun]]) -> list[tuple[Point, StoredRun]]:
    """A tenth of the runs, within limits. First come each measure's extremes, which a threshold or
    a cap is the likeliest to change, and then runs from all over the sweep."""
    count = min(max(len(cases) // 10, 1 if len(cases) < 4 else 2), _MOST_SAMPLED, len(cases))
    order: list[int] = []
    for name in {name: None for _, run in cases for name in run["values"]}:
        values = [run["values"].get(name, {}).get("data", 0) for _, run in cases]
        if any(np.asarray(value).dtype.kind in "UO" for value in values):
            continue  # text has no largest and smallest
        sizes = np.nan_to_num([np.nansum(value) for value in values])
        order += [int(sizes.argmax()), int(sizes.argmin())]
    order += np.linspace(0, len(cases) - 1, count).astype(int).tolist()
    return [cases[k] for k in list(dict.fromkeys(order))[:count]]


def _shown(point: Point) -> Point:
    """A point's values as a store has them: numbers or text."""
    return {name: labels([value]).item() for name, value in point.items()}


def _hashable(shown: Point) -> Hashable:
    return frozenset(shown.items())


def _sweeps_code(point: Point) -> bool:
    """Whether a value holds a plain function. It is shown by its name, which another may share."""
    return bool(functions_in(list(point.values())))


def _signature(identity: Identity) -> str:
    """A digest of all but the measures at a point: its step, start, roles and graph."""
    setup = identity.job.setup(identity.point, 0)
    given = [setup.start, setup.model.roles(setup.start.size), setup.fixed]
    return digest([setup.signature, identity.text, jax.tree.leaves(given)])
