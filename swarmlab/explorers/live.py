"""A run that goes on while its model changes, in bounded memory, and the code that repeats it."""

import collections
import dataclasses
import re
import time

import numpy as np
import xarray as xr

from swarmlab.core.model import Model
from swarmlab.core.parameters import describe
from swarmlab.core.state import State
from swarmlab.simulation import output
from swarmlab.simulation.compiling.program import Signatures
from swarmlab.simulation.options import RunOptions

# Frames are made a few at a time, since a trip to the browser takes longer than a frame lasts.
BURST = 4


@dataclasses.dataclass
class _Stretch:
    """Steps that were taken under one model. The first stretch may have the usual start."""

    model: Model
    start: State | None
    steps: int = 0


class LiveRun:
    """Keeps the latest 500 frames (fewer above 64 MB) and the latest 20 changes of model."""

    def __init__(self, model: Model, options: RunOptions) -> None:
        self._options = options.replace(size=None, dimension=None)
        first = output.whole(model, options.replace(duration=0))
        room = int(np.clip(2**25 // first["position"].nbytes, 2 * BURST, 500)) // BURST
        self._bursts, self.last = collections.deque([first], room), first
        self._signatures: Signatures = {}
        self._traced_at = 0.0
        self._stretches = collections.deque(
            [_Stretch(model, None if options.start is None else State(first))], 20
        )

    def advance(self, model: Model, steps: int, frames: int, playing: bool = False) -> xr.Dataset:
        """Return the next frames under `model`, `steps` apart. If that fails, nothing changes.

        Tracing a user's model takes as long as a few frames last. So while `playing`, an edit to
        its code is looked for only once a second.
        """
        if not playing or time.monotonic() > self._traced_at + 1:
            self._signatures, self._traced_at = {}, time.monotonic()
        state, dt = State(self.last), self.last.attrs["dt"]
        timing = {"duration": frames * steps * dt, "save_every": steps * dt}
        run = output.whole(model, self._options.replace(start=state, **timing), self._signatures)
        self._bursts.append(run.isel(time=slice(1, None)))
        self.last = run.isel(time=slice(-1, None))
        if model is not self._stretches[-1].model:
            self._stretches.append(_Stretch(model, state))
        self._stretches[-1].steps += round((run.attrs["ended_at"] - state.time) / dt)
        return self._bursts[-1]

    def dataset(self) -> xr.Dataset:
        """The frames that are kept, as a run with the latest model's attributes and roles."""
        plain = xr.concat([frame.reset_coords(drop=True) for frame in list(self._bursts)], "time")
        last = self.last.drop_dims("time")
        return plain.assign_coords(last.coords).drop_attrs().assign_attrs(last.attrs)

    def code(self, model: Model, names: list[str]) -> str:
        """Python that rebuilds `model` and the latest frame. `names` are the package's classes."""

        def shown(value: object) -> str:
            text = re.sub(r"\b(Disc|Rectangle|Learnt)\(", r"sl.\1(", describe(value))
            return re.sub(rf"\b({'|'.join(names)})\(", r"sl.models.\1(", text)

        lines, last = ["import swarmlab as sl", ""], self.last
        given = {name: getattr(self._options, name) for name in ("dt", "seed", "graph", "method")}
        options = "".join(f", {k}={value!r}" for k, value in given.items() if value is not None)
        for number, stretch in enumerate(self._stretches):
            if number > 0:
                start = "sl.State(run.isel(time=-1))"
            elif stretch.start is None:
                start = f"size={last.sizes['individual']}, dimension={last.sizes['space']}"
            else:
                start = _as_code(stretch.start)
            duration = stretch.steps * last.attrs["dt"]
            lines.append(f"model = {shown(stretch.model)}")
            lines.append(f"run = sl.simulate(model, {start}, duration={duration:.12g}{options})")
        if model is not self._stretches[-1].model:
            lines.append(f"model = {shown(model)}")
        return "\n".join(lines)


def _as_code(state: State) -> str:
    arrays = f"{state.position.tolist()}, {state.velocity.tolist()}"
    variables = {name: values.tolist() for name, values in state.variables.items()}
    text = f"sl.State({arrays}, time={state.time}"
    if variables:
        text += f", variables={variables}"
    return re.sub(r"(?<![\w'])(nan|inf)\b", r"float('\1')", text) + ")"
