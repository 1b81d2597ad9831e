"""A run or a recording as a tidy table, and back."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from swarmlab.core import dataset

_KEY = "swarmlab"  # in the table's attributes: all that its cells do not tell
_UNITS = ("length_unit", "time_unit")


def to_dataframe(run: xr.Dataset) -> pd.DataFrame:
    """Make a tidy table, with a row for each sighting of an animal.

    `read_tracks` turns the table back into the same dataset. With other rows, times or positions,
    or as a CSV file, it is read as any recording is, and keeps its units.

    Args:
        run: a run or a recording.

    Returns:
        A DataFrame with the columns `time`, `individual`, `x`, `y`, `velocity_x` and so on. Each
        variable and role has a column too, and so have `length_unit` and `time_unit`, if known.

    Example:
        >>> run = sl.simulate(sl.models.Vicsek(), size=3, duration=1)
        >>> list(sl.to_dataframe(run))[:6]
        ['time', 'individual', 'x', 'y', 'velocity_x', 'velocity_y']
    """
    run = dataset.checked(run)
    seen = dataset.present(run)
    frame, who = np.nonzero(seen)
    columns = {"time": run["time"].values[frame], "individual": run["individual"].values[who]}
    layout = {}
    for name in [*run.data_vars, *(k for k in run.coords if k not in run.dims)]:
        values = run[name]
        own = [dim for dim in ("time", "individual") if dim in values.dims]
        if not own:
            continue
        cells = values.values[tuple({"time": frame, "individual": who}[dim] for dim in own)]
        labels = [run[dim].values.tolist() for dim in values.dims[len(own) :]]
        stem = [] if name == "position" else [name]
        headings = ["_".join(map(str, [*stem, *one])) for one in itertools.product(*labels)]
        if clash := columns.keys() & headings:
            raise ValueError(f"Two columns would be called {clash.pop()!r}: rename that variable")
        columns |= dict(zip(headings, cells.reshape(len(frame), len(headings)).T, strict=True))
        layout[name] = values.dims, values.shape[len(own) :], headings, name in run.coords
    table = pd.DataFrame(columns | {key: run.attrs[key] for key in _UNITS if key in run.attrs})
    table.attrs[_KEY] = {
        "attrs": {k: v.tolist() if hasattr(v, "tolist") else v for k, v in run.attrs.items()},
        "layout": layout,
        "space": run["space"].values.tolist(),
        "individuals": run["individual"].values.tolist(),
        "empty times": run["time"].values[~seen.any(axis=1)].tolist(),
        "places": _fingerprint(table, layout),
    }
    return table


def _fingerprint(table: pd.DataFrame, layout: dict) -> int:
    """A number that changes if any sighting does, but not with the order of the rows."""
    _, _, axes, _ = layout["position"]
    return int(pd.util.hash_pandas_object(table[["time", "individual", *axes]], index=False).sum())


def is_ours(table: object) -> bool:
    """Whether it came from `to_dataframe`, with all its columns and the same sightings.

    Once a time or a position is changed, the velocities and the box that it remembers are stale.
    """
    if not isinstance(table, pd.DataFrame) or _KEY not in table.attrs:
        return False
    about = table.attrs[_KEY]
    headings = [name for _, _, names, _ in about["layout"].values() for name in names]
    if not {"time", "individual", *headings} <= set(table):
        return False
    return _fingerprint(table, about["layout"]) == about["places"]


def from_dataframe(table: pd.DataFrame) -> xr.Dataset:
    """The dataset that a table was made from. An absent animal's variables are NaN, or else 0."""
    about = table.attrs[_KEY]
    times = np.union1d(table["time"].to_numpy(), about["empty times"])
    coords: dict[str, Any] = {"time": times, "individual": about["individuals"]}
    places = {dim: pd.Index(labels).get_indexer(table[dim]) for dim, labels in coords.items()}
    run = xr.Dataset(coords=coords | {"space": about["space"]}, attrs=about["attrs"])
    for name, (dims, shape, headings, is_coordinate) in about["layout"].items():
        own = [dim for dim in dims if dim in places]
        cells = np.column_stack([table[one].to_numpy() for one in headings]).reshape(-1, *shape)
        values = np.zeros([*(run.sizes[dim] for dim in own), *shape], cells.dtype)
        if cells.dtype.kind == "f":
            values[...] = np.nan
        values[tuple(places[dim] for dim in own)] = cells
        (run.coords if is_coordinate else run)[name] = tuple(dims), values
    return run.assign_attrs(
        {key: table[key].iloc[0] for key in _UNITS if key in table and len(table)}
    )
