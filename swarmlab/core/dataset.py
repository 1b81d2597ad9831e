"""The one dataset that simulated runs and recordings share."""

from typing import Any

import numpy as np
import xarray as xr

DIMS = ("time", "individual", "space")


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
    return xr.Dataset({name: (DIMS, arrays[name]) for name in names}, coords, attrs)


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
