"""Sliders for a sweep that is finished."""

import ipywidgets as widgets
import xarray as xr
from matplotlib.figure import Figure

from swarmlab.explorers.widgets import panel
from swarmlab.explorers.widgets.charts import NO_SECOND, chart
from swarmlab.explorers.widgets.picture import Picture, themed
from swarmlab.explorers.widgets.sliders import Menu


class Browser(panel.Panel):
    """What `browse` returns.

    Attributes:
        controls: a slider for each of the sweep's dimensions, by name.
    """

    def __init__(self, table: xr.Dataset) -> None:
        super().__init__()
        self._table, self._picture = table, Picture()
        dims = [str(dim) for dim in table.dims if dim != "run"]
        listed = [
            str(name)
            for name, values in table.coords.items()
            if values.dims in [("point",), ("stage",)] and name not in dims
        ]
        names = {name: name for name in listed + dims}
        sizes = table["seed"].sizes if "seed" in table.coords else {}
        swept = [dim for dim in dims if sizes.get(dim, 0) > 1]  # and not a measure's own
        # A map with holes is a list of points, in which each name takes its values again and again.
        repeating = [k for k in listed if 1 < len(set(table[k].values)) < table[k].size]
        swept = repeating if len(repeating) > 1 and "point" in dims else swept
        x, y = swept[:2] if len(swept) > 1 else (next(iter(listed + swept + dims)), None)
        measures = list(table.data_vars)
        self._measure = widgets.Dropdown(options=measures, description="measure", **panel.LOOK)
        self._x = Menu(names, x, description="against", **panel.LOOK)
        self._y = Menu({NO_SECOND: None} | names, y, description="and", **panel.LOOK)
        self.controls = {
            dim: widgets.SelectionSlider(
                options=[(_short(v), k) for k, v in enumerate(table[dim].values)],
                description=dim,
                **panel.LOOK,
            )
            for dim in dims
        }
        left = [self._measure, self._x, self._y, *self.controls.values()]
        for control in left:
            control.observe(lambda _: self._draw(), "value")
        self.widget = panel.side_by_side(left, [self._picture, self._notice])

    def _still(self) -> Figure:
        values = self._table[self._measure.value]
        names = [name for name in dict.fromkeys([self._x.value, self._y.value]) if name]
        along = {self._table[name].dims[0]: name for name in names}
        if unused := [name for dim, name in along.items() if dim not in values.dims]:
            raise ValueError(f"{values.name} does not vary with {unused[0]}")
        chosen = {}
        for dim, control in self.controls.items():
            control.disabled = dim in along or dim not in values.dims
            if not control.disabled:
                chosen[dim] = control.value
        # A slider has room for only the start of a long value.
        held = [f"{dim} = {self.controls[dim].label}".replace("$", r"\$") for dim in chosen]
        return chart(values.isel(chosen), names, held)[0]

    def _draw(self) -> None:
        self._picture.wait()
        with self._reporting():
            self._picture.show(themed(self._still()))
            self._say("")

    def _shown(self) -> None:
        super()._shown()
        self._draw()


def _short(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def browse(table: xr.Dataset) -> Browser:
    """Show a finished sweep in JupyterLab, as a curve or a map, with sliders for what else varies.

    Args:
        table: the dataset that `sweep` or `ramp` returned. With two or more swept names, it opens
            as a map.

    Returns:
        A panel to display. Its attribute `controls` holds the sliders by name.
    """
    if not isinstance(table, xr.Dataset) or "run" not in table.dims or len(table.dims) < 2:
        raise TypeError("browse takes the dataset that sweep returns, with at least one swept name")
    return Browser(table)
