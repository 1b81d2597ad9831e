"""What a sweep does at a point with a seed, and the outcome."""

import dataclasses
import itertools
import threading
import traceback
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError
from types import ModuleType
from typing import NamedTuple

import numpy as np
import xarray as xr

from swarmlab.core import checks
from swarmlab.core.model import Model
from swarmlab.measure.streaming import is_per_frame
from swarmlab.simulation import output
from swarmlab.simulation.compiling.program import Signatures
from swarmlab.simulation.frames import Batch
from swarmlab.simulation.measuring import Measure, averaged, is_text
from swarmlab.simulation.options import RunOptions
from swarmlab.simulation.output import Window
from swarmlab.simulation.setup import Simulation, set_up
from swarmlab.sweeps import pooling
from swarmlab.sweeps.points import Point
from swarmlab.sweeps.pooling import Value

Run = tuple[Point, int]  # with its seed
Cancel = threading.Event | None


class Outcome(NamedTuple):
    """What one run leaves behind. A store keeps the first four.

    Attributes:
        trace: the traceback of a failure.
        typo: whether that looks like a wrong name in a measure, rather than a fault of this run.
    """

    values: dict[str, Value]
    ended: str
    ended_at: float
    failure: str = ""
    trace: str = ""
    typo: bool = False

    @property
    def is_lasting(self) -> bool:
        """Whether it is worth keeping. A failure other than a blow-up may pass."""
        return not self.failure or self.failure.startswith("BlowUp")


@dataclasses.dataclass(frozen=True)
class Job:
    """What all the runs of a sweep share.

    Attributes:
        window, average: as in `sweep`.
        signatures: those of the model's step, so that it is traced once and not for each run.
    """

    model: Model
    options: RunOptions
    measures: dict[str, Measure]
    window: Window | None = None
    average: bool = True
    signatures: Signatures = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.window is None:
            if not self.average:
                raise ValueError("average=False keeps the samples of a window: pass window=")
            return
        if np.shape(self.window) != (2,):
            raise ValueError(f"window must be (first, last), but got {self.window!r}")
        end = self.options.duration
        first = checks.number("window's first time", self.window[0], at_least=0, at_most=end)
        last = checks.number("window's last time", self.window[1], at_least=first, at_most=end)
        object.__setattr__(self, "window", (first, last))

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"signatures": {}}  # which hold in this process alone

    def particulars(self) -> dict[str, str]:
        """Whatever else decides the runs of a special kind of job, for its results and store."""
        return {}

    def swept_options(self, point: Point) -> Point:
        """The part of a point that sets options. A model's own parameter named `dt` comes first."""
        names = {"size", "dt", "seed"} - self.model.parameters().keys()
        return {name: value for name, value in point.items() if name in names}

    def at(self, point: Point) -> tuple[Model, RunOptions]:
        """The model and the options at a point."""
        swept = self.swept_options(point)
        model = self.model.replace(**{k: v for k, v in point.items() if k not in swept})
        return model, self.options.replace(**swept) if swept else self.options

    def setup(self, point: Point, seed: int) -> Simulation:
        """The run at a point."""
        return set_up(*self.at(point), self.signatures, seed)

    def simulations(self, point: Point) -> list[Simulation]:
        """All that a run at this point passes through, for a store to key."""
        return [self.setup(point, 0)]

    def stops(self, simulation: Simulation) -> np.ndarray:
        """The steps at which a run is measured."""
        if self.window is None and all(map(is_per_frame, self.measures.values())):
            return np.array([simulation.steps])
        return output.samples(simulation, self.measures, self.options.save_every, self.window)

    def share_of_a_batch(self, simulation: Simulation) -> float:
        """How much of one task this run takes. Small runs share a task, and are measured as one."""
        return pooling.share(simulation, self.measures, len(self.stops(simulation)))

    def outcomes(self, runs: Sequence[Run], cancel: Cancel = None) -> list[Outcome]:
        """Compute some runs. An error becomes a failed outcome, so that the others are not lost."""
        if len(runs) > 1:
            try:
                return self._pooled(runs, cancel)
            except CancelledError:
                raise
            except Exception:  # which the runs, one by one, then show for what it is
                pass
        return [self.outcome(point, seed, cancel)[0] for point, seed in runs]

    def outcome(
        self, point: Point, seed: int, cancel: Cancel = None
    ) -> tuple[Outcome, xr.Dataset | None]:
        """The outcome of one run and, unless it failed, its first and last frame."""
        try:
            simulation = self.setup(point, seed)
            stops, last_alone = self.stops(simulation), self.window is None
            ends, values = output.measured(simulation, self.measures, stops, cancel, last_alone)
            return self._summed_up(simulation, ends, values), output.as_dataset(
                simulation, ends, ends
            )
        except CancelledError:
            raise
        except Exception as error:
            failure, trace = f"{type(error).__name__}: {error}", traceback.format_exc()
            return Outcome({}, "failed", np.nan, failure, trace, _is_typo(error)), None

    def _pooled(self, runs: Sequence[Run], cancel: Cancel) -> list[Outcome]:
        ensembles = []
        for _, at_one_point in itertools.groupby(runs, key=lambda run: id(run[0])):
            points, seeds = zip(*at_one_point, strict=True)
            simulations = pooling.simulations_for(*self.at(points[0]), self.signatures, seeds)
            ensembles.append(pooling.Ensemble(simulations, self.stops(simulations[0])))
        results = pooling.measured(ensembles, self.measures, cancel, self.window is None)
        each = zip((one for runs in ensembles for one in runs.simulations), results, strict=True)
        return [self._summed_up(simulation, *result) for simulation, result in each]

    def _summed_up(
        self, simulation: Simulation, frames: Batch, values: Mapping[str, Value]
    ) -> Outcome:
        """A run's outcome, from frames that end in its last and from its measures over time."""
        summary = {name: _plain(self._over_time(simulation, v)) for name, v in values.items()}
        return Outcome(summary, frames.ended or "duration", float(simulation.time(frames.step[-1])))

    def _over_time(self, simulation: Simulation, value: Value) -> Value:
        if "time" not in value.dims:
            return value
        assert isinstance(value, xr.DataArray)
        if self.window is None:
            return value.isel(time=-1)
        if self.average:
            return averaged(value, "time")
        return value.reindex(time=simulation.time(self.stops(simulation)))


def _plain(value: Value) -> Value:
    """As floats or, for names, as text that is empty where there is none."""
    if isinstance(value, xr.Variable):  # which is plain already
        return value
    value = value.reset_coords(drop=True)
    return value.fillna("").astype(str) if is_text(value) else value.astype(float)


def _is_typo(error: Exception) -> bool:
    """Whether an error comes from a wrong name, and so would come in any run."""
    if isinstance(error, AttributeError):
        return isinstance(error.obj, xr.Dataset | xr.DataArray | ModuleType)
    if isinstance(error, KeyError):
        return "No variable named" in str(error)  # as xarray puts it
    return type(error) is NameError
