"""xarray's datasets, such as those of the package `movement`, in memory or as netCDF."""

import itertools

import numpy as np
import pandas as pd
import xarray as xr

from swarmlab.core.dataset import NEARBY_TIME, NEARBY_VELOCITY
from swarmlab.recordings.tracks import keypoints, rows
from swarmlab.recordings.tracks.formats import columns
from swarmlab.recordings.tracks.options import ReadOptions
from swarmlab.recordings.tracks.rows import NotTracks, Rows, listed
from swarmlab.recordings.tracks.text import headings
from swarmlab.recordings.tracks.text.table import from_frame

_DIMS = ["time", "individual", "keypoint", "space"]
_OTHER_NAMES = {"frame": "time", "xy": "space", "xyz": "space", "coords": "space", "axis": "space"}


def read(data: xr.Dataset | xr.DataArray, name: str, options: ReadOptions) -> Rows:
    """Read `position`, whose dimensions are known by name. Without it, variables are columns."""
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="position", promote_attrs=True)
    if options.key is None and "position" not in data:
        rows.check_size(list(data.sizes.values()), "The dataset as a table", "Select a part of it.")
        if not data.sizes:
            raise NotTracks("The dataset has no variable `position`, and no dimensions.")
        return columns.read(from_frame(data.to_dataframe(), name), options)
    options.refuse("dataset", "columns", "individuals")
    key = options.key or "position"
    if key not in data:
        raise ValueError(f"key must be one of {listed(data.data_vars)}, but got {key!r}")
    known = {dim: _role(str(dim)) for dim in data[key].dims}
    if len(set(known.values()) & {*_DIMS}) < len(known) or not {"time", "space"} <= {
        *known.values()
    }:
        raise ValueError(
            f"{key} is over {listed(known)}. It needs time and space, and may have individual and "
            "keypoint: rename its dimensions, or select along the others."
        )
    rows.check_size([data[key].size / 2], f"The dataset's {key}", "Select a part of it.")
    in_frames = data.attrs.get("time_unit") == "frames" or any(
        "frame" in headings.roles([str(dim)]) or (role == "time" and dim not in data.coords)
        for dim, role in known.items()
    )
    data = data.rename({dim: role for dim, role in known.items() if dim != role})
    for dim in ("individual", "keypoint"):  # a selection leaves its name as a single value
        for old in {dim, dim + "s"} & set(data.coords) - set(data.dims):
            data = data.rename({old: dim}).expand_dims(dim) if data[old].ndim == 0 else data
    position = data[key].expand_dims([dim for dim in _DIMS if dim not in data[key].dims])
    position = position.transpose(*_DIMS)
    axes = [rows.text(axis).lower() for axis in position["space"].values]
    if len(axes) not in (2, 3):
        raise ValueError(f"{key} must have 2 or 3 coordinates in space, but has {len(axes)}")
    geographic = all(axis.startswith("l") for axis in axes[:2])
    along = [
        (headings.axis(axis) or ("", 2 if geographic else k))[1] for k, axis in enumerate(axes)
    ]
    likelihood = None
    if "confidence" in data:
        confidence = data["confidence"].broadcast_like(position.isel(space=0, drop=True))
        likelihood = confidence.transpose(*_DIMS[:3]).values
    notes = []
    accounted_for = {key, "confidence", "velocity", NEARBY_VELOCITY, NEARBY_TIME}
    if others := {*data.data_vars} - accounted_for:
        notes.append(f"Only {key} is read, and not {listed(sorted(map(str, others)))}.")
    names, parts = ([rows.text(n) for n in position[dim].values] for dim in _DIMS[1:3])
    names = rows.identities(names)
    points = position.values[..., np.argsort(along)].astype(float)
    time = position["time"].values
    in_frames &= time.dtype.kind in "iuf"
    rate = data.attrs.get("fps")
    return rows.from_array(
        "movement" if "ds_type" in data.attrs else "dataset",
        keypoints.body(points, parts, options, notes, likelihood),
        names,
        time.astype(float) if in_frames else None,
        None if in_frames else pd.Series(time),
        fps=float(rate) if rate and in_frames else None,
        time_unit=headings.unit(str(data.attrs.get("time_unit", data["time"].attrs.get("units")))),
        length_unit=str(data.attrs.get("length_unit", position.attrs.get("units", ""))),
        geographic=geographic,
        notes=notes,
        predators=list(itertools.compress(names, np.ravel(data.get("predator", [])))),
    )


def _role(dim: str) -> str:
    role = next(iter(headings.roles([dim])), dim.lower())
    return _OTHER_NAMES.get(role, role)
