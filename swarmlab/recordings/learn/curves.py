"""A learnt model's responses as curves that a reader can interpret, with their bands."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from swarmlab.recordings.learn.learnt import Learnt
from swarmlab.recordings.regression import margin

_BEARINGS = {"ahead": 1, "beside": 0, "behind": -1}  # and the cosine of each


def _curves(arrays: Mapping[str, Any]) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """Each response with its dimensions. Those to a mate are at the usual speed and crowding."""
    arrays = {name: np.asarray(values) for name, values in arrays.items()}
    cosine = np.array([*_BEARINGS.values()])[:, None]
    pull, match, radial = (
        arrays[name][0] + cosine * arrays[name][1]
        for name in ("attraction", "alignment", "radial_alignment")
    )
    by_mate = "bearing", "distance"
    return {
        "speed_control": (("speed",), arrays["propulsion"]),
        "wall_push": (("wall_distance",), arrays["wall_push"]),
        "wall_braking": (("wall_distance",), arrays["wall_braking"]),
        "attraction": (by_mate, pull * (1 + arrays["attraction_along"] * cosine**2)),
        "alignment": (by_mate, match + radial * (1 - cosine**2)),
    }


def with_bands(model: Learnt, replicates: Sequence[Mapping[str, Any]]) -> xr.Dataset:
    """The curves, with 95% bands by the jackknife: each replicate was learnt without one block."""
    learnt = model.responses
    length, time = learnt.length_unit, learnt.time_unit.replace("frames", "frame")

    def units(form: str) -> dict[str, str]:
        return {"units": form.format(length or "length", time or "time")}

    others, variables = list(map(_curves, replicates)), {}
    for name, (dims, value) in _curves(learnt.arrays).items():
        if model.wall is not None or "wall" not in name:
            half = margin([one[name][1] for one in others])
            form = "1/{1}" if name in ("alignment", "wall_braking") else "{}/{}²"
            variables[name] = ("estimate", *dims), [value, value - half, value + half], units(form)
    coords = {
        "estimate": ["value", "low", "high"],
        "bearing": list(_BEARINGS),
        "speed": ("speed", learnt["speeds"], units("{}/{}")),
        "distance": ("distance", learnt["distances"], units("{}")),
    }
    if model.wall is not None:
        coords["wall_distance"] = "wall_distance", learnt["wall_distances"], units("{}")
    return xr.Dataset(variables, coords)
