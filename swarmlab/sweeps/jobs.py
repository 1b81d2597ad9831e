"""One run of a sweep: its settings, its seed and its outcome."""

import dataclasses
import hashlib
import threading
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from swarmlab.core import checks
from swarmlab.core.model import Model
from swarmlab.core.parameters import Parameters, declarations, describe, identifying
from swarmlab.core.state import State
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation import recording
from swarmlab.simulation.compiling import Signatures
from swarmlab.simulation.digest import digest
from swarmlab.simulation.setup import Setup, Start, setup
from swarmlab.simulation.simulate import saved_steps

Point = dict[str, Any]


class Outcome(NamedTuple):
    """What one run leaves behind. `checksum` sums up its last frame, for a replay to compare."""

    values: dict[str, xr.DataArray]
    ended: str
    ended_at: float
    failure: str = ""
    checksum: float = np.nan


@dataclasses.dataclass(frozen=True)
class Job:
    """What all the runs of a sweep share: `sweep`'s arguments, and two things more.

    Attributes:
        new: the dotted names of the parameters that the model gained after its store was made.
        signatures: those of the model's step, so that it is traced once and not for each run.
    """

    model: Model
    measures: dict[str, recording.Measure]
    start: Start
    size: int | None
    dimension: int | None
    duration: float
    dt: float | None
    save_every: float | None
    seed: int
    graph: Graph | None
    method: str | None
    tolerance: float
    window: tuple[float, float] | None
    average: bool
    unwrapped: bool
    new: frozenset[str] = frozenset()
    signatures: Signatures = dataclasses.field(default_factory=dict)

    def model_at(self, point: Point) -> Model:
        """The model with a point's parameters."""
        arguments = ("size", "dt") if self.sweeps_dt(point) else ("size",)
        return self.model.replace(**{k: v for k, v in point.items() if k not in arguments})

    def sweeps_dt(self, point: Point) -> bool:
        """Whether a point sets the step. A model's own parameter of that name comes first."""
        return "dt" in point and "dt" not in self.model.parameters()

    def label(self, point: Point) -> str:
        """All the parameter values at a point, swept or not, as text."""
        model = self.model_at(point)
        usual = self.start.size if isinstance(self.start, State) else model.usual_size
        texts = {k: describe(v) for k, v in identifying(model).items() if v is not None}
        texts["size"] = str(checks.count("size", point.get("size", self.size or usual)))
        for path, value in self.unlabelled(model).items():
            name, _, inner = path.partition(".")
            if inner:  # a field of a force
                texts[name] = texts[name].replace(f", {inner.split('.')[-1]}={value}", "")
            else:
                texts.pop(name, None)
        return ", ".join(f"{name}={texts[name]}" for name in sorted(texts))

    def unlabelled(self, model: Model) -> dict[str, str]:
        """The new parameters that are at their defaults, as text. They have no part in a seed."""
        result = {}
        for path in self.new:
            *outer, name = path.split(".")
            owner: object = model
            for part in outer:
                owner = getattr(owner, part, None)
            declared = (
                declarations(type(owner)).get(name) if isinstance(owner, Parameters) else None
            )
            if declared and declared.is_default(value := getattr(owner, name)):
                result[path] = describe(value)
        return result

    def signature(self, point: Point) -> str:
        """A digest of all but the measures at a point: its step, start, roles and graph."""
        run, _ = self.setup(point, 0)
        given = [run.state, run.model.roles(run.state.size), run.fixed]
        return digest([run.signature(), self.label(point), jax.tree.leaves(given)])

    def seed_of(self, label: str, number: int) -> int:
        """A run's seed, from the sweep's seed, the parameter values and the run's number alone."""
        hashed = hashlib.sha256(f"{self.seed} {number} {label}".encode()).digest()
        return int.from_bytes(hashed[:8]) >> 1

    def setup(self, point: Point, seed: int) -> tuple[Setup, np.ndarray]:
        """A checked run, and the steps at which it is measured."""
        run = setup(
            self.model_at(point),
            self.start,
            size=point.get("size", self.size),
            dimension=self.dimension,
            duration=self.duration,
            dt=point["dt"] if self.sweeps_dt(point) else self.dt,
            seed=seed,
            graph=self.graph,
            method=self.method,
            save_every=self.save_every,
            tolerance=self.tolerance,
            unwrapped=self.unwrapped,
            signatures=self.signatures,
        )
        if self.window is not None:
            return run, saved_steps(run, self.save_every, 16 * len(self.measures), self.window)
        every = self.save_every if self.save_every is not None else max(run.duration, run.dt)
        return run, saved_steps(run, every, run.frame_bytes)

    def run(self, point: Point, seed: int, cancel: threading.Event | None = None) -> Outcome:
        """Run once. An error becomes a failed outcome, so that the other runs are not lost."""
        try:
            run, steps = self.setup(point, seed)
            if self.window is None:
                frames = recording.keep(run, steps, cancel)
                values = {k: _last(recording.reduced(f(frames))) for k, f in self.measures.items()}
            else:
                frames, values = recording.measure(run, steps, self.measures, cancel)
                values = {k: self._over(run.time(steps), v) for k, v in values.items()}
            values = {k: v.reset_coords(drop=True).astype(float) for k, v in values.items()}
            last = np.abs(
                [frames.variables[k].values[-1] for k in ("position", "velocity")]
            ).ravel()
            checksum = float((np.nan_to_num(last) * np.linspace(1, 2, len(last))).mean())
            return Outcome(values, frames.attrs["ended"], frames.attrs["ended_at"], "", checksum)
        except CancelledError:
            raise
        except Exception as error:
            return Outcome({}, "failed", np.nan, f"{type(error).__name__}: {error}")

    def _over(self, times: np.ndarray, value: xr.DataArray) -> xr.DataArray:
        if "time" not in value.dims:
            return value
        return value.mean("time", keep_attrs=True) if self.average else value.reindex(time=times)


def _last(value: xr.DataArray) -> xr.DataArray:
    return value.isel(time=-1) if "time" in value.dims else value
