"""A sweep over two parameters, as a map."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from swarmlab.core import checks
from swarmlab.measure.events import unfinished
from swarmlab.plot.style import COLOURS, label, new_axes


def phase_diagram(
    values: xr.DataArray, x: str, y: str, ax: Axes | None = None, **mesh: Any
) -> Axes:
    """Draw a sweep's measure over two swept names, as the mean over runs in each cell.

    A cell reaches halfway to the next value, so the values may be uneven. An axis whose values grow
    by equal factors is logarithmic. A cross marks a cell in which no run gave a value, as when they
    all failed, and a ring marks one in which only some did. An `event_time` has no mean where some
    runs ended before the event, so such a cell is blank.

    Args:
        values: one measure of a sweep, such as `table.polarisation`, over a grid or a list of
            points. If it holds text, such as `table.ended`, each cell shows its commonest value,
            or all that tie, and a legend takes the place of the colour bar.
        x, y: the swept names for the horizontal and the vertical axis.
        ax: the Matplotlib axes to draw on. By default a new figure's.
        **mesh: keywords for Matplotlib's `pcolormesh`, such as `cmap`, `vmin` and `vmax`.

    Returns:
        The axes that were drawn on.
    """
    runs = _runs(values, x, y)
    is_text = values.dtype.kind not in "biuf"
    cells = runs.groupby(["y", "x"])["value"]
    shown = cells.agg(_commonest) if is_text else cells.mean()
    shown = shown.mask(runs.groupby(["y", "x"])["unfinished"].any()).unstack()
    ax = new_axes() if ax is None else ax
    across, x_edges = _lay_out(ax, "x", shown.columns.to_numpy())
    up, y_edges = _lay_out(ax, "y", shown.index.to_numpy())
    title = label(values.name or "", values.attrs.get("units", ""))
    keys = []
    if is_text:
        kinds = sorted({*map(str, runs["value"].dropna()), *cells.agg(_commonest).dropna()})
        colours = _colours(len(kinds), mesh.pop("cmap", None))
        codes = shown.map({kind: k for k, kind in enumerate(kinds)}.get).to_numpy(float)
        mesh |= {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(colours) - 0.5}
        ax.pcolormesh(x_edges, y_edges, codes, **mesh)
        keys += [Patch(color=colours[k], label=label(kind)) for k, kind in enumerate(kinds)]
    else:
        drawn = ax.pcolormesh(x_edges, y_edges, shown.to_numpy(float), **mesh)
        ax.figure.colorbar(drawn, ax=ax, label=title)
    share = (cells.count() / cells.size()).unstack().to_numpy(float)  # of runs that gave a value
    marks = {"X": (share == 0, "no run gave a value"), "o": (share % 1 > 0, "some runs gave none")}
    for marker, (where, meaning) in marks.items():
        if where.any():
            rows, columns = np.nonzero(where)
            look: dict[str, Any] = {"ms": 6, "mfc": "white", "mec": "black", "label": meaning}
            keys += ax.plot(across[columns], up[rows], marker, **look)  # type: ignore[arg-type]
    if is_text:
        ax.legend(handles=keys, title=title, loc="upper left", bbox_to_anchor=(1, 1))
    elif keys:
        ax.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2)
    ax.set_xlabel(label(x, values[x].attrs.get("units", "")))
    ax.set_ylabel(label(y, values[y].attrs.get("units", "")))
    return ax


def _runs(values: xr.DataArray, x: str, y: str) -> pd.DataFrame:
    """A row for each run, with its x, its y and its value, which is missing if it has none."""
    if not isinstance(values, xr.DataArray):
        raise TypeError("phase_diagram takes one measure of a sweep, such as table.polarisation")
    swept = [name for name in values.coords if values[name].ndim == 1 and name != "run"]
    checks.choice("x", x, swept)
    checks.choice("y", y, [name for name in swept if name != x])
    along = {*values[x].dims, *values[y].dims}
    if extra := [d for d in values.dims if d not in (*along, "run") and values.sizes[d] > 1]:
        raise ValueError(f"The sweep also varies {extra[0]}: choose one of its values with .sel")
    if len(along) == 1:  # a list of points, of which two could fall in one cell
        cells = pd.MultiIndex.from_arrays([values[x].values, values[y].values])
        if not cells.is_unique:
            raise ValueError(f"Several points have one {x} and {y}: choose among them with .isel")
    columns = {"x": values[x], "y": values[y], "value": values, "unfinished": unfinished(values)}
    flat = {name: one.broadcast_like(values).values.ravel() for name, one in columns.items()}
    runs = pd.DataFrame(flat)
    return runs.assign(value=runs["value"].mask(runs["value"] == ""))


def _commonest(texts: pd.Series) -> object:
    """Values that are equally common are all named."""
    return " or ".join(map(str, texts.mode())) or None


def _colours(count: int, cmap: Any) -> list[Any]:
    if cmap is None and count <= len(COLOURS):
        return COLOURS
    return list(mpl.colormaps.get_cmap(cmap or "turbo")(np.linspace(0, 1, max(count, 1))))


def _lay_out(ax: Axes, which: str, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give an axis a scale for some sorted values. Return their places, and their cells' edges."""
    axis = getattr(ax, f"{which}axis")
    if values.dtype.kind not in "iuf" or len(values) == 1 or np.isinf(values).any():
        places = np.arange(len(values))
        axis.set_ticks(places, [label(value) for value in values])
        return places, np.arange(len(values) + 1) - 0.5
    if not _is_geometric(values):
        if values.dtype.kind != "f":
            axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        return values, _edges(values)
    ax.set(**{f"{which}scale": "log"})
    ticks = values[:: len(values) // 8 + 1]  # a short range would hold no power of ten
    axis.set_ticks(ticks, [f"{tick:.3g}" if tick < 100 else f"{tick:.0f}" for tick in ticks])
    axis.minorticks_off()
    return values, np.exp(_edges(np.log(values)))


def _is_geometric(values: np.ndarray) -> bool:
    """Whether the values' ratios are much more even than their differences, as in 1, 2, 5, 10."""
    if len(values) < 3 or values[0] <= 0:
        return False
    differences, ratios = np.diff(values), np.diff(np.log(values))
    return bool(differences.max() / differences.min() > 1.5 * ratios.max() / ratios.min())


def _edges(centres: np.ndarray) -> np.ndarray:
    between = (centres[:-1] + centres[1:]) / 2
    return np.array([2 * centres[0] - between[0], *between, 2 * centres[-1] - between[-1]])
