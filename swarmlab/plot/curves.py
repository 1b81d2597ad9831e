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
from swarmlab.measure import Estimate, estimate
from swarmlab.measure.events import unfinished
from swarmlab.plot.style import label, new_axes

FEWEST_FOR_A_BAND = 4  # runs. With fewer, Student's interval is several times their range.
_MARKS: dict[str, dict[str, Any]] = {
    "partial": {"marker": "o", "ms": 6, "mfc": "white"},
    "runs": {"marker": ".", "alpha": 0.5},
    "at_least": {"marker": "^", "mfc": "white", "label": "at least: some runs ended first"},
}


def curve(
    values: xr.DataArray | Estimate,
    x: str,
    ax: Axes | None = None,
    *,
    hue: str | None = None,
    interval: str = "confidence",
    **line: Any,
) -> Axes:
    """Draw a sweep's measure against a swept name, as the mean over runs with a band about it.

    Two or three runs are drawn as dots, in place of a confidence interval. Where some runs gave no
    value, a hollow marker shows that the mean leaves them out. Where some ended before the event of
    an `event_time`, a triangle marks the least that their mean can be.

    The stages of a `ramp` are drawn in their order, with arrows: solid where x rises, and dashed
    where it falls. If x repeats in a list of points, the name that tells them apart is the usual
    `hue`.

    Args:
        values: one measure of a sweep or a ramp, such as `table.polarisation`. Text, such as a
            collective state, gets a curve for each value, with the share of runs that have it. An
            `Estimate` at each point, as of a statistic, is drawn with its own interval.
        x: the name of the coordinate for the horizontal axis.
        ax: the Matplotlib axes to draw on. By default a new figure's.
        hue: another swept name or dimension, to draw one curve for each of its values.
        interval: what the band shows. It is the mean's 95% "confidence" interval, the runs'
            "range", or one standard "deviation" of the runs on each side.
        **line: keywords for Matplotlib's `plot`, which style the line.

    Returns:
        The axes that were drawn on.
    """
    checks.choice("interval", interval, ["confidence", "range", "deviation"])
    if isinstance(values, Estimate) and isinstance(values.value, xr.DataArray):
        drawn, values = xr.Dataset(values._asdict()), values.value
    elif not isinstance(values, xr.DataArray) or "run" not in values.dims:
        raise TypeError("curve takes one measure of a sweep, such as table.polarisation")
    elif values.dtype.kind in "UO":
        return _shares(values, x, ax, hue, interval=interval, **line)
    else:
        drawn = _summary(values, interval)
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
    for name, part in _series(drawn, hue or _usual_hue(values, x)):
        look: dict[str, Any] = {"marker": "o"} | ({"label": name} if name else {}) | line
        named |= bool(name)
        if is_ramp:
            _legs(ax, part, x, look)
        else:
            _line(ax, part.sortby(x), x, look)
    ax.set_xlabel(label(x, values[x].attrs.get("units", "")))
    ax.set_ylabel(label(values.name or "", values.attrs.get("units", "")))
    if named or "at_least" in drawn:
        ax.legend()
    return ax


def _summary(values: xr.DataArray, interval: str) -> xr.Dataset:
    """What to draw at each point: a value, a band from low to high, and any further marks."""
    drawn = xr.Dataset(estimate(values, dim="run")._asdict())
    is_open, runs = unfinished(values), values.astype(float)
    if interval == "range":
        drawn = drawn.assign(low=runs.min("run"), high=runs.max("run"))
    elif interval == "deviation":
        spread = ((runs - drawn["value"]) ** 2).mean("run") ** 0.5
        drawn = drawn.assign(low=drawn["value"] - spread, high=drawn["value"] + spread)
    else:
        is_few = runs.count("run") < FEWEST_FOR_A_BAND
        drawn["low"] = drawn["low"].where(~is_few)
        if is_few.any() and runs.sizes["run"] > 1:
            drawn["runs"] = runs.where(is_few)
    if is_open.any():
        so_far = runs.where(~is_open, values.coords.get("ended_at", 0))
        drawn["at_least"] = so_far.mean("run").where(is_open.any("run"))
    return drawn.assign(partial=drawn["value"].where(runs.isnull().any("run")))


def _series(values: xr.Dataset, hue: str | None) -> Iterator[tuple[str, xr.Dataset]]:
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


def _legs(ax: Axes, stages: xr.Dataset, x: str, look: dict[str, Any]) -> None:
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
        drawn = _line(ax, leg, x, own | look | {"label": way})
        colours[kind] = drawn.get_color()
        _arrows(ax, drawn)


def _arrows(ax: Axes, drawn: Line2D) -> None:
    """Put an arrowhead on up to five of a line's segments."""
    segments = list(itertools.pairwise(np.asarray(drawn.get_xydata())))
    head = {"arrowstyle": "-|>", "color": drawn.get_color(), "lw": 0, "mutation_scale": 16}
    for tail, tip in segments[:: len(segments) // 6 + 1]:
        if np.isfinite([tail, tip]).all():
            ax.annotate("", tail + 0.65 * (tip - tail), tail, arrowprops=head)


def _line(ax: Axes, part: xr.Dataset, x: str, look: dict[str, Any]) -> Line2D:
    places = part[x].values
    rows = {k: v.transpose(*part[x].dims, ...).values for k, v in part.data_vars.items()}
    (drawn,) = ax.plot(places, rows["value"].ravel(), **look)
    colour = drawn.get_color()
    low, high = (np.where(np.isnan(rows["value"]), np.nan, rows[end]) for end in ("low", "high"))
    ax.fill_between(places, low.ravel(), high.ravel(), color=colour, alpha=0.18, lw=0)
    for name, style in _MARKS.items():
        if name in rows:
            values = rows[name].reshape(len(places), -1)
            point, which = np.nonzero(~np.isnan(values))
            (marks,) = ax.plot(places[point], values[point, which], ls="", color=colour, **style)
            if ax.get_legend_handles_labels()[1].count(marks.get_label()) > 1:
                marks.set_label("_nolegend_")
    return drawn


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
