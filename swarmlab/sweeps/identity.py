"""What makes a sweep's runs what they are, as plain data. Seeds and stores both rest on it.

The texts here are frozen: a change to one would change released seeds, or refuse a sound store.
"""

import dataclasses
import hashlib
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

import numpy as np

from swarmlab.core import checks
from swarmlab.core.parameters import Declaration, Parameters, declarations, describe
from swarmlab.core.state import State
from swarmlab.simulation.compiling.digest import digest
from swarmlab.sweeps.jobs import Job
from swarmlab.sweeps.points import Point


class Value(NamedTuple):
    """A parameter's value.

    Attributes:
        text: the value as code.
        parts: a force's own parameters or a vector's components, by name.
        compared: what a store compares, if it is set and has no parts. An array's is a digest.
    """

    text: str
    parts: dict[str, "Value"]
    compared: str = ""

    def leaves(self, path: str) -> Iterator[tuple[str, str]]:
        """Each innermost value that is set, by its dotted name."""
        for name, part in self.parts.items():
            yield from part.leaves(f"{path}.{name}")
        if self.compared:
            yield path, self.compared


@dataclasses.dataclass(frozen=True)
class Identity:
    """One point of a sweep.

    Attributes:
        parameters: all those of the model there, swept or not, and the group's size.
        gained: the parameters that the model has gained since its store was made.
    """

    job: Job
    point: Point
    parameters: dict[str, Value]
    gained: Container[str]

    @classmethod
    def of(cls, job: Job, point: Point, gained: Container[str] = ()) -> "Identity":
        """The identity of a job's runs at a point."""
        model, start = job.model_at(point), job.options.start
        usual = start.size if isinstance(start, State) else model.usual_size
        size = checks.count("size", point.get("size", job.options.size or usual))
        return cls(job, point, _parts(model, "", gained) | {"size": _whole(size)}, gained)

    @property
    def text(self) -> str:
        """The parameters that are set, in one line."""
        given = sorted(self.parameters.items())
        return ", ".join(f"{name}={value.text}" for name, value in given if value.text != "None")

    def seeds(self, numbers: range) -> list[int]:
        """Each run's seed, from the sweep's seed, the parameters and the run's number alone."""
        seed, text = self.job.options.seed, self.text
        hashes = (hashlib.sha256(f"{seed} {number} {text}".encode()) for number in numbers)
        return [int.from_bytes(one.digest()[:8]) >> 1 for one in hashes]

    def shared(self) -> dict[str, Any]:
        """What all the sweep's points have in common, by names that a message can use."""
        job, options = self.job, self.job.options
        setup = job.setup(self.point, 0)
        # These are the model's as it was given, since sweeping one weight rescales the others.
        parameters = _parts(job.model, "", self.gained) | {"size": _whole(setup.start.size)}
        unswept = {
            f"parameter {path}": text
            for name, value in parameters.items()
            for path, text in value.leaves(name)
            if not any(f"{path}.".startswith(f"{swept}.") for swept in self.point)
        }
        others = {
            "the swept names": sorted(self.point),
            "seed": options.seed,
            "dt": "swept" if "dt" in job.swept_options(self.point) else setup.dt,
            "duration": options.duration,
            "method": [setup.method.name, options.tolerance],
            "dimension": setup.start.dimension,
            "save_every": options.save_every,
            "window": job.window and list(job.window),
            "average": bool(job.average),
            **job.particulars(),
        }
        measures = {f"measure {name}": "taken" for name in job.measures}
        return {"the model": type(job.model).__name__} | measures | unswept | others


def _parts(owner: Parameters, prefix: str, gained: Container[str]) -> dict[str, Value]:
    """A parameter that came later than the seeds counts only if it is not at its default."""
    parts = {}
    for name, declared in declarations(type(owner)).items():
        value, later = getattr(owner, name), prefix + name in gained
        unset = value is None and declared.default is None
        if not unset and not (later and _is_default(declared, value)):
            parts[name] = _value(value, f"{prefix}{name}.", gained)
    return parts


def _is_default(declared: Declaration, value: object) -> bool:
    if declared.default is dataclasses.MISSING:
        return False
    return describe(value) == describe(declared.checked("", declared.default))


def _value(value: object, prefix: str, gained: Container[str]) -> Value:
    if isinstance(value, tuple):
        return Value(describe(value), {str(k): _whole(part) for k, part in enumerate(value)})
    if not isinstance(value, Parameters):
        return _whole(value)
    parts = _parts(value, prefix, gained)
    if type(value).__repr__ is not Parameters.__repr__:  # the user's own, as released seeds have it
        return Value(describe(value), parts)
    listed = ", ".join(f"{name}={part.text}" for name, part in parts.items())
    return Value(f"{type(value).__name__}({listed})", parts)


def _whole(value: object) -> Value:
    if value is None:
        return Value("None", {})
    text = describe(value)
    return Value(text, {}, digest(value) if isinstance(value, np.ndarray) else text)
