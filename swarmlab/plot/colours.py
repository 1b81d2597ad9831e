"""Each animal's colour: one for all, or by a role, a variable or an array, with its key."""

from typing import TypeAlias

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, is_color_like, to_hex, to_rgba, to_rgba_array
from matplotlib.typing import ColorType

from swarmlab.core import dataset
from swarmlab.plot.style import COLOURS, PREDATOR, label
from swarmlab.system.spelling import suggestion

Colour: TypeAlias = ColorType | np.ndarray | xr.DataArray
_UNKNOWN = "0.7"


class Colouring:
    """How to colour the animals of a run, on one scale for all its frames.

    Booleans, text and a few whole numbers are categories, which get a legend. Other numbers get a
    colour bar. Predators are red, whatever their values.
    """

    def __init__(self, run: xr.Dataset, colour: Colour, cmap: str) -> None:
        self._colour, self._cmap = colour, mpl.colormaps[cmap]
        self._title = colour if isinstance(colour, str) else getattr(colour, "name", None) or ""
        self._categories: list[object] = []
        self._scale: Normalize | None = None
        self.widen(run)

    @property
    def has_bar(self) -> bool:
        """Whether the key is a colour bar."""
        return self._scale is not None

    def widen(self, run: xr.Dataset) -> None:
        """Go on to further frames, and make room on the scale for their values."""
        self._run = run
        self._latest = values = self._values(run)
        if values is None:
            return
        seen = values[~np.isnan(run["position"].values[..., 0])]
        if values.dtype.kind != "f" and self._scale is None:
            self._categories += [v for v in np.unique(seen).tolist() if v not in self._categories]
            if values.dtype.kind == "b":
                self._categories = [False, True]
            if values.dtype.kind not in "iu" or len(self._categories) <= len(COLOURS):
                return
        earlier = [self._scale.vmin, self._scale.vmax] if self._scale else self._categories
        known = np.append(seen[np.isfinite(seen)], np.array(earlier, float))
        self._scale = Normalize(known.min(), known.max()) if known.size else Normalize(0, 1)
        self._categories = []

    def rgba(self, frame: int) -> np.ndarray:
        """A row of red, green, blue and opacity for each animal, in one frame."""
        run, values = self._run, self._latest
        if values is None:
            colours = to_rgba_array(self._colour) * np.ones((run.sizes["individual"], 1))
        elif self._scale:
            colours = self._cmap.with_extremes(bad=_UNKNOWN)(self._scale(values[frame]))
        else:
            colours = to_rgba_array([self._of(value) for value in values[frame].tolist()])
        colours[dataset.predators(run)] = to_rgba(PREDATOR)
        return colours

    def explain(self, ax: Axes, bar: Axes | None = None) -> None:
        """Add the legend or the colour bar. `bar` is where the bar goes, if not beside `ax`."""
        if self._scale:
            shades = mpl.cm.ScalarMappable(self._scale, self._cmap)
            where = {"cax": bar} if bar else {"ax": ax, "shrink": 0.8}
            ax.figure.colorbar(shades, label=label(self._title), **where)
        elif self._categories:
            marks = [
                mpl.lines.Line2D([], [], marker="o", ls="", color=self._of(v))
                for v in self._categories
            ]
            names = [label(name) for name in self._names()]
            ax.legend(marks, names, loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0)

    def key(self) -> list[tuple[str, str]]:
        """The same for a canvas, as pairs of a text and a colour."""
        if self._scale:
            values = np.unique(np.linspace(self._scale.vmin or 0, self._scale.vmax or 0, 5))
            texts = [f"{value:.3g}" for value in values]
            texts[0] = f"{self._title} {texts[0]}".replace("_", " ").strip()
            return list(zip(texts, map(to_hex, self._cmap(self._scale(values))), strict=True))
        return list(zip(self._names(), map(self._of, self._categories), strict=True))

    def _names(self) -> list[str]:
        if self._categories and isinstance(self._categories[0], bool):
            return ["others", str(self._title or "marked")]
        return [f"{self._title} {value}".strip() for value in self._categories]

    def _of(self, category: object) -> str:
        if category not in self._categories:  # as only an absent animal can have
            return _UNKNOWN
        # Small whole numbers keep their colours, whichever of them a run happens to hold.
        small = range(len(COLOURS))
        order = small if all(one in small for one in self._categories) else self._categories
        return COLOURS[list(order).index(category) % len(COLOURS)]

    def _values(self, run: xr.Dataset) -> np.ndarray | None:
        """What to colour by, over (time, individual), or None if plain colours are given."""
        colour, shape = self._colour, (run.sizes["time"], run.sizes["individual"])
        if isinstance(colour, str) and colour in run.variables:
            colour = run[colour]
        elif isinstance(colour, str) and not is_color_like(colour):
            names = [name for name in run.variables if "individual" in run[name].dims]
            raise ValueError(
                f"colour must be a colour, or the name of a role or a variable, but the run has no "
                f"{colour!r}.{suggestion(colour, names)} To colour by a measure, pass its values, "
                "as in colour=sl.measure.speed(run)."
            )
        if isinstance(colour, xr.DataArray) and set(colour.dims) <= {"time", "individual"}:
            grid = run["position"].isel(space=0, drop=True)
            return colour.reindex_like(grid).broadcast_like(grid).transpose(*grid.dims).values
        values = np.asarray(colour, object)
        per_animal = values.shape in (shape, shape[1:])
        if is_color_like(colour) and not (per_animal and hasattr(colour, "shape")):
            return None
        listed = values.shape[:1] == shape[1:] and not isinstance(colour, xr.DataArray)
        if listed and all(map(is_color_like, values.tolist())):
            return None
        if not per_animal:
            raise ValueError(
                f"colour must have one value for each of the {shape[1]} animals, or for each frame "
                f"and animal, but has shape {values.shape}"
            )
        return np.broadcast_to(np.asarray(colour), shape)
