"""A run or a recording as a tidy table, and back.

The columns hold all that a measure needs, so that it survives a filter and a CSV file. The rest of
the dataset's attributes are in the DataFrame's `attrs`.
"""

import itertools
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from swarmlab.core import box, dataset

CHECK = "swarmlab_check"  # marks a table as ours, and shows if its times or positions were changed
_STATED = ("length_unit", "time_unit", "moving_frame", "state_variables")  # attributes, as columns
NUMBERS = rf"time|(.*_)?[xyz]|{dataset.NEARBY_TIME}|{CHECK}"  # headings that are over numbers
_AXES = ["x", "y", "z"]


def to_dataframe(run: xr.Dataset) -> pd.DataFrame:
    """Make a tidy table, with a row for each sighting of an animal.

    `read_tracks` turns the table back into the dataset, also after you filter its rows, add columns
    or save it as CSV. If you scale its times or positions, it is read as any recording is.

    Args:
        run: a run or a recording.

    Returns:
        A DataFrame with the columns `time`, `individual`, `x`, `y`, `velocity_x` and so on. Each
        variable and role has a column too, and so have the box and the units, if there are any.

    Example:
        >>> run = sl.simulate(sl.models.Vicsek(), size=3, duration=1)
        >>> list(sl.to_dataframe(run))[:6]
        ['time', 'individual', 'x', 'y', 'velocity_x', 'velocity_y']
    """
    run = dataset.checked(run)
    seen = dataset.present(run)
    places = dict(zip(("time", "individual"), np.nonzero(seen), strict=True))
    columns: dict[str, Any] = {dim: run[dim].values[index] for dim, index in places.items()}
    roles = [name for name in run.coords if name not in run.dims and run[name].ndim]
    for name in [*run.data_vars, *roles]:
        values = run[name]
        if not (own := [dim for dim in places if dim in values.dims]):
            raise ValueError(
                f"{name} has no value for each frame or animal, so it has no place in this table. "
                f"Take it with run[{name!r}].to_pandas(), and pass run.drop_vars({name!r})."
            )
        cells = values.values[tuple(places[dim] for dim in own)].reshape(seen.sum(), -1)
        labels = [run[dim].values.tolist() for dim in values.dims[len(own) :]]
        stem = [] if name == "position" else [name]
        headings = ["_".join(map(str, [*stem, *one])) for one in itertools.product(*labels)]
        if clash := columns.keys() & headings:
            raise ValueError(f"Two columns would be called {clash.pop()!r}: rename that variable")
        columns |= dict(zip(headings, cells.T, strict=True))
    sides = box.sides(box.checked(run.attrs.get("box")), run.sizes["space"])
    columns |= {f"box_{axis}": side for axis, side in zip(_AXES, sides, strict=False) if side}
    table = pd.DataFrame(columns | {key: run.attrs[key] for key in _STATED if key in run.attrs})
    table[CHECK] = _check(table)
    table.attrs[CHECK] = {
        "attrs": {k: v.tolist() if hasattr(v, "tolist") else v for k, v in run.attrs.items()},
        "rows": len(table),
        "individuals": run["individual"].values.tolist(),
        "empty times": run["time"].values[~seen.any(axis=1)].tolist(),
    }
    return table


def _check(table: pd.DataFrame) -> pd.Series:
    return table.filter(["time", *_AXES]).pipe(lambda part: part @ np.arange(1, part.shape[1] + 1))


def _is_as_made(table: pd.DataFrame) -> bool:
    """Whether its velocities and its box still fit its times and positions."""
    if not {"time", "x", "velocity_x"} <= set(table) or table.empty:
        return False
    if table.duplicated(["time", "individual"]).any():
        return False
    # A shift spoils nothing, and nor does the rounding of a CSV file.
    spreads = table.filter(["time", *_AXES]).std().to_numpy()
    allowed = 0.02 * spreads[spreads > 0].min(initial=np.inf)
    return bool(np.ptp(_check(table) - table[CHECK]) <= allowed)


