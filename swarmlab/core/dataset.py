"""The one dataset that simulated runs and recordings share."""

from typing import Any

import numpy as np
import xarray as xr

DIMS = ("time", "individual", "space")
UNWRAPPED = "unwrapped_position"  # the one variable that the engines themselves keep up
_MOTION = ("position", "velocity", "last_velocity")
# What a state's variable cannot be called. A predator is a role, which does not change in time.
TAKEN = {*DIMS, *_MOTION, "sample", "run", "point", "predator"}


def dataset(
    time: np.ndarray,
    arrays: dict[str, np.ndarray],
    attrs: dict[str, Any],
    individual: dict[str, np.ndarray],
) -> xr.Dataset:
    """Assemble a run. `individual` holds further coordinates, such as roles or identities."""
    _, size, dimension = arrays["position"].shape
    coords = {
        "time": time,
        "individual": np.arange(size),
        "space": ["x", "y", "z"][:dimension],
    }
    coords |= {name: ("individual", values) for name, values in individual.items()}
    names = dict.fromkeys(["position", "velocity", *arrays])  # in this order
    data = {name: (_dims(name, arrays[name].shape, dimension), arrays[name]) for name in names}
    if variables := [name for name in names if name not in _MOTION]:
        attrs = attrs | {"state_variables": " ".join(variables)}
    return xr.Dataset(data, coords, attrs)


def _dims(name: str, shape: tuple[int, ...], dimension: int) -> tuple[str, ...]:
    """Further axes are numbered, but a last one of the right length is taken for space."""
    further = [f"{name}_axis{k}" for k in range(1, len(shape) - 1)]
    if further and shape[-1] == dimension:
        further[-1] = "space"
    return "time", "individual", *further


def recorded(run: xr.Dataset) -> list[str]:
    """The names of the state's variables in a dataset, without what a user added to it later."""
    return [name for name in run.attrs.get("state_variables", "").split() if name in run]


def checked(run: object) -> xr.Dataset:
    """`run` with its dimensions in order. A single frame gets a time dimension of length 1."""
    if not isinstance(run, xr.Dataset) or "position" not in run:
        raise TypeError(
            "run must be a dataset with `position`, as from simulate or read_tracks, but got "
            + type(run).__name__
        )
    if "time" not in run.dims:
        run = run.expand_dims("time")
    return run if run.variables["position"].dims == DIMS else run.transpose(*DIMS, ...)


def predators(run: xr.Dataset) -> np.ndarray:
    """Whether each individual is a predator."""
    if "predator" in run.variables:
        return run.variables["predator"].values.astype(bool)
    return np.zeros(run.sizes["individual"], bool)


def over_time(run: xr.Dataset, name: str) -> np.ndarray:
    """A dataset's values for each animal over (time, individual, ...), even if constant in time."""
    if "individual" not in run[name].dims:
        raise ValueError(
            f"{name} must have a value for each individual, but is over {run[name].dims}"
        )
    values = (
        run[name] if "time" in run[name].dims else run[name].expand_dims(time=run.sizes["time"])
    )
    return values.transpose("time", "individual", ...).values
