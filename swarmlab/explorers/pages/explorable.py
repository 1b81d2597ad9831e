"""A page with a slider for each parameter, made from runs over a grid."""

import contextlib
import functools
import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from swarmlab.core import checks
from swarmlab.core.model import Model
from swarmlab.core.parameters import flattened
from swarmlab.explorers import code
from swarmlab.explorers.pages import packing, writing
from swarmlab.measure import nearest_neighbour_distance, polarisation
from swarmlab.measure.events import unfinished
from swarmlab.simulation import output
from swarmlab.simulation.arguments import check_model
from swarmlab.simulation.measuring import Measures, averaged, by_name, is_text
from swarmlab.simulation.options import RunOptions
from swarmlab.simulation.setup import Simulation
from swarmlab.sweeps.executors import Executor
from swarmlab.sweeps.jobs import Cancel, Job, Run
from swarmlab.sweeps.plan import Plan
from swarmlab.sweeps.points import Point, axis, expand
from swarmlab.sweeps.sweep import completed
from swarmlab.system.atomic import PathLike

_USUAL_FRAMES = 240  # ten seconds of film
_SMALLER = "Use fewer values, a smaller size, a shorter duration or a larger save_every."


def _film_interval(job: Job, simulation: Simulation) -> float:
    """The time between a film's frames: a whole number of steps, if none was asked for."""
    steps = max(math.ceil(simulation.steps / _USUAL_FRAMES), 1)
    return job.options.save_every or simulation.dt * steps


def _films(job: Job, runs: list[Run], cancel: Cancel) -> list[dict[str, Any]]:
    """Each run's packed frames. It is run again for them, so they do not affect the measures."""
    simulations = [job.setup(point, seed) for point, seed in runs]
    stops = [one.stops(_film_interval(job, one)) for one in simulations]
    return [
        packing.packed(output.record(*run, cancel)) for run in zip(simulations, stops, strict=True)
    ]


def explorable(
    model: Model,
    grid: Mapping[str, Any],
    path: PathLike,
    *,
    title: str = "",
    text: str = "",
    measures: Measures = (polarisation, nearest_neighbour_distance),
    runs: int = 1,
    window: tuple[float, float] | None = None,
    workers: int | None = None,
    progress: bool | str | None = None,
    **options: Any,
) -> xr.Dataset:
    """Sweep a grid, and write one web page with a slider for each parameter, which needs no Python.

    Moving a slider switches to that flock, at the same moment of its run. Beside it are the
    measures over the grid, and the code that made the page. A page over 25 MB is refused at once.

    Args:
        model: the model to sweep.
        grid: a dict with the values of each name, as in `sweep`.
        path: the .html file to write.
        title: the page's heading. By default it is the model's name.
        text: a paragraph to put under it. Both stay plain text.
        measures: as in `sweep`. Each must give one number, or one word, for a run.
        runs: how many runs the measures are averaged over. The first one is shown.
        window, workers, progress: as in `sweep`.
        **options: further arguments of `sweep`, from `start` to `tolerance`. Without
            `save_every`, a flock is shown in up to 240 frames.

    Returns:
        The results, as `sweep` gives them. `simulate` with a run's `seed` repeats the flock shown.
    """
    check_model(model)
    _check_path(path)
    if not isinstance(grid, Mapping):
        raise TypeError(f"grid must be like {{'noise': [20, 120]}}, but got {grid!r:.80}")
    for name, value in {"title": title, "text": text}.items():
        if not isinstance(value, str):
            raise TypeError(f"{name} must be text, but got {value!r:.60}")
    for name in options:
        _check_option(name, model)
    grid = {name: axis(name, values) for name, values in grid.items()}
    points = expand(grid)[0]
    job = Job(model, RunOptions(**options), by_name(measures), window)
    _check_size(job, points)
    executor = Executor(workers)
    plan = Plan(job, grid, runs, executor)
    table = completed(plan, progress)
    first_runs = zip(plan.points, plan.results.seeds[:, 0].tolist(), strict=True)
    tasks = [{k: run} for k, run in enumerate(first_runs) if not plan.results.failure[k, 0]]
    with contextlib.closing(executor.map(functools.partial(_films, job), tasks)) as finished:
        films = dict(itertools.chain.from_iterable(finished))
    places = np.arange(len(points)).reshape([table.sizes[name] for name in grid])
    numeric = [name for name in grid if _is_numeric(table[name])]
    ordered = table.assign_coords(_place=(list(grid), places)).sortby(numeric)
    shown = ordered.isel(run=0)
    data = {
        "films": [films.get(place) for place in shown["_place"].values.ravel().tolist()],
        "failures": shown["failure"].values.ravel().tolist(),
        "sliders": [_slider(model, ordered[name]) for name in grid],
        "measures": _measures(ordered, list(grid)),
    }
    given = {"title": title or None, "text": text or None, "window": window, "runs": runs}
    keywords = code.keywords(job.options, measures=job.measures, **given)
    lists = [f"{k!r}: [{', '.join(map(code.source, values))}]" for k, values in grid.items()]
    arguments = ["model", "{" + ", ".join(lists) + "}", repr(Path(path).name), *keywords]
    lines = ["sl.explorable(", *(f"    {argument}," for argument in arguments), ")"]
    writing.write(
        path,
        data,
        title=title or type(model).__name__,
        text=text,
        code=code.script(model, lines),
        about=_about(job, plan.results.seeds.shape[1]),
    )
    return table


