"""Whether stored runs are still what today's code gives, found by computing some of them again."""

import dataclasses
import json
import platform
import warnings
from collections.abc import Sequence

import jax
import numpy as np
import xarray as xr

from swarmlab.core.parameters import flattened
from swarmlab.simulation.compiling.digest import digest
from swarmlab.simulation.measuring import agree
from swarmlab.sweeps.executors import Executor
from swarmlab.sweeps.jobs import Job, Outcome
from swarmlab.sweeps.points import Point
from swarmlab.sweeps.store import folder
from swarmlab.sweeps.store.folder import StoredRun, StoreHeader
from swarmlab.system.version import __version__

# Relative differences that count as rounding: in the conditions that made a run, and in others.
_EXACT, _ROUGH = 1e-9, 1e-5
_NUDGE = 1e-7  # of the start, as large as the rounding of a random number in single precision


class Replayer:
    """Compares a store's runs with the same runs computed now."""

    def __init__(self, job: Job, executor: Executor, header: StoreHeader, gained: bool) -> None:
        """`gained` says whether the model has gained a parameter since the store was made."""
        self._job, self._executor, self._header, self._gained = job, executor, header, gained
        # Anything here can change how a run is rounded. A cluster's processors are not known.
        processor = np.show_config("dicts").get("SIMD Extensions"), platform.machine()
        versions = __version__, jax.__version__, np.__version__
        known = [*versions, processor, list(flattened(job.model))]
        self.conditions = "cluster" if executor.client else digest(known)

    def changes(self, cases: Sequence[tuple[Point, StoredRun]]) -> list[str]:
        """For each stored run, a phrase on what it now gives differently, or ""."""
        outcomes = self._executor.outcomes(self._job, [(p, run["seed"]) for p, run in cases])
        return [self._change(*case, now) for case, now in zip(cases, outcomes, strict=True)]

    def _change(self, point: Point, run: StoredRun, now: Outcome) -> str:
        alike = run.get("conditions") == self.conditions != "cluster"
        changed = differences(folder.outcome(run), now, _EXACT if alike else _ROUGH)
        if not changed:
            return ""
        (again,) = self._executor.outcomes(self._job, [(point, run["seed"])])
        unrepeatable = differences(now, again, _EXACT)
        if changed.keys() <= unrepeatable.keys():
            _warn(f"{', '.join(changed)} differs each time that a run is repeated")
            return ""
        if self._rounds_differently(run) and self._is_chaotic(point, run["seed"], now):
            _warn(
                "they were computed with other versions, parameters or processors, and the model "
                "amplifies differences of rounding"
            )
            return ""
        where = "".join(f", {name}={value}" for name, value in run["point"].items())
        first = next(phrase for name, phrase in changed.items() if name not in unrepeatable)
        return f"in run {run['run']}{where}, {first}"

    def _rounds_differently(self, run: StoredRun) -> bool:
        if "conditions" in run:
            return run["conditions"] != self.conditions or self.conditions == "cluster"
        # Version 1 noted only the version of JAX.
        return self._header["attrs"].get("jax_version") != jax.__version__ or self._gained

    def _is_chaotic(self, point: Point, seed: int, unnudged: Outcome) -> bool:
        state = self._job.setup(point, seed).start
        noise = np.random.default_rng(0).normal(size=state.position.shape)
        position = state.position + _NUDGE * state.position.std() * noise
        options = self._job.options.replace(start=state.replace(position=position))
        job = dataclasses.replace(self._job, options=options)
        (nudged,) = self._executor.outcomes(job, [(point, seed)])
        return bool(differences(unnudged, nudged, _ROUGH))


def first_steps(job: Job, point: Point) -> Outcome:
    """A run of two steps, which is too short for chaos to make rounding visible."""
    setup = job.setup(point, 0)
    dt = min(setup.dt, job.model.usual_dt) if setup.method.name == "dopri5" else setup.dt
    brief = job.options.replace(duration=min(2 * dt, job.options.duration), dt=dt, save_every=None)
    with warnings.catch_warnings(action="ignore"):  # a measure may need a longer run
        return Job(job.model, brief, job.measures, signatures=job.signatures).run(point, 0)


def change_in_first_steps(job: Job, point: Point, stored: StoredRun) -> str:
    """A phrase on what `first_steps` now gives differently every time, or ""."""
    now = first_steps(job, point)
    changed = differences(folder.outcome(stored), now, _ROUGH)
    unrepeatable = differences(now, first_steps(job, point), _EXACT) if changed else {}
    lasting = [phrase for name, phrase in changed.items() if name not in unrepeatable]
    return f"after two steps, {lasting[0]}" if lasting else ""


def differences(old: Outcome, new: Outcome, tolerance: float) -> dict[str, str]:
    """A phrase for each part of an outcome that differs by more than `tolerance`, relatively."""
    # Labels such as dates are text once stored, so both go through the same form.
    old, new = (folder.outcome(json.loads(folder.text(folder.fields(one)))) for one in (old, new))
    if old.ended != new.ended:
        ending = f"the run ended by {old.ended}, and now by {new.ended}. {new.failure}"
        return {"the ending": ending.rstrip(". ")}
    pairs = {f"measure {name}": (value, new.values[name]) for name, value in old.values.items()}
    pairs["the time of the ending"] = xr.DataArray(old.ended_at), xr.DataArray(new.ended_at)
    if not np.isnan(old.checksum):
        pairs["the last frame's checksum"] = xr.DataArray(old.checksum), xr.DataArray(new.checksum)
    phrases = {}
    for name, (a, b) in pairs.items():
        if not agree(a, b, tolerance, 0 if tolerance == _EXACT else 1e-12):
            change = "has changed" if a.dims + b.dims else f"was {a:.10g}, and is now {b:.10g}"
            phrases[name] = f"{name} {change}"
    return phrases


def _warn(reason: str) -> None:
    warnings.warn(
        f"The store's runs are used, but could not be fully checked against today's code: {reason}."
        " If you have edited the model, a measure or the start, use another folder.",
        RuntimeWarning,
        stacklevel=1,
    )
