"""All that goes into a sweep's runs, as the texts under which a store keeps them."""

import functools
import importlib.metadata
import uuid
from pathlib import Path
from typing import Any

import jax
import numpy as np

from swarmlab.core.model import Model
from swarmlab.core.parameters import describe, flattened
from swarmlab.core.state import State
from swarmlab.simulation import rules
from swarmlab.simulation.compiling.digest import digest
from swarmlab.simulation.compiling.program import CALLS_PYTHON
from swarmlab.simulation.setup import Simulation
from swarmlab.sweeps.jobs import Job
from swarmlab.sweeps.points import Point
from swarmlab.sweeps.store.fingerprint import fingerprint
from swarmlab.system.version import __version__

UNKEYED = "cannot be keyed"


def settings(job: Job, swept: list[str]) -> dict[str, Any]:
    """What all of a sweep's runs share, by names that a message can use."""
    options = job.options.parameters()
    del options["start"], options["graph"]  # which are keyed by what they give for each run
    unswept = {
        f"parameter {path}": text
        for path, text in _parameters(job.model).items()
        if not any(f"{path}.".startswith(f"{name}.") for name in swept)
    }
    return {
        "the model": type(job.model).__name__,
        **{f"measure {name}": _or_unique(fingerprint(one)) for name, one in job.measures.items()},
        **unswept,
        "the swept names": sorted(swept),
        **{name: describe(value) for name, value in options.items() if name not in swept},
        "window": job.window and list(job.window),
        "average": bool(job.average),
        **job.particulars(),
        "the versions": _versions(),
    }


def of_point(job: Job, point: Point) -> str:
    """The key of all that the runs at a point compute, besides the `settings` and their starts."""
    return digest([_of_simulation(one) for one in job.simulations(point)])


def of_start(start: State) -> str:
    """The key of a run's start."""
    return digest([list(start.variables), jax.tree.leaves(start)])


def _of_simulation(simulation: Simulation) -> list[object]:
    model, start = simulation.model, simulation.start
    numbers = [
        leaf for leaf in jax.tree.leaves(model) if isinstance(leaf, int | float | np.ndarray)
    ]
    searches = [rules.named(model)[name] for name in simulation.searched]  # which are not traced
    roles = {name: np.asarray(mask) for name, mask in model.roles(start.size).items()}
    has_events = type(model).events is not Model.events
    events = list(jax.eval_shape(model.events, start, start)) if has_events else []
    attrs = {name: value for name, value in simulation.attrs().items() if name != "seed"}
    step = None if simulation.signature.endswith(CALLS_PYTHON) else simulation.signature
    return [
        _or_unique(step),
        _or_unique(fingerprint(searches)),
        str(_parameters(model) | attrs),
        [numbers, events, list(roles.items()), jax.tree.leaves(simulation.fixed)],
    ]


def _parameters(model: Model) -> dict[str, str]:
    return {
        path: digest(value) if isinstance(value, np.ndarray) else describe(value)
        for path, (_, value) in flattened(model).items()
    }


def _or_unique(key: str | None) -> str:
    """What cannot be keyed gets a key that never comes again, and so is always computed."""
    return f"{UNKEYED} {uuid.uuid4().hex}" if key is None else key


@functools.cache
def _versions() -> str:
    """swarmlab's own source counts too, since an edit to it leaves the version as it was."""
    root = Path(__file__).parents[2]
    parts = "core", "neighbours", "models", "measure", "simulation", "sweeps"
    files = sorted(path for part in parts for path in (root / part).rglob("*.py"))
    source = digest([path.read_text(encoding="utf-8") for path in files])
    names = "jax", "numpy", "scipy", "xarray"
    others = [f"{name} {importlib.metadata.version(name)}" for name in names]
    return ", ".join([f"swarmlab {__version__} ({source[:8]})", *others])
