"""A sweep's results as curves with intervals."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from swarmlab.core import checks
from swarmlab.measure import estimate
from swarmlab.plot.style import label, new_axes


def curve(
    values: xr.DataArray,
    x: str,
    ax: Axes | None = None,
    *,
    hue: str | None = None,
    interval: str = "confidence",
    **line: Any,
) -> Axes:
    """Draw a sweep's measure against a swept name, as the mean over runs with a band about it.

    Where some runs gave no value, a hollow marker shows that the mean leaves them out.

    Args:
        values: one measure of a sweep, such as `table.polarisation`.
        x: the name of the coordinate for the horizontal axis.
        ax: the Matplotlib axes to draw on. By default a new figure's.
        hue: the name of another dimension, to draw one curve for each of its values.
        interval: what the band shows. It is the mean's 95% "confidence" interval, the runs'
            "range", or one standard "deviation" of the runs on each side.
        **line: keywords for Matplotlib's `plot`, which style the line.

    Returns:
        The axes that were drawn on.
    """
    if not isinstance(values, xr.DataArray) or "run" not in values.dims:
        raise TypeError("curve takes one measure of a sweep, such as table.polarisation")
    checks.choice("interval", interval, ["confidence", "range", "deviation"])
    along = values[checks.choice("x", x, values.coords)].dims
    if extra := [d for d in values.dims if d not in (*along, hue, "run") and values.sizes[d] > 1]:
        raise ValueError(
            f"The sweep also varies {extra[0]}: pass it as hue, or choose a value with .sel"
        )
    ax = new_axes() if ax is None else ax
    for key in [None] if hue is None else values[checks.choice("hue", hue, values.dims)].values:
        part = (values if hue is None else values.sel({hue: key})).sortby(x)
        samples = part.transpose(*along, ...).values.reshape(len(part[x]), -1)
        middle, low, high = np.transpose([_band(row[~np.isnan(row)], interval) for row in samples])
        name = {} if hue is None else {"label": f"{label(hue)} = {label(key)}"}
        look: dict[str, Any] = {"marker": "o"} | name | line
        (drawn,) = ax.plot(part[x], middle, **look)
        ax.fill_between(part[x].values, low, high, color=drawn.get_color(), alpha=0.18, lw=0)
        partial = np.isnan(samples).any(axis=1)
        ax.plot(part[x][partial], middle[partial], "o", ms=6, mfc="white", color=drawn.get_color())
    ax.set_xlabel(label(x, values[x].attrs.get("units", "")))
    ax.set_ylabel(label(values.name or "", values.attrs.get("units", "")))
    if hue is not None:
        ax.legend()
    return ax


def _band(samples: np.ndarray, interval: str) -> tuple[float, float, float]:
    if interval == "confidence" or not samples.size:
        return estimate(samples)
    if interval == "range":
        return samples.mean(), samples.min(), samples.max()
    return samples.mean(), samples.mean() - samples.std(), samples.mean() + samples.std()
