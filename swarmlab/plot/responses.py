"""The responses that `learn` found, with their bands."""

import xarray as xr
from matplotlib.figure import Figure

from swarmlab.plot.style import label, panels

_PANELS = {
    "speed_control": ("Speed control", "speeding up"),
    "attraction": ("Attraction", "towards the mate"),
    "alignment": ("Alignment", "rate of matching course"),
    "wall_push": ("Push from the wall", "away from the wall"),
    "wall_braking": ("Braking at the wall", "rate of losing approach speed"),
}


def responses(curves: xr.Dataset) -> Figure:
    """A panel for each response. Those to a mate have a curve for each bearing."""
    shown = [name for name in _PANELS if name in curves]
    figure, axes = panels(1 + (len(shown) > 3), 3, height=2.9)
    for ax, name in zip(axes, shown, strict=False):
        curve = curves[name]
        x = curve[curve.dims[-1]]
        for k, one in enumerate(
            curve.transpose(..., "estimate", x.name).values.reshape(-1, 3, len(x))
        ):
            colour = f"C{k}" if "bearing" in curve.dims else "0.25"
            ax.plot(x, one[0], color=colour, marker=".", label=curves["bearing"].values[k])
            ax.fill_between(x, one[1], one[2], color=colour, alpha=0.18, lw=0)
        ax.axhline(0, color="0.5", lw=0.7)
        title, quantity = _PANELS[name]
        ax.set(title=title, xlabel=label(x.name, x.units), ylabel=label(quantity, curve.units))
        ax.set_xlim(left=0)
        if name == "attraction":
            ax.legend(title="the mate is")
    for ax in axes[len(shown) :]:
        ax.remove()
    return figure
