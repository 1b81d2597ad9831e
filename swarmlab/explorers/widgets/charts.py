"""A sweep's measure as a curve over one name, or a map over two."""

from collections.abc import Sequence

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swarmlab.explorers.widgets import panel
from swarmlab.plot import curve, phase_diagram
from swarmlab.plot.curves import FEWEST_FOR_A_BAND

NO_SECOND = "nothing: a curve"  # in the menu of names for the vertical axis


def chart(
    values: xr.DataArray, names: Sequence[str], held: Sequence[str] = ()
) -> tuple[Figure, Axes]:
    """The figure, and its main axes. `held` are further lines for its title."""
    figure, ax = panel.figure(width=5.4)
    runs = values.sizes["run"]
    title = "One run at each point" if runs == 1 else f"The mean of {runs} runs"
    if len(names) == 2:
        phase_diagram(values, names[0], names[1], ax)
    else:
        curve(values, names[0], ax)
        if runs >= FEWEST_FOR_A_BAND:
            title += ", with its 95% interval"
        elif runs > 1:
            title += ", with a dot for each"
    ax.set_title("\n".join([title, *held]), size=10, wrap=True)
    return figure, ax
