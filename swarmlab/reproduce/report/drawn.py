"""Everything that a figure draws, read back from the figure itself, so that none is forgotten."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.quiver import Quiver

SUFFIX = ".drawn.csv"
DIGITS = 6  # finer than any print, at half the size of all seventeen
COLUMNS = {
    "panel": "the panel's number, from 1",
    "part": "the number of a line, band, bar or set of points within its panel, from 1",
    "kind": "what that part is. An error bar is a segment, and a band or a bar is an outline",
    "about": "in a part's first row: the panel's title, its axes' labels, and the part's own label",
    "x": "the place along the horizontal axis",
    "y": "the place along the vertical axis",
    "value": "the number that a colour stands for, or the third coordinate in 3D",
    "dx": "an arrow's horizontal component",
    "dy": "an arrow's vertical component",
}
Part = tuple[str, Any, dict[str, Any]]  # its kind, its artist, and its columns


def table(figure: Figure) -> pd.DataFrame:
    """A row for each point of each line, marker, arrow, outline and cell."""
    tables = []
    panels = [ax for ax in figure.axes if ax.get_visible() and ax.get_label() != "<colorbar>"]
    for panel, ax in enumerate(panels, 1):
        parts = [part for part in _parts(ax) if np.size(part[2]["x"])]
        for number, (kind, artist, columns) in enumerate(parts, 1):
            flat = {
                k: np.ma.filled(np.ma.ravel(v).astype(float), np.nan) for k, v in columns.items()
            }
            rows = pd.DataFrame(flat).assign(panel=panel, part=number, kind=kind, about="")
            rows.loc[0, "about"] = _about(ax, artist)
            tables.append(rows)
    whole = pd.concat(tables) if tables else pd.DataFrame(columns=["x", "y"])
    return whole[[name for name in COLUMNS if name in whole]]


def _about(ax: Axes, artist: Any) -> str:
    own = str(artist.get_label())
    texts = {
        "title": ax.get_title("left") or ax.get_title(),
        "x": ax.get_xlabel(),
        "y": ax.get_ylabel(),
        "label": "" if own.startswith("_") else own,
    }
    return "; ".join(f"{name}: {' '.join(text.split())}" for name, text in texts.items() if text)


def _parts(ax: Axes) -> Iterator[Part]:
    for line in ax.lines:
        yield "line" if line.get_linestyle() != "None" else "points", line, _of_line(ax, line)
    for collection in ax.collections:
        yield from _of_collection(ax, collection)
    for patch in ax.patches:
        yield "outline", patch, _in_data(ax, patch.get_verts(), None)
    for text in ax.texts:
        if getattr(text, "arrow_patch", None) is not None:
            (x, y), (tip_x, tip_y) = text.xyann, text.xy  # type: ignore[attr-defined]
            yield "arrow", text, {"x": x, "y": y, "dx": tip_x - x, "dy": tip_y - y}
    for image in ax.images:
        if (values := image.get_array()) is not None and values.ndim == 2:
            y, x = np.indices(values.shape)
            yield "cells, by column and row", image, {"x": x, "y": y, "value": values}


def _of_line(ax: Axes, line: Line2D) -> dict[str, Any]:
    if hasattr(line, "get_data_3d"):
        return dict(zip(["x", "y", "value"], line.get_data_3d(), strict=True))
    return _in_data(ax, line.get_xydata(), line.get_transform())


def _of_collection(ax: Axes, one: Any) -> Iterator[Part]:
    if isinstance(one, QuadMesh):
        corners: Any = one.get_coordinates()
        x, y = np.moveaxis((corners[1:, 1:] + corners[:-1, :-1]) / 2, -1, 0)
        if np.size(values := one.get_array()) == x.size:  # type: ignore[arg-type]
            yield "cells", one, {"x": x, "y": y, "value": values}
    elif isinstance(one, Quiver):
        arrays = np.broadcast_arrays(one.X, one.Y, one.U, one.V)
        yield "arrows", one, dict(zip(["x", "y", "dx", "dy"], arrays, strict=True))
    elif isinstance(one, PathCollection):
        axes = getattr(one, "_offsets3d", np.transpose(one.get_offsets()))
        columns = dict(zip(["x", "y", "value"], axes, strict=False))
        coloured = {} if one.get_array() is None else {"value": one.get_array()}
        yield "points", one, coloured | columns
    else:
        for path in one.get_paths():
            kind = "segment" if len(path.vertices) == 2 else "outline"
            yield kind, one, _in_data(ax, path.vertices, one.get_transform())


def _in_data(ax: Axes, points: Any, transform: Any) -> dict[str, Any]:
    """Points in the axes' own units. With no transform, they are in pixels."""
    points = np.reshape(points, (-1, 2))
    if transform != ax.transData and len(points):
        pixels = points if transform is None else transform.transform(points)
        points = ax.transData.inverted().transform(pixels)
    return {"x": points[:, 0], "y": points[:, 1]}
