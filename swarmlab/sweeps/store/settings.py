"""The plain values that a store compares before it takes a sweep: all but the code."""

import dataclasses
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from swarmlab.core.parameters import Parameters, describe, flattened, identifying
from swarmlab.simulation.digest import digest
from swarmlab.sweeps.jobs import Job, Point
from swarmlab.sweeps.store.folder import Header

Settings = dict[str, Any]
# Version 1 also held digests of bytecode, of which replaying a run now takes the place.
_RETIRED = {"the model's code", "the engines' revision", "start", "graph"}


def settings(job: Job, point: Point) -> Settings:
    """By a name that a message can use, what all the runs share. `point` is any of the sweep's."""
    run, _ = job.setup(point, 0)
    left_out = [*point, *job.unlabelled(job.model)]
    left_out += job.model.parameters().keys() - identifying(job.model)
    values = {name: value for name, (_, value) in flattened(job.model).items()}
    unswept = {
        f"parameter {name}": digest(value) if isinstance(value, np.ndarray) else describe(value)
        for name, value in (values | {"size": run.state.size}).items()
        if value is not None and not any(f"{name}.".startswith(f"{one}.") for one in left_out)
    }
    others = {
        "the swept names": sorted(point),
        "seed": job.seed,
        "dt": "swept" if job.sweeps_dt(point) else run.dt,
        "duration": run.duration,
        "method": [run.method.name, run.method.tolerance],
        "dimension": run.state.dimension,
        "save_every": None if job.save_every is None else float(job.save_every),
        "window": job.window and list(job.window),
        "average": bool(job.average),
    }
    measures = {f"measure {name}": "taken" for name in job.measures}
    return {"the model": type(job.model).__name__} | measures | unswept | others


def differences(header: Header, ours: Settings) -> list[str]:
    """A phrase for each setting that is not as the store has it."""
    theirs = header["determinants"]
    if header["format"] == 1:
        theirs = {
            name: ours.get(name, "set") if re.fullmatch("[0-9a-f]{20}", str(value)) else value
            for name, value in theirs.items()
            if name not in _RETIRED
        }
    return [
        f"{name} was {theirs.get(name, 'not set')}, and is now {ours.get(name, 'not set')}"
        for name in ours | theirs
        if ours.get(name) != theirs.get(name)
    ]


def with_new_parameters(job: Job, header: Header) -> Job:
    """`job`, told which parameters its model has gained since the store was made."""
    stored = json.loads(header["attrs"]["parameters"])

    def new(owner: Parameters, prefix: str, shown: str) -> Iterator[str]:
        for name, value in owner.parameters().items():
            if f"{name}=" not in shown if prefix else name not in stored:
                yield prefix + name
            elif isinstance(value, Parameters):  # a store has a force as text
                yield from new(value, f"{prefix}{name}.", shown or str(stored[name]))

    return dataclasses.replace(job, new=frozenset(new(job.model, "", "")))
