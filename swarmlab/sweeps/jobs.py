"""What a sweep does at one point with one seed, and the outcome."""

import dataclasses
import threading
import traceback
from concurrent.futures import CancelledError
from types import ModuleType
from typing import NamedTuple

import numpy as np
import xarray as xr

from swarmlab.core import checks
from swarmlab.core.model import Model
from swarmlab.simulation import output
from swarmlab.simulation.compiling.program import Signatures
from swarmlab.simulation.measuring import Measure, agree, averaged, is_text, needs_all_frames, taken
from swarmlab.simulation.options import RunOptions
from swarmlab.simulation.setup import Simulation, set_up
from swarmlab.sweeps.points import Point

Window = tuple[float, float]


class Outcome(NamedTuple):
    """What one run leaves behind. A store keeps the first five.

    Attributes:
        checksum: sums up the last frame, for a replay to compare.
        trace: the traceback of a failure.
        typo: whether that looks like a wrong name in a measure, rather than a fault of this run.
        need_frames: the measures that a trial found to depend on frames which they were not given.
    """

    values: dict[str, xr.DataArray]
    ended: str
    ended_at: float
    failure: str = ""
    checksum: float = np.nan
    trace: str = ""
    typo: bool = False
    need_frames: tuple[str, ...] = ()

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

    def particulars(self) -> dict[str, str]:
        """Whatever else decides the runs of a special kind of job, for its results and store."""
        return {}

    def swept_options(self, point: Point) -> Point:
        """The part of a point that sets options. A model's own parameter named `dt` comes first."""
        names = {"size", "dt"} - self.model.parameters().keys()
        return {name: value for name, value in point.items() if name in names}

    def model_at(self, point: Point) -> Model:
        """The model with a point's parameters."""
        options = self.swept_options(point)
        return self.model.replace(**{k: v for k, v in point.items() if k not in options})

    def options_at(self, point: Point, seed: int) -> RunOptions:
        """The options of the run at a point."""
        return self.options.replace(seed=seed, **self.swept_options(point))

    def setup(self, point: Point, seed: int) -> Simulation:
        """The run at a point."""
        return set_up(self.model_at(point), self.options_at(point, seed), self.signatures)

    @property
    def _sees_only_ends(self) -> bool:
        combined = any(map(needs_all_frames, self.measures.values()))
        return self.window is None and self.options.save_every is None and not combined

    def stops(self, setup: Simulation) -> np.ndarray:
        """The steps at which a run is measured."""
        if self._sees_only_ends:
            return np.unique([0, setup.steps])
        every, keeps_frames = self.options.save_every, self.window is None
        return output.sampled(setup, every, self.measures, self.window, keeps_frames)

    def run(
        self, point: Point, seed: int, trial: bool = False, cancel: threading.Event | None = None
    ) -> Outcome:
        """Run once. An error becomes a failed outcome, so that the other runs are not lost.

        A `trial` also finds out whether a measure needs more frames than the first and the last.
        """
        return self.run_with_frames(point, seed, trial, cancel)[0]

    def run_with_frames(
        self, point: Point, seed: int, trial: bool, cancel: threading.Event | None
    ) -> tuple[Outcome, xr.Dataset | None]:
        """The outcome of `run`, and the frames that were kept unless it failed."""
        frames = more = None
        try:
            setup = self.setup(point, seed)
            stops = self.stops(setup)
            if self.window is not None:
                frames, series = output.measured(setup, stops, self.measures, cancel)
                values = {k: self._over(setup.time(stops), v) for k, v in series.items()}
            else:
                if trial and self._sees_only_ends and setup.steps > 1:
                    stops = np.unique(np.linspace(0, setup.steps, 5).round().astype(int))
                    more = output.record(setup, stops, cancel)
                    frames = more.isel(time=[0, -1])
                else:
                    frames = output.record(setup, stops, cancel)
                values = {name: _at_the_end(one, frames) for name, one in self.measures.items()}
            values = {name: _plain(value) for name, value in values.items()}
        except CancelledError:
            raise
        except Exception as error:
            failure, trace = f"{type(error).__name__}: {error}", traceback.format_exc()
            return Outcome({}, "failed", np.nan, failure, trace=trace, typo=_is_typo(error)), None
        needy = []
        if more is not None:
            needy = [k for k, one in self.measures.items() if _needs(one, values[k], more, frames)]
        ending = frames.attrs["ended"], frames.attrs["ended_at"]
        outcome = Outcome(values, *ending, checksum=_checksum(frames), need_frames=tuple(needy))
        return outcome, frames

    def _over(self, times: np.ndarray, value: xr.DataArray) -> xr.DataArray:
        if "time" not in value.dims:
            return value
        return averaged(value, "time") if self.average else value.reindex(time=times)


def _plain(value: xr.DataArray) -> xr.DataArray:
    """As floats or, for names, as text that is empty where there is none."""
    value = value.reset_coords(drop=True)
    return value.fillna("").astype(str) if is_text(value) else value.astype(float)


def _is_typo(error: Exception) -> bool:
    """Whether an error comes from a wrong name, and so would come in any run."""
    if isinstance(error, AttributeError):
        return isinstance(error.obj, xr.Dataset | xr.DataArray | ModuleType)
    if isinstance(error, KeyError):
        return "No variable named" in str(error)  # as xarray puts it
    return type(error) is NameError


def _at_the_end(measure: Measure, frames: xr.Dataset) -> xr.DataArray:
    return taken(measure, frames).isel(time=-1, missing_dims="ignore")


def _needs(measure: Measure, usual: xr.DataArray, more: xr.Dataset, ends: xr.Dataset) -> bool:
    """Whether a measure's `usual` value, from the `ends` of a run, changes with `more` frames."""
    if str(getattr(measure, "__module__", "")).startswith("swarmlab."):
        return False  # those of ours that get here take each frame on its own
    try:
        changes = not agree(usual, _at_the_end(measure, more))
        return changes and agree(usual, _at_the_end(measure, ends))  # and it is not just random
    except Exception:  # so it was written for just two frames
        return False


def _checksum(frames: xr.Dataset) -> float:
    last = np.abs([frames.variables[k].values[-1] for k in ("position", "velocity")]).ravel()
    return float((np.nan_to_num(last) * np.linspace(1, 2, len(last))).mean())
