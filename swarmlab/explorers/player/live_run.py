"""A run that goes on while its model changes, and the code that repeats it."""

import collections
import dataclasses
import time

import numpy as np
import xarray as xr

from swarmlab.core.model import Model
from swarmlab.core.state import State
from swarmlab.explorers import code
from swarmlab.simulation import output
from swarmlab.simulation.compiling.program import Signatures
from swarmlab.simulation.options import RunOptions
from swarmlab.simulation.setup import set_up

# Frames are made a few at a time, since a trip to the browser takes longer than a frame lasts.
BURST = 4


@dataclasses.dataclass
class _Stage:
    """Steps that were taken under one model."""

    model: Model
    steps: int = 0


class LiveRun:
    """Keeps the latest 500 frames (fewer above 64 MB), and every change of model."""

    def __init__(self, model: Model, options: RunOptions) -> None:
        first = output.whole(model, options.replace(duration=0, save_every=None))
        self._options = options.replace(start=None, size=None, dimension=None, save_every=None)
        if options.start is None:
            self._start = f"size={first.sizes['individual']}, dimension={first.sizes['space']}"
        else:
            self._start = code.source(State(first))
        room = int(np.clip(2**25 // first["position"].nbytes, 2 * BURST, 500)) // BURST
        self._bursts, self.last = collections.deque([first], room), first
        self._signatures: Signatures = {}
        self._traced_at = 0.0
        self._stages = [_Stage(model)]
        self._signature()  # for an edit to be compared with

    @property
    def ending(self) -> str:
        """What to tell the user, if an event has ended the run."""
        if (event := self.last.attrs["ended"]) == "duration":
            return ""
        return f"The run ended: {event} at time {self.last.attrs['ended_at']:g}. Press Reset."

    def was_edited(self, playing: bool) -> bool:
        """Whether the model's code, or a global that it reads, has changed since its last step.

        Tracing a user's model takes as long as a few frames last. So while `playing`, an edit is
        looked for only once a second.
        """
        if playing and time.monotonic() < self._traced_at + 1:
            return False
        before = self._signature()
        self._signatures, self._traced_at = {}, time.monotonic()
        return self._signature() != before

    def _signature(self) -> str:
        options = self._options.replace(start=State(self.last), duration=0)
        return set_up(self._stages[-1].model, options, self._signatures).signature

    def advance(self, model: Model, steps: int, frames: int) -> xr.Dataset:
        """Return the next frames under `model`, `steps` apart. If that fails, nothing changes."""
        state, dt = State(self.last), self.last.attrs["dt"]
        timing = {"duration": frames * steps * dt, "save_every": steps * dt}
        run = output.whole(model, self._options.replace(start=state, **timing), self._signatures)
        self._bursts.append(run.isel(time=slice(1, None)))
        self.last = run.isel(time=slice(-1, None))
        if model is not self._stages[-1].model:
            self._stages.append(_Stage(model))
        self._stages[-1].steps += round((run.attrs["ended_at"] - state.time) / dt)
        return self._bursts[-1]

    def now(self, model: Model) -> xr.Dataset:
        """The latest frame, amid the box and the walls of a model that has yet to take a step."""
        if model is self._stages[-1].model:
            return self.last
        setup = set_up(model, self._options.replace(start=State(self.last), duration=0))
        wrapped = self.last["position"].copy(data=setup.start.position[None])  # if the box shrank
        position = wrapped.where(self.last["position"].notnull())
        return self.last.assign(position=position).assign_attrs(setup.attrs())

    def dataset(self) -> xr.Dataset:
        """The frames that are kept, as a run with the latest model's attributes and roles."""
        plain = xr.concat([frame.reset_coords(drop=True) for frame in list(self._bursts)], "time")
        last = self.last.drop_dims("time")
        return plain.assign_coords(last.coords).drop_attrs().assign_attrs(last.attrs)

    def code(self, model: Model) -> str:
        """Python that repeats the run from its start, and ends with `model`."""
        models = [stage.model for stage in self._stages]
        durations = [f"{stage.steps * self.last.attrs['dt']:.12g}" for stage in self._stages]
        shared = code.keywords(self._options, duration=None, seed=self._options.seed)
        options = ", ".join(shared)
        lines = [f"run = sl.simulate(model, {self._start}, duration={durations[0]}, {options})"]
        if len(models) > 1:
            lines.append("for changes, duration in [")
            for before, after, duration in zip(models, models[1:], durations[1:], strict=False):
                lines.append(f"    ({code.source(code.changes(before, after))}, {duration}),")
            lines += [
                "]:",
                "    model, state = model.replace(**changes), sl.State(run.isel(time=-1))",
                f"    run = sl.simulate(model, state, duration=duration, {options})",
            ]
        if since := code.changes(models[-1], model):
            lines.append(f"model = model.replace(**{code.source(since)})")
        return code.script(models[0], lines)
