"""A sweep's results as curves with intervals."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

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

    Where some runs gave no value, a hollow marker shows that the mean leaves them out. The stages
    of a `ramp` are drawn in their order, with arrows: solid where x rises, and dashed where it
    falls. If x repeats in a list of points, the name that tells them apart is the usual `hue`.

    Args:
        values: one measure of a sweep or a ramp, such as `table.polarisation`. Text, such as a
            collective state, gets a curve for each value, with the share of runs that have it.
        x: the name of the coordinate for the horizontal axis.
        ax: the Matplotlib axes to draw on. By default a new figure's.
        hue: another swept name or dimension, to draw one curve for each of its values.
        interval: what the band shows. It is the mean's 95% "confidence" interval, the runs'
            "range", or one standard "deviation" of the runs on each side.
        **line: keywords for Matplotlib's `plot`, which style the line.

    Returns:
        The axes that were drawn on.
    """
    if not isinstance(values, xr.DataArray) or "run" not in values.dims:
        raise TypeError("curve takes one measure of a sweep, such as table.polarisation")
    if values.dtype.kind in "UO":
        return _shares(values, x, ax, hue, interval=interval, **line)
    checks.choice("interval", interval, ["confidence", "range", "deviation"])
    along = values[checks.choice("x", x, values.coords)].dims
    if hue is not None:
        listed = [name for name in values.coords if values[name].dims == along]
        checks.choice("hue", hue, dict.fromkeys([*values.dims, *listed]))
    if extra := [d for d in values.dims if d not in (*along, hue, "run") and values.sizes[d] > 1]:
        raise ValueError(
            f"The sweep also varies {extra[0]}: pass it as hue, or choose a value with .sel"
        )
    ax = new_axes() if ax is None else ax
    is_ramp = along == ("stage",) and x != "stage" and values[x].dtype.kind in "iuf"
    named = is_ramp
    for name, part in _series(values, hue or _usual_hue(values, x)):
        look: dict[str, Any] = {"marker": "o"} | ({"label": name} if name else {}) | line
        named |= bool(name)
        if is_ramp:
            _legs(ax, part, x, interval, look)
        else:
            _line(ax, part.sortby(x), x, interval, look)
    ax.set_xlabel(label(x, values[x].attrs.get("units", "")))
    ax.set_ylabel(label(values.name or "", values.attrs.get("units", "")))
    if named:
        ax.legend()
    return ax


def _series(values: xr.DataArray, hue: str | None) -> Iterator[tuple[str, xr.DataArray]]:
    """The name and the values of each curve."""
    if hue is None:
        yield "", values
        return
    for key in dict.fromkeys(values[hue].values):
        part = values.isel({values[hue].dims[0]: values[hue].values == key})
        yield f"{label(hue)} = {label(key)}", part


def _usual_hue(values: xr.DataArray, x: str) -> str | None:
    """If x repeats in a list of points, the name that sorts them into the fewest proper curves."""
    xs = values[x].values.tolist()
    if values[x].dims != ("point",) or len(set(xs)) == len(xs):
        return None
    curves = {}
    for name in values.coords:
        own = values[name].values.tolist()
        if values[name].dims == ("point",) and len(set(zip(own, xs, strict=True))) == len(xs):
            curves[str(name)] = len(set(own))
    return min((k for k in curves if curves[k] < len(xs)), key=curves.__getitem__, default=None)


def _legs(ax: Axes, stages: xr.DataArray, x: str, interval: str, look: dict[str, Any]) -> None:
    """Draw a ramp as a line for each stretch in one direction. Neighbouring lines share an end."""
    changes = np.diff(stages[x].values.astype(float))
    # A pause belongs to the leg before it or, at the start, to the one after it.
    falls = (pd.Series(changes).replace(0, np.nan).ffill().bfill() < 0).to_numpy()
    turns = 1 + np.flatnonzero(np.diff(falls))
    colours: dict[bool, Any] = {}
    for first, last in itertools.pairwise([0, *turns, len(falls)]):
        falling = bool(falls[first:last].any())
        own: dict[str, Any] = {"linestyle": "--"} if falling and "ls" not in look else {}
        # Directions differ in colour too, unless the colour has to tell this ramp from another.
        kind = falling and "label" not in look
        if kind in colours and "c" not in look:
            own["color"] = colours[kind]
        way = f"{look.get('label', label(x))}, {'falling' if falling else 'rising'}"
        if way in ax.get_legend_handles_labels()[1]:
            way = "_nolegend_"
        leg = stages.isel(stage=slice(first, last + 1))
        drawn = _line(ax, leg, x, interval, own | look | {"label": way})
        colours[kind] = drawn.get_color()
        _arrows(ax, drawn)


def _arrows(ax: Axes, drawn: Line2D) -> None:
    """Put an arrowhead on up to five of a line's segments."""
    segments = list(itertools.pairwise(np.asarray(drawn.get_xydata())))
    head = {"arrowstyle": "-|>", "color": drawn.get_color(), "lw": 0, "mutation_scale": 16}
    for tail, tip in segments[:: len(segments) // 6 + 1]:
        if np.isfinite([tail, tip]).all():
            ax.annotate("", tail + 0.65 * (tip - tail), tail, arrowprops=head)


def _line(ax: Axes, part: xr.DataArray, x: str, interval: str, look: dict[str, Any]) -> Line2D:
    samples = part.transpose(*part[x].dims, ...).values.reshape(len(part[x]), -1)
    middle, low, high = np.transpose([_band(row[~np.isnan(row)], interval) for row in samples])
    (drawn,) = ax.plot(part[x], middle, **look)
    ax.fill_between(part[x].values, low, high, color=drawn.get_color(), alpha=0.18, lw=0)
    partial = np.isnan(samples).any(axis=1)
    ax.plot(part[x][partial], middle[partial], "o", ms=6, mfc="white", color=drawn.get_color())
    return drawn


def _band(samples: np.ndarray, interval: str) -> tuple[float, float, float]:
    if interval == "confidence" or not samples.size:
        return estimate(samples)
    if interval == "range":
        return samples.mean(), samples.min(), samples.max()
    return samples.mean(), samples.mean() - samples.std(), samples.mean() + samples.std()


def _shares(values: xr.DataArray, x: str, ax: Axes | None, hue: str | None, **look: Any) -> Axes:
    if hue is not None:
        raise ValueError(f"Text has a curve for each of its values, so choose one {hue} with .sel")
    ax = new_axes() if ax is None else ax
    given = values.notnull() & (values != "")
    for kind in np.unique(values.values[given.values]):
        curve((values == kind).where(given), x, ax, **look | {"label": label(kind)})
    ax.set(ylabel="share of runs", ylim=(-0.03, 1.03))
    ax.legend(title=label(values.name or ""))
    return ax
