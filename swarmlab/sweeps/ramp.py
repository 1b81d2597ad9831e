"""Sweeps with a memory, in which each run carries its state from one value to the next."""

import dataclasses
import json
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
import xarray as xr

from swarmlab.core import checks
from swarmlab.core.model import Model
from swarmlab.core.parameters import check_name, flattened
from swarmlab.core.state import State
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation.arguments import check_model
from swarmlab.simulation.measuring import Measures, by_name
from swarmlab.simulation.options import RunOptions, Start
from swarmlab.simulation.setup import Simulation, set_up
from swarmlab.sweeps.executors import Executor
from swarmlab.sweeps.jobs import Cancel, Job, Outcome
from swarmlab.sweeps.plan import Plan
from swarmlab.sweeps.points import Point, axis, labels
from swarmlab.sweeps.results import check_room
from swarmlab.sweeps.sweep import completed
from swarmlab.system.atomic import PathLike
from swarmlab.system.spelling import suggesting

MOST_STAGES = 10_000


@dataclasses.dataclass(frozen=True)
class Stages(Job):
    """A job whose run passes through several models. To a sweep it is one run at one point.

    Attributes:
        models: the model of each stage.
        moved: the values of the parameters that move, as JSON.
    """

    models: tuple[Model, ...] = ()
    moved: str = ""

    def particulars(self) -> dict[str, str]:
        return {"stages": self.moved}

    def simulations(self, point: Point) -> list[Simulation]:
        return [set_up(model, self.options, self.signatures) for model in self.models]

    def share_of_a_batch(self, simulation: Simulation) -> float:
        return 1.0

    def outcome(self, point: Point, seed: int, cancel: Cancel = None) -> tuple[Outcome, None]:
        """Run stage after stage, until one fails or an event ends it. The rest are then NaN."""
        options, began = self.options, None
        rows: dict[str, list[xr.DataArray]] = {}
        for number, model in enumerate(self.models):
            stage = Job(model, options, self.measures, self.window, self.average, self.signatures)
            outcome, ends = stage.outcome(point, seed, cancel)
            if ends is None:
                outcome = outcome._replace(failure=f"{outcome.failure} (in stage {number})")
                break
            now = float(ends["time"][0])
            began = now if began is None else began
            for name, value in outcome.values.items():
                rows.setdefault(name, []).append(_earlier(xr.DataArray(value), by=now - began))
            if outcome.ended != "duration":
                break
            options = options.replace(start=State(ends.isel(time=-1)), size=None, dimension=None)
        return outcome._replace(values={k: self._over_stages(row) for k, row in rows.items()}), None

    def _over_stages(self, row: list[xr.DataArray]) -> xr.DataArray:
        reached = xr.concat(row, "stage", join="outer").assign_coords(stage=np.arange(len(row)))
        return reached.reindex(stage=np.arange(len(self.models)))


def _earlier(value: xr.DataArray, by: float) -> xr.DataArray:
    """Samples on the first stage's clock, so that those of all stages line up."""
    if "time" not in value.dims:
        return value
    return value.assign_coords(time=(value["time"] - by).round(9))


@suggesting
def ramp(
    model: Model,
    parameter: str | Mapping[str, Iterable[Any]],
    values: Iterable[Any] | None = None,
    *,
    start: Start = None,
    size: int | None = None,
    dimension: int | None = None,
    duration: float = 100,
    dt: float | None = None,
    save_every: float | None = None,
    seed: int = 0,
    graph: Graph | None = None,
    method: str | None = None,
    tolerance: float = 1e-8,
    measures: Measures,
    runs: int = 1,
    window: tuple[float, float] | None = None,
    average: bool = True,
    store: PathLike | None = None,
    client: Any = None,
    workers: int | None = None,
    progress: bool | str | None = None,
    unwrapped: bool = False,
) -> xr.Dataset:
    """Take a group through a list of parameter values, and measure it at each one.

    Each stage starts from the state in which the last one ended, so the group can remember. Go up
    and back to look for hysteresis, or one way to anneal.

    Args:
        model: the model, which gives the parameters that do not move.
        parameter: the name of the parameter that moves. If several move together, a dict of lists
            of one length, such as `{"noise": [10, 90], "radius": [1, 2]}`.
        values: the one parameter's value at each stage, up to 10,000 of them.
        start, size, dimension: those of the first stage, as in `simulate`.
        duration: how long each stage lasts.
        window: `(first, last)` times after the start of each stage, as in `sweep`.
        dt, save_every, seed, graph, method, tolerance, unwrapped: as in `sweep`.
        measures, runs, average, store, client, workers, progress: as in `sweep`.

    Returns:
        An xarray dataset with a variable for each measure, over `stage` and `run`. Each parameter
        that moves is a coordinate along `stage`. The coordinates `seed`, `ended`, `ended_at` and
        `failure` describe each whole run. After a failure or an event, its later stages are NaN.

    Example:
        >>> options = dict(size=5, duration=3, runs=2, measures=[sl.measure.polarisation])
        >>> loop = sl.ramp(sl.models.Vicsek(), "noise", [0, 90, 0], **options)
        >>> loop.polarisation.dims, loop.noise.values.tolist()
        (('stage', 'run'), [0, 90, 0])
    """
    check_model(model)
    moved, measures = _lists(parameter, values), by_name(measures, in_use=["stage"])
    for name in moved:
        check_name(model, name)
        if name in {"stage", "run", "time", "seed", "ended", "ended_at", "failure", *measures}:
            raise ValueError(f"The parameter {name!r} has the name of another part of the results")
    stages = len(next(iter(moved.values())))
    check_room(checks.count("runs", runs, at_least=1), stages * len(measures))
    points = [dict(zip(moved, row, strict=True)) for row in zip(*moved.values(), strict=True)]
    models = tuple(model.replace(**point) for point in points)
    options = RunOptions(
        start, size, dimension, duration, dt, save_every, seed, graph, method, tolerance, unwrapped
    )
    text = json.dumps({name: labels(row).tolist() for name, row in moved.items()})
    job = Stages(models[0], options, measures, window, average, models=models, moved=text)
    job.simulations({})  # which refuses an impossible stage now, and not after the ones before it
    table = completed(Plan(job, {}, runs, Executor(workers, client), store), progress)
    for name, (declared, _) in flattened(model).items():
        if name in moved and declared.unit:
            table[name].attrs["units"] = declared.unit
    return table


def _lists(parameter: object, values: Iterable[Any] | None) -> dict[str, list[Any]]:
    """Each moving parameter's value at each stage."""
    if isinstance(parameter, str) and values is not None:
        parameter = {parameter: values}
    elif not isinstance(parameter, Mapping) or not parameter or values is not None:
        raise TypeError(
            "ramp takes a name and its values, as in ramp(model, 'noise', [0, 90, 0]), or else one "
            "dict of lists"
        )
    if any(isinstance(row, Set) for row in parameter.values()):
        raise TypeError("A ramp goes through its values in order, which a set lacks: give a list")
    rows = {name: axis(name, row) for name, row in parameter.items()}
    lengths = {name: len(row) for name, row in rows.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"Parameters that move together need lists of one length: {lengths}")
    if not 1 <= (stages := max(lengths.values())) <= MOST_STAGES:
        raise ValueError(f"A ramp has from 1 to {MOST_STAGES:,} stages, but got {stages:,}")
    return {name: list(row) for name, row in rows.items()}
