"""A picture of the animals."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from swarmlab.core import checks, dataset
from swarmlab.core.box import Box, shortest, sides, wrapped
from swarmlab.core.state import State
from swarmlab.measure.frames import Frames, direction, mean
from swarmlab.neighbours.graph import Graph, by_rule, graph_links
from swarmlab.plot.colours import Colour, Colouring
from swarmlab.plot.style import COLOURS, label, new_axes
from swarmlab.system.spelling import suggesting

_MOST_ARROWS = 300  # more links are plain lines, since their heads would be slow and unreadable


@suggesting
def snapshot(
    run: xr.Dataset | State,
    ax: Axes | None = None,
    *,
    time: float | None = None,
    trail: float = 0,
    graph: Graph | None = None,
    colour: Colour = COLOURS[0],
    box: Box = None,
    centred: bool = False,
    cmap: str = "viridis",
) -> Axes:
    """Draw the animals in one frame.

    Animals are arrowheads, or dots on 3D axes, where the heading is unknown or where the frame
    moves with the group. Predators are larger and red. On flat axes, a 3D group is seen from above,
    and the model's walls are drawn too.

    Args:
        run: a run, a recording or a `State`.
        ax: the Matplotlib axes to draw on. By default a new figure's, which are 3D for a 3D group.
        time: the frame nearest to this time is drawn. By default it is the last in which anyone is
            present or, for a recording, the last of those in which most animals are seen.
        trail: how much of the past to draw, in time units.
        graph: adds an arrow from each animal i to those in `graph[i]`, whom it attends to.
        colour: one colour, or what to colour by: the name of a role or a variable, or an array with
            a value for each animal. Categories get a legend, and other numbers a colour bar.
        box: a periodic box to use in place of the run's own.
        centred: True draws each frame about the group's centre. It needs open space.
        cmap: the name of the Matplotlib colour map for a colour bar.

    Returns:
        The axes that were drawn on.
    """
    frames = Frames(_as_run(run), predators=True, box=box)
    colouring = Colouring(frames.run, colour, cmap)
    if centred and frames.box is not None:
        raise ValueError("centred needs open space, but this run is in a periodic box")
    times = frames.run["time"].values
    seen = np.flatnonzero(frames.present.any(axis=1))
    if not seen.size:
        raise ValueError("There is nothing to draw: no animal is present in any frame")
    if frames.run.attrs.get("velocity") == "differences":  # a recording, whose end may be ragged
        counts = frames.present.sum(axis=1)
        seen = np.flatnonzero(counts == counts.max())
    now = seen[-1] if time is None else np.abs(times - checks.number("time", time)).argmin()
    ax = new_axes(frames.position.shape[2]) if ax is None else ax
    trail = checks.number("trail", trail, at_least=0)
    draw_animals(ax, frames, int(now), trail, colouring, graph, centred)
    draw_space(ax, frames, mean(frames.position[now], 0) if centred else np.zeros(2))
    colouring.explain(ax)
    return ax


def draw_space(ax: Axes, frames: Frames, origin: np.ndarray) -> None:
    """Draw the axes, the box and the walls, as seen from `origin`."""
    box = _sides(ax, frames)
    if len(box) == 2:
        _walls(ax, frames, origin)
    _frame(ax, frames, box)


def _sides(ax: Axes, frames: Frames) -> tuple:
    """The side of the box along each axis of the picture, or None."""
    return (*sides(frames.box, frames.position.shape[2]), None, None)[: 3 if ax.name == "3d" else 2]


def draw_animals(
    ax: Axes,
    frames: Frames,
    now: int,
    trail: float,
    colouring: Colouring,
    graph: Graph | None = None,
    centred: bool = False,
) -> None:
    """Draw all that moves."""
    position, times = frames.centred() if centred else frames.position, frames.run["time"].values
    box = _sides(ax, frames)
    width = len(box)
    first = np.searchsorted(times, times[now] - trail)
    path = _padded(wrapped(position[first : now + 1], frames.box), width)
    heading = direction(_padded(frames.velocity[now], width))
    if frames.run.attrs.get("moving_frame"):
        heading[:] = np.nan
    hunters, colours = dataset.predators(frames.run), colouring.rgba(now)
    scale = float(np.clip((60 / len(hunters)) ** 0.35, 0.15, 1.1))
    for who, size in [(~hunters, scale), (hunters, 1.7)]:
        if who.any():
            alike = (colours[who] == colours[who][0]).all()
            tint = tuple(colours[who][0]) if alike else "0.5"
            _trails(ax, path[:, who], box, tint, 1.3 if size > 1.5 else 0.6)
            _animals(ax, path[-1, who], heading[who], colours[who], size)
    if graph is not None:
        _links(ax, path[-1], graph, box)


def _as_run(run: xr.Dataset | State) -> xr.Dataset:
    if not isinstance(run, State):
        return run
    velocity = np.zeros_like(run.position) if run.velocity is None else run.velocity
    arrays = {"position": run.position, "velocity": velocity} | run.variables
    one_frame = {name: np.asarray(values)[None] for name, values in arrays.items()}
    return dataset.dataset(np.array([run.time]), one_frame, {}, {})


def _padded(values: np.ndarray, width: int) -> np.ndarray:
    """Vectors cut or filled with zeros to `width` components."""
    zeros = np.zeros((*values.shape[:-1], width))
    return np.concatenate([values, zeros], axis=-1)[..., :width]


def _trails(ax: Any, path: np.ndarray, box: tuple, colour: ColorType, width: float) -> None:
    if len(path) < 2:
        return
    path = np.concatenate([path, np.nan * path[:1]])  # one line, broken between animals
    path[:-1][(np.abs(np.diff(path, axis=0)) > [(s or np.inf) / 2 for s in box]).any(axis=-1)] = (
        np.nan
    )
    ax.plot(*path.T.reshape(path.shape[-1], -1), color=colour, lw=width, alpha=0.4, zorder=1)


def _animals(
    ax: Any, at: np.ndarray, heading: np.ndarray, colours: np.ndarray, size: float
) -> None:
    present = ~np.isnan(at[:, 0])
    arrows = present & ~np.isnan(heading[:, 0]) & (ax.name != "3d")
    dots = present & ~arrows
    if dots.any() or not arrows.any():
        ax.scatter(*at[dots].T, s=18 * size**2, color=colours[dots], linewidths=0, zorder=3)
    if arrows.any():
        shape = {"headwidth": 6, "headlength": 10, "headaxislength": 8, "width": 0.013 * size}
        ax.quiver(
            *at[arrows].T, *heading[arrows].T, color=colours[arrows], pivot="middle",
            units="inches", scale_units="inches", scale=1 / (0.13 * size), zorder=3, **shape,
        )  # fmt: skip


def _links(ax: Any, at: np.ndarray, graph: Graph, box: Box) -> None:
    parts = by_rule(graph).values() or [graph]
    own, mate = np.vstack([graph_links(part, len(at)).pairs() for part in parts]).T
    ends = np.stack([at[own], at[own] + shortest(at[mate] - at[own], box)], axis=1)
    ends = ends[~np.isnan(ends).any(axis=(1, 2))]  # without those to or from the absent
    if ax.name == "3d" or len(ends) > _MOST_ARROWS:
        broken = np.concatenate([ends, np.nan * ends[:, :1]], axis=1)  # one line for them all
        ax.plot(*broken.reshape(-1, at.shape[1]).T, color="0.55", lw=0.7)
        return
    arrow = {"arrowstyle": "->", "color": "0.5", "lw": 0.8, "shrinkA": 4, "shrinkB": 4}
    for start, end in ends:
        ax.annotate("", end, start, arrowprops=arrow, zorder=2)


def _walls(ax: Axes, frames: Frames, origin: np.ndarray) -> None:
    for wall in json.loads(frames.run.attrs.get("walls", "[]")):
        x, y = (wall["points"] - _padded(origin, 2)).T
        ax.fill(x, y, fc="0.87" if wall["solid"] else "none", ec="0.35", lw=1.2, zorder=0.5)


def _frame(ax: Any, frames: Frames, box: tuple) -> None:
    names = "xyz"[: len(box)]
    ax.update({f"{axis}label": label(axis, frames.length_unit) for axis in names})
    ax.margins(0.08)
    if frames.box is None:
        ax.set_aspect("equal", adjustable="datalim")
    else:
        closed = (*box[: frames.position.shape[2]], box[0], box[0])[: len(box)]  # a line gets room
        ax.update(
            {f"{axis}lim": (0, side) for axis, side in zip(names, closed, strict=True) if side}
        )
        ax.set_aspect("equal")
        ax.spines[:].set_visible(True)
    if frames.position.shape[2] == 1:
        ax.set(yticks=[], ylabel="")
