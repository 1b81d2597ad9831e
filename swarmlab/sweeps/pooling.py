"""Small runs in batches, since for each alone Python takes longer than the run does.

A batch is stepped in one compiled call. Its frames are then laid end to end, and measured as one
dataset. Only the package's own `per_frame` measures are taken so, because a user's may read what
tells the runs apart, such as their parameters.
"""

import itertools
import threading
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
import xarray as xr

from swarmlab.core import walls
from swarmlab.core.model import Model
from swarmlab.measure.streaming import is_per_frame
from swarmlab.neighbours.metric import CROSSOVER
from swarmlab.simulation import frames, output
from swarmlab.simulation.compiling.program import Signatures
from swarmlab.simulation.frames import Batch, joined
from swarmlab.simulation.measuring import Measure, evaluate, is_text, masked
from swarmlab.simulation.options import RunOptions
from swarmlab.simulation.setup import Simulation, set_up, with_seed
from swarmlab.system.references import is_users

# One number is kept as a bare variable, which is a tenth as costly to make.
Value: TypeAlias = xr.DataArray | xr.Variable
Measured = tuple[Batch, dict[str, Value]]
_MOST_RUNS, _MOST_PAIR_STEPS, _MOST_POSITIONS = 64, 5e6, 2**16  # in one batch


def share(simulation: Simulation, measures: dict[str, Measure], frames: int) -> float:
    """How much of a batch a run with so many frames takes. It is 1 if it must go alone."""
    functions = [getattr(measure, "func", measure) for measure in measures.values()]
    if any(is_users(function) or not is_per_frame(function) for function in functions):
        return 1.0
    size = simulation.start.size
    work = simulation.steps * size * min(size, 100) / _MOST_PAIR_STEPS
    return min(max(1 / _MOST_RUNS, work, frames * size / _MOST_POSITIONS), 1.0)


class Ensemble(NamedTuple):
    """The runs at one point, and the steps at which they are measured."""

    simulations: list[Simulation]
    stops: np.ndarray


def simulations_for(
    model: Model, options: RunOptions, signatures: Signatures, seeds: Sequence[int]
) -> list[Simulation]:
    """The runs that `set_up` gives for these seeds."""
    first = set_up(model, options, signatures, seeds[0])
    if _never_searches(first):
        return [first, *(with_seed(first, options, seed) for seed in seeds[1:])]
    return [first, *(set_up(model, options, signatures, seed) for seed in seeds[1:])]


def _never_searches(simulation: Simulation) -> bool:
    return not simulation.searched and simulation.start.size <= CROSSOVER / 2


def measured(
    ensembles: list[Ensemble],
    measures: dict[str, Measure],
    cancel: threading.Event | None,
    last_alone: bool,
) -> list[Measured]:
    """For each run, frames that end in its last, and its measures at its stops."""
    results = []
    for _, group in itertools.groupby(ensembles, _setting):
        alike = list(group)
        simulations = [simulation for one in alike for simulation in one.simulations]
        results += _of_runs_alike(simulations, alike[0].stops, measures, cancel, last_alone)
    return results


def _setting(runs: Ensemble) -> list[object]:
    """What runs must share to be stepped by one program, and to look alike to our measures."""
    first = runs.simulations[0]
    model, start = first.model, first.start
    roles = [(name, np.asarray(mask).tobytes()) for name, mask in model.roles(start.size).items()]
    program = [jax.tree.structure(first), first.signature, start.position.shape, first.steps]
    return [*program, runs.stops.tolist(), model.box, walls.outlines(model), roles]


def _stepped(
    simulations: list[Simulation], stops: np.ndarray, cancel: threading.Event | None
) -> list[Batch]:
    first = simulations[0]
    known: Sequence[Batch | None] = [None] * len(simulations)
    stops = np.union1d(stops, [first.steps])
    if _never_searches(first) and stops[0] > 0 and first.method.name != "dopri5":
        most = min(_MOST_RUNS, 2 * _MOST_POSITIONS // (len(stops) * first.start.size))
        known = frames.of_many(simulations, stops, max(most, len(simulations)))
    return [
        batch or output.collected(simulation, stops, cancel)
        for simulation, batch in zip(simulations, known, strict=True)
    ]


def _of_runs_alike(
    simulations: list[Simulation],
    stops: np.ndarray,
    measures: dict[str, Measure],
    cancel: threading.Event | None,
    last_alone: bool,
) -> list[Measured]:
    whole = _stepped(simulations, stops, cancel)
    wanted = whole if last_alone else [batch.between(stops[0], stops[-1]) for batch in whole]
    together = joined(*wanted)
    pool = masked(output.as_dataset(simulations[0], together, whole[0]))
    pool = pool.assign_coords(time=np.arange(len(together.step), dtype=float))
    ends = np.cumsum([len(batch.step) for batch in wanted])
    results: list[Measured] = [(batch, {}) for batch in whole]
    for name, measure in measures.items():
        value = evaluate(measure, pool)
        # Labels such as distances would be those of the pool, and a NaN may hide one run's error.
        if value.dims != ("time",) or value.isnull().any():
            for k, simulation in enumerate(simulations):
                run = masked(output.as_dataset(simulation, wanted[k], whole[k]))
                results[k][1][name] = evaluate(measure, run)
            continue
        numbers = value.values if is_text(value) else value.values.astype(float)
        for k, part in enumerate(np.split(numbers, ends[:-1])):
            if last_alone:
                results[k][1][name] = xr.Variable((), part.reshape(()), value.attrs, fastpath=True)
            else:
                coords = {"time": simulations[k].time(wanted[k].step)}
                results[k][1][name] = xr.DataArray(part, coords, "time", name, value.attrs)
    return results
