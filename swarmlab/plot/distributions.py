"""Histograms of the same measures from several sources."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from swarmlab.plot.style import label, panels

_LARGEST = {"bearing": 180, "polarisation": 1}


def distributions(sources: Mapping[str, xr.Dataset]) -> Figure:
    """A panel for each variable's size. An axis that must span decades is logarithmic."""
    first = next(iter(sources.values()))
    figure, axes = panels(1, len(first), height=2.7)
    for ax, name in zip(axes, map(str, first), strict=True):
        samples = [abs(v[np.isfinite(v)]) for v in (s[name].values for s in sources.values())]
        spans = [np.quantile(v[v > 0], [0.01, 0.99]) for v in samples if v.any()]
        ends = np.ravel(spans or [np.ones(1)])
        if name not in _LARGEST and ends.max() > 30 * ends.min():
            edges = np.geomspace(ends.min() / 1.2, ends.max() * 1.2, 31)
            ax.set_xscale("log")
        else:
            edges = np.linspace(0, _LARGEST.get(name, 1.1 * ends.max()), 31)
        for k, (source, values) in enumerate(zip(sources, samples, strict=True)):
            share = np.histogram(values.round(12), edges)[0] / max(len(values), 1)
            ax.stairs(
                share,
                edges,
                fill=not k,
                alpha=1 if k else 0.45,
                lw=1.6 if k else 0,
                color=f"C{k}",
                label=source,
            )
        ax.set_xlabel(label(name, first[name].attrs.get("units", "")))
    axes[0].set_ylabel("share")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=len(sources)
    )
    return figure
