"""Changing the units of a run or a recording."""

import json

import numpy as np
import xarray as xr

from swarmlab.core import box, checks, dataset

_LENGTHS = ("position", dataset.UNWRAPPED)
_OF_THE_MODEL = ("model", "parameters", "dt", "method", "tolerance", "subdivided")
_VELOCITIES = ("velocity", "last_velocity", dataset.NEARBY_VELOCITY)


def rescale(
    run: xr.Dataset,
    length: float = 1,
    length_unit: str | None = None,
    time: float = 1,
    time_unit: str | None = None,
) -> xr.Dataset:
    """Put a run or a recording into other units, such as from pixels and frames to cm and seconds.

    Positions, times, velocities, the box, the walls and the frame rate all follow. A model's own
    variables stay as they are, since their units are not known. A run becomes a recording, which
    no longer names its model.

    Args:
        run: a run or a recording, which is left as it is.
        length: the old unit of length, measured in the new one. It is 0.02 if a pixel is 0.02 cm.
        length_unit: the new unit's name, for labels. If there is none, a changed unit has no name.
        time: the old unit of time, measured in the new one. It is 1/25 if a frame is 1/25 s.
        time_unit: the new unit's name.

    Returns:
        A new dataset.

    Example:
        >>> pixels = sl.read_tracks(np.array([[10, 5], [60, 5]]), fps=2)
        >>> sl.rescale(pixels, length=0.02, length_unit="cm").velocity.values[0, 0]
        array([2., 0.])
    """
    dataset.checked(run)
    length, time = checks.number("length", length, above=0), checks.number("time", time, above=0)
    factors = dict.fromkeys(_LENGTHS, length) | dict.fromkeys(_VELOCITIES, length / time)
    factors[dataset.NEARBY_TIME] = time
    if others := [str(k) for k in run.data_vars if k not in [*factors, *dataset.recorded(run)]]:
        raise ValueError(
            f"The units of {', '.join(others)} are not known. Pass run.drop_vars({others}), and "
            "measure again after rescaling."
        )
    scaled = {name: _times(run[name], factors[name]) for name in factors if name in run}
    clocks = {name: _times(run[name], time) for name in ("time", "sample") if name in run.coords}
    attrs = _attributes(run.attrs, length, time)
    for key, factor, unit in [("length_unit", length, length_unit), ("time_unit", time, time_unit)]:
        if not isinstance(unit, str | None):
            raise TypeError(f"{key} must be a name, such as 'cm' or 's', but got {unit!r}")
        if unit is not None or factor != 1:
            attrs[key] = unit or ""
    if "model" in attrs and (length, time) != (1, 1):  # it is no longer a run of that model
        attrs = {key: value for key, value in attrs.items() if key not in _OF_THE_MODEL}
    if attrs.get("time_unit") != "s":
        attrs.pop("fps", None)
    elif "model" not in attrs and run.sizes.get("time", 1) > 1:
        attrs.setdefault("fps", float(1 / np.diff(clocks["time"].values).min()))
    result = run.assign(scaled).assign_coords(clocks).drop_encoding()
    result.attrs = {k: v for k, v in attrs.items() if not (k.endswith("_unit") and v == "")}
    return result


def _times(values: xr.DataArray, factor: float) -> xr.Variable:
    attrs = {name: value for name, value in values.attrs.items() if name != "units"}
    largest = float(np.fmax.reduce(abs(values.values), axis=None, initial=0))
    if not 0 < factor < np.inf or largest * factor == np.inf:
        raise ValueError(f"These units would take {values.name} beyond the finite numbers")
    return xr.Variable(values.dims, values.values * factor, attrs)


def _attributes(old: dict, length: float, time: float) -> dict:
    factors = {"body_length": length, "ended_at": time, "fps": 1 / time}
    attrs = old | {name: old[name] * factor for name, factor in factors.items() if name in old}
    if isinstance(sides := box.checked(old.get("box")), tuple):
        attrs["box"] = tuple(side and side * length for side in sides)
    elif sides is not None:
        attrs["box"] = sides * length
    if "walls" in old:
        walls = json.loads(old["walls"])
        for wall in walls:
            wall["points"] = (length * np.array(wall["points"])).tolist()
        attrs["walls"] = json.dumps(walls)
    return attrs
