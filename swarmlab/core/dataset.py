"""The one dataset that simulated runs and recordings share."""

import functools
from typing import Any, TypeVar

import numpy as np
import xarray as xr

DIMS = ("time", "individual", "space")
UNWRAPPED = "unwrapped_position"  # the one variable that the engines themselves keep up
# In a simulated run, the velocity a step or so from each frame, and how much later that was, which
# is usually negative. They give rates of change, however far apart the frames are.
NEARBY_VELOCITY, NEARBY_TIME = "nearby_velocity", "nearby_time"
_MOTION = ("position", "velocity", "last_velocity", NEARBY_VELOCITY, NEARBY_TIME)
# What a state's variable cannot be called. A predator is a role, which does not change in time.
TAKEN = {*DIMS, *_MOTION, "sample", "run", "point", "predator"}
_AXES = ["x", "y", "z"]
Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def dataset(
    time: np.ndarray,
    arrays: dict[str, np.ndarray],
    attrs: dict[str, Any],
    individual: dict[str, np.ndarray],
) -> xr.Dataset:
    """Assemble a run. `individual` holds further coordinates, such as roles or identities."""
    _, size, dimension = arrays["position"].shape
    coords = {"time": time, "individual": np.arange(size), "space": _AXES[:dimension]}
    coords |= {name: ("individual", values) for name, values in individual.items()}
    names = dict.fromkeys(["position", "velocity", *arrays])  # in this order
    data = {name: (dims_of(name, arrays[name].shape, dimension), arrays[name]) for name in names}
    if variables := [name for name in names if name not in _MOTION]:
        attrs = attrs | {"state_variables": " ".join(variables)}
    return xr.Dataset(data, coords, attrs)


def dims_of(name: str, shape: tuple[int, ...], dimension: int) -> tuple[str, ...]:
    """An array's dimensions. Further ones are numbered, but a last one may be space."""
    further = [f"{name}_axis{k}" for k in range(1, len(shape) - 1)]
    if further and shape[-1] == dimension:
        further[-1] = "space"
    return ("time", "individual", *further)[: len(shape)]


def recorded(run: xr.Dataset) -> list[str]:
    """The names of the state's variables in a dataset, without what a user added to it later."""
    return [name for name in run.attrs.get("state_variables", "").split() if name in run]


def checked(run: object) -> xr.Dataset:
    """`run` with its dimensions in order. A single frame gets a time dimension of length 1."""
    if not isinstance(run, xr.Dataset) or "position" not in run:
        raise TypeError(
            "run must be a dataset with `position`, as from simulate or read_tracks, but got "
            + ("one without it" if isinstance(run, xr.Dataset) else type(run).__name__)
        )
    run = run if "time" in run.dims else run.expand_dims("time")
    if set(dims := run.variables["position"].dims) != set(DIMS):
        hint = "" if "individual" in dims else ". To keep one animal, use .isel(individual=[0])."
        raise ValueError(
            f"position must be over time, individual and space, but is over {dims}{hint}"
        )
    return in_order(run)


def in_order(data: Labelled) -> Labelled:
    """`data` over (time, individual, ..., space), with x before y and z, however it was turned."""

    def rank(dim: Any) -> tuple[int, str]:
        numbered = dim if "_axis" in str(dim) else ""  # other axes keep their order
        return {"time": 0, "individual": 1, "space": 3}.get(dim, 2), numbered

    parts = data.variables.values() if isinstance(data, xr.Dataset) else [data]
    if any(list(part.dims) != sorted(part.dims, key=rank) for part in parts):
        data = data.transpose(*sorted(data.dims, key=rank))
    axes = axis_numbers(data)
    return data if axes == sorted(axes) else data.isel(space=np.argsort(axes))


def axis_numbers(data: xr.Dataset | xr.DataArray) -> list[int]:
    """0, 1 or 2 for each entry along `space`: by its name if all are x, y or z, else by place."""
    names = list(data.indexes.get("space", []))
    if names and set(names) <= set(_AXES):
        return [_AXES.index(name) for name in names]
    return list(range(data.sizes.get("space", 0)))


def finite(vectors: np.ndarray) -> np.ndarray:
    """Whether each vector is finite. NumPy is slow to reduce so short an axis, so this does not."""
    return functools.reduce(np.logical_and, np.moveaxis(np.isfinite(vectors), -1, 0))


def present(run: xr.Dataset) -> np.ndarray:
    """Who is there, over (time, individual), in a `checked` run: as its states would say."""
    seen = finite(run.variables["position"].values)
    return seen & (run.variables["present"].values == 1) if "present" in recorded(run) else seen


def predators(run: xr.Dataset) -> np.ndarray:
    """Whether each individual is a predator."""
    if "predator" in run.variables:
        return run.variables["predator"].values.astype(bool)
    return np.zeros(run.sizes["individual"], bool)
