"""A picture of the animals."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from swarmlab.core import checks, dataset
from swarmlab.core.geometry import shortest, wrapped
from swarmlab.core.state import State
from swarmlab.measure.frames import Frames, direction
from swarmlab.neighbours.graph import Graph, by_rule, graph_links
from swarmlab.plot.style import COLOURS, PREDATOR, label, new_axes


def snapshot(
    run: xr.Dataset | State,
    ax: Axes | None = None,
    *,
    time: float | None = None,
    trail: float = 0,
    graph: Graph | None = None,
    colour: ColorType = COLOURS[0],
    box: float | None = None,
    centred: bool = False,
) -> Axes:
    """Draw the frame nearest to `time`, by default the last in which anyone is present.

    Animals are arrowheads, or dots where the heading is unknown or the frame moves with the
    group. Predators are larger and red. `trail` is how much of the past to draw, in time units,
    and `graph` adds an arrow from each animal to those it attends to. On flat axes, a 3D group is
    seen from above. `centred` draws each frame about the group's centre, in open space.
    """
    frames = Frames(_as_run(run), predators=True, box=box)
    if centred and frames.box is not None:
        raise ValueError("centred needs open space, but this run is in a periodic box")
    position = frames.centred() if centred else frames.position
    times = frames.run["time"].values
    seen = np.flatnonzero(frames.present.any(axis=1))
    if not seen.size:
        raise ValueError("There is nothing to draw: no animal is present in any frame")
    now = seen[-1] if time is None else np.abs(times - checks.number("time", time)).argmin()
    ax = new_axes(frames.position.shape[2]) if ax is None else ax
    width = 3 if ax.name == "3d" else 2
    first = np.searchsorted(times, times[now] - checks.number("trail", trail, at_least=0))
    path = _padded(wrapped(position[first : now + 1], frames.box), width)
    heading = direction(_padded(frames.velocity[now], width))
    if frames.run.attrs.get("moving_frame"):
        heading[:] = np.nan
    hunters = dataset.predators(frames.run)
    scale = float(np.clip((60 / len(hunters)) ** 0.35, 0.15, 1.1))
    for who, tint, size in [(~hunters, colour, scale), (hunters, PREDATOR, 1.7)]:
        if who.any():
            _trails(ax, path[:, who], frames.box, tint, 1.3 if size > 1.5 else 0.6)
            _animals(ax, path[-1, who], heading[who], tint, size)
    if graph is not None:
        _links(ax, path[-1], graph, frames.box)
    _frame(ax, frames, width)
    return ax


def _as_run(run: xr.Dataset | State) -> xr.Dataset:
    if not isinstance(run, State):
        return run
    velocity = np.zeros_like(run.position) if run.velocity is None else run.velocity
    arrays = {"position": run.position[None], "velocity": velocity[None]}
    return dataset.dataset(np.array([run.time]), arrays, {}, {})


def _padded(values: np.ndarray, width: int) -> np.ndarray:
    return np.concatenate([values, 0 * values, 0 * values], axis=-1)[..., :width]


def _trails(ax: Any, path: np.ndarray, box: float | None, colour: ColorType, width: float) -> None:
    if len(path) < 2:
        return
    path = np.concatenate([path, np.nan * path[:1]])  # one line, broken between animals
    if box is not None:
        path[:-1][(np.abs(np.diff(path, axis=0)) > box / 2).any(axis=-1)] = np.nan
    ax.plot(*path.T.reshape(path.shape[-1], -1), color=colour, lw=width, alpha=0.4, zorder=1)


def _animals(ax: Any, at: np.ndarray, heading: np.ndarray, colour: ColorType, size: float) -> None:
    present = ~np.isnan(at[:, 0])
    arrows = present & ~np.isnan(heading[:, 0]) & (ax.name != "3d")
    ax.scatter(*at[present & ~arrows].T, s=18 * size**2, color=colour, linewidths=0, zorder=3)
    if arrows.any():
        shape = {"headwidth": 6, "headlength": 10, "headaxislength": 8, "width": 0.013 * size}
        ax.quiver(
            *at[arrows].T, *heading[arrows].T, color=colour, pivot="middle", units="inches",
            scale_units="inches", scale=1 / (0.13 * size), zorder=3, **shape,
        )  # fmt: skip


def _links(ax: Any, at: np.ndarray, graph: Graph, box: float | None) -> None:
    for part in by_rule(graph).values() or [graph]:
        for own, mate in graph_links(part, len(at)).pairs():
            end = at[own] + shortest(at[mate] - at[own], box)
            if ax.name == "3d":
                ax.plot(*np.transpose([at[own], end]), color="0.55", lw=0.7)
            else:
                arrow = {"arrowstyle": "->", "color": "0.5", "lw": 0.8, "shrinkA": 4, "shrinkB": 4}
                ax.annotate("", end, at[own], arrowprops=arrow, zorder=2)


def _frame(ax: Any, frames: Frames, width: int) -> None:
    ax.update({f"{axis}label": label(axis, frames.length_unit) for axis in "xyz"[:width]})
    if frames.box is not None:
        ax.update({f"{axis}lim": (0, frames.box) for axis in "xyz"[:width]})
        ax.set_aspect("equal")
        ax.spines[:].set_visible(True)
    else:
        ax.margins(0.08)
        ax.set_aspect("equal", adjustable="datalim")
    if frames.position.shape[2] == 1:
        ax.set(yticks=[], ylabel="")