def _check_option(name: str, model: Model) -> None:
    allowed = RunOptions().parameters()
    if name in ("store", "client", "average"):
        raise TypeError(f"explorable takes most of sweep's arguments, but not {name}")
    if name not in allowed and name in model.parameters():
        raise TypeError(f"{name} is the model's parameter: set it on the model, or put it in grid")
    checks.choice("option", name, allowed)


def _check_path(path: PathLike) -> None:
    target = Path(path).expanduser()
    checks.choice("file type", target.suffix.lower(), writing.SUFFIXES)
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder: name a file")


def _check_size(job: Job, points: list[Point]) -> None:
    total = 0.0
    for done, point in enumerate(points, 1):
        setup = job.setup(point, 0)
        frames = setup.duration / max(_film_interval(job, setup), setup.dt) + 2
        total += frames * packing.frame_bytes(setup.start.size, setup.start.dimension)
        if total > packing.MOST_BYTES:  # the other points are probably much the same
            what = f"{len(points):,} runs of {setup.start.size:,} animals in {frames:,.0f} frames"
            packing.check_size(total * len(points) / done, what, _SMALLER)


def _is_numeric(values: xr.DataArray) -> bool:
    return values.dtype.kind in "iuf" and bool(np.isfinite(values.values).all())


def _slider(model: Model, values: xr.DataArray) -> dict[str, Any]:
    declared, own = flattened(model).get(str(values.name), (None, None))
    listed = values.values.tolist()
    symbol = f", {declared.symbol}" if declared and declared.symbol else ""
    numeric = _is_numeric(values)
    return {
        "label": _label(values, symbol),
        "values": [f"{v:.6g}" if numeric else str(v) for v in listed],
        "start": listed.index(own) if np.isscalar(own) and own in listed else 0,
        "places": _places(values.values) if numeric else list(range(values.size)),
    }


def _places(values: np.ndarray) -> list[float]:
    """Where rising values go along an axis, which is logarithmic if that spreads them better."""

    def unevenness(places: np.ndarray) -> float:
        return np.diff(places).max() / np.ptp(places)

    if len(values) > 2 and values[0] > 0 and unevenness(np.log(values)) < 0.8 * unevenness(values):
        return np.log(values).tolist()
    return values.tolist()


def _label(values: xr.DataArray, symbol: str = "") -> str:
    unit = values.attrs.get("units")
    name = str(values.name).replace("_", " ").replace(".", " ") + symbol
    return f"{name} ({unit})" if unit else name


def _measures(table: xr.Dataset, names: list[str]) -> list[dict[str, Any]]:
    """Each measure's mean at each point, in the order of the films. Words become their places."""
    result = []
    for name, values in table.data_vars.items():
        if values.ndim > len(names) + 1:
            raise ValueError(f"{name} is more than one number for a run, so a page cannot chart it")
        typical = averaged(values, "run")
        if (is_open := unfinished(values).any("run")).any():  # the others' mean would be too short
            typical = typical.where(~is_open)
        means = typical.values.ravel().tolist()
        words = sorted(set(means) - {""}) if is_text(values) else []
        if is_text(values):
            means = [words.index(word) if word else np.nan for word in means]
        known = [mean if np.isfinite(mean) else None for mean in means]
        result.append({"label": _label(values), "values": known, "words": words})
    return result


def _about(job: Job, runs: int) -> str:
    when = "once it has ended"
    if job.window is not None:
        when = "from time {:g} to {:g}".format(*job.window)
    if runs == 1:
        return f"Each run is measured {when}."
    return (
        f"Each run is measured {when}. A point is the mean of {runs} runs, or their commonest "
        "word, and the flock is the first of them."
    )