def from_dataframe(table: pd.DataFrame, remembered: dict[str, Any] | None) -> xr.Dataset | None:
    """The dataset that a table stands for, if any. An absent animal's variables are NaN or 0."""
    table = table[np.isfinite(table.filter(["time", *_AXES])).all(axis=1)]
    if not _is_as_made(table):
        return None
    about, space = remembered or {}, [axis for axis in _AXES if axis in table]
    is_whole = about.get("rows") == len(table)
    times = np.union1d(table["time"], about["empty times"] if is_whole else [])
    if not is_whole and dataset.NEARBY_TIME not in table:  # a recording, whose clock is regular
        times = _without_gaps(times)
    names = about["individuals"] if is_whole else []
    if not table["individual"].isin(names).all():
        names = sorted(table["individual"].unique())
    coords: dict[str, Any] = {
        "time": times,
        "individual": names,
    }
    places = {dim: pd.Index(labels).get_indexer(table[dim]) for dim, labels in coords.items()}
    attrs = about.get("attrs", {}) | table.filter(_STATED).iloc[0].dropna().to_dict()
    sides = [float(table[f"box_{a}"].iloc[0]) if f"box_{a}" in table else None for a in space]
    if any(sides) and box.sides(box.checked(attrs.get("box")), len(space)) != tuple(sides):
        attrs["box"] = sides[0] if len(set(sides)) == 1 else tuple(sides)
    run = xr.Dataset(coords=coords | {"space": space}, attrs=attrs)
    variables = attrs.get("state_variables", "").split()
    spare = table.drop(
        columns=[*coords, CHECK, *_STATED, *(f"box_{a}" for a in space)], errors="ignore"
    )
    for name, (headings, shape) in _arrays(list(spare), space, variables).items():
        cells = table[headings].to_numpy().reshape(-1, *shape)
        dims = dataset.dims_of(name, (0, 0, *shape), len(space))
        if not shape and name not in variables:
            dims = _varies_with(table, name)
        own = [dim for dim in dims if dim in places]
        values = np.zeros([*(run.sizes[dim] for dim in own), *shape], cells.dtype)
        if cells.dtype.kind == "f":
            values[...] = np.nan
        values[tuple(places[dim] for dim in own)] = cells
        is_role = dims == ("individual",) and cells.dtype.kind != "f"
        (run.coords if is_role else run)[name] = dims, values
    if "predator" in run.coords:
        run.coords["predator"] = run["predator"].astype(bool)
    return run


def _without_gaps(times: np.ndarray) -> np.ndarray:
    """The times, with those of the frames in which nobody was seen, if the clock is regular."""
    if len(times) < 3:
        return times
    ticks = (times - times[0]) / np.diff(times).min()
    if abs(ticks - ticks.round()).max() > 1e-3 or ticks[-1] > 2 * len(times):
        return times
    return np.interp(np.arange(round(ticks[-1]) + 1), ticks.round(), times)


def _arrays(
    headings: list[str], space: list[str], variables: list[str]
) -> dict[str, tuple[list[str], tuple[int, ...]]]:
    """For each array, the headings of its columns, and its shape for one animal."""
    groups: dict[str, list[str]] = {}
    for heading in headings:
        stem = re.sub(r"_[xyz]$", "", heading)
        stem = stem if all(f"{stem}_{axis}" in headings for axis in space) else heading
        if stem not in variables and (bare := re.sub(r"(_\d+)+$", "", stem)) in variables:
            stem = bare
        groups.setdefault("position" if heading in space else stem, []).append(heading)
    found = {}
    for name, own in groups.items():
        own.sort(key=lambda heading: re.sub(r"\d+", lambda number: number[0].zfill(9), heading))
        labels = [heading.removeprefix(name).strip("_").split("_") for heading in own]
        shape = () if own == [name] else tuple(len(set(one)) for one in zip(*labels, strict=True))
        found[name] = own, shape
    return found


def _varies_with(table: pd.DataFrame, name: str) -> tuple[str, ...]:
    """A role is the same in every frame, and a measure of the group is the same for all in it."""
    is_measure = table[name].dtype.kind == "f"
    for dim in ("time", "individual") if is_measure else ("individual", "time"):
        if (table.groupby(dim, observed=True)[name].nunique(dropna=False) == 1).all():
            return (dim,)
    return "time", "individual"
