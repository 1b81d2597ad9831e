"""Maps around a focal animal: where its neighbours are, and how it then turns and speeds up."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize

from swarmlab.core import checks
from swarmlab.core.box import shortest
from swarmlab.measure.frames import Frames, direction, length
from swarmlab.plot.style import label, panels
from swarmlab.system.spelling import suggesting

_FEWEST = 20  # pairs in a cell, for its mean to be drawn


@suggesting
def focal_maps(
    run: xr.Dataset,
    axes: Sequence[Axes] | None = None,
    *,
    radius: float | None = None,
    lag: float | None = None,
    bins: int = 15,
) -> list[Axes]:
    """Draw where an animal's neighbours are, and how it turns and speeds up with one at each place.

    The focal animal is in the middle, heading up. A 3D group is seen from above. The maps are plain
    averages, so they also show the wall's effects and those of the other neighbours.

    Args:
        run: a recording or a run.
        axes: three axes to draw on. By default a new figure's.
        radius: half the width of a map. By default three times the median spacing.
        lag: the time over which velocities and their changes are taken. By default one frame of
            a recording, or one step of a run. A few frames suppress tracking noise.
        bins: the number of cells along each side.

    Returns:
        The three axes. A cell with fewer than 20 pairs is blank in the last two.
    """
    frames = Frames(run, predators=False)
    bins = checks.count("bins", bins, at_least=2, at_most=500)
    time = frames.run["time"].values
    if frames.position.shape[2] < 2 or len(time) < 3:
        raise ValueError("focal_maps needs at least three frames, in 2D or 3D")
    frame = float(np.median(np.diff(time)))
    step = 1 if lag is None else max(round(checks.number("lag", lag, above=0) / frame), 1)
    if 2 * step >= len(time):
        raise ValueError(f"lag must be under half of the run's {time[-1] - time[0]:g}, not {lag}")
    trees = [(k, who, tree) for k, who, tree in frames.trees() if step <= k < len(time) - step]
    if not (trees := [entry for entry in trees if len(entry[1]) > 1]):
        raise ValueError("focal_maps needs a frame with at least two animals")
    if radius is None:
        radius = 3 * np.median(np.concatenate([t.query(t.data, 2)[0][:, 1] for *_, t in trees]))
    radius = checks.number("radius", radius, above=0)
    edges, sums = np.linspace(-radius, radius, bins + 1), np.zeros((3, bins, bins))
    is_own_step = lag is None and frames.has_nearby_velocity
    before, after, duration = frames.own_step() if is_own_step else _over_frames(frames, step)
    ahead = direction((frames.heading if frames.in_moving_frame else before)[..., :2])
    before, after = before[..., :2], after[..., :2]
    turning = ((after - before) / duration * _right_of(ahead)).sum(axis=-1)
    if frames.in_moving_frame:
        speeding = (after - before)[..., 0] / duration[..., 0]
    else:
        speeding = (length(after) - length(before)) / duration[..., 0]
    for k, who, tree in trees:
        pairs = who[
            tree.query_pairs(radius * frames.position.shape[2] ** 0.5, output_type="ndarray")
        ]
        own, mate = np.concatenate([pairs, pairs[:, ::-1]]).T
        offset = shortest(frames.position[k, mate] - frames.position[k, own], frames.box)[:, :2]
        sums += _binned(offset, ahead[k, own], turning[k, own], speeding[k, own], edges)
    with np.errstate(invalid="ignore"):
        maps = [
            sums[0] / sums[0].mean(),
            *(sums[1:] / np.where(sums[0] < _FEWEST, np.nan, sums[0])),
        ]
    axes = panels(1, 3, height=2.9)[1] if axes is None else list(axes)
    if len(axes) != 3:
        raise ValueError(f"axes must be three axes, but there are {len(axes)}")
    _draw(axes, maps, edges, frames)
    return axes


def _over_frames(frames: Frames, step: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean velocities over `step` frames before and after each, and the time between them."""
    time = frames.run["time"].values[:, None, None].astype(float)
    gaps = time[step:] - time[:-step]
    velocity = shortest(frames.position[step:] - frames.position[:-step], frames.box) / gaps
    ends = (step, step), (0, 0), (0, 0)
    velocity, gaps = (np.pad(one, ends, constant_values=np.nan) for one in (velocity, gaps))
    return velocity[:-step], velocity[step:], (gaps[:-step] + gaps[step:]) / 2


def _right_of(ahead: np.ndarray) -> np.ndarray:
    return ahead[..., ::-1] * [1, -1]


def _binned(
    offset: np.ndarray,
    ahead: np.ndarray,
    turning: np.ndarray,
    speeding: np.ndarray,
    edges: np.ndarray,
) -> np.ndarray:
    """One frame's pairs in each cell, and their focal animals' summed turning and speeding up."""
    known = ~np.isnan(turning)
    x, y = ((offset * axis).sum(axis=1)[known] for axis in (_right_of(ahead), ahead))
    weights = None, turning[known], speeding[known]
    return np.array([np.histogram2d(y, x, edges, weights=one)[0] for one in weights])


def _draw(axes: Sequence[Axes], maps: list[np.ndarray], edges: np.ndarray, frames: Frames) -> None:
    across, time = frames.length_unit, frames.time_unit
    unit = frames.per_time(across, "²") if across and time else ""
    texts = [
        ("Where its neighbours are", "density, over the mean"),
        ("How it turns", label("acceleration to the right", unit)),
        ("How it speeds up", label("change of speed", unit)),
    ]
    for k, (ax, values, (title, key)) in enumerate(zip(axes, maps, texts, strict=True)):
        known = abs(values[np.isfinite(values)])
        limit = np.quantile(known, 0.98) if known.any() else 1
        norm, cmap = (CenteredNorm(0, limit), "RdBu_r") if k else (Normalize(0, limit), "cividis")
        mesh = ax.pcolormesh(edges, edges, values, norm=norm, cmap=cmap)
        ax.figure.colorbar(mesh, ax=ax, label=key, shrink=0.85)
        ax.plot(0, 0, marker="^", color="white", mec="black", ms=8)
        ax.set(title=title, aspect="equal", xlabel=label("to its right", across))
    axes[0].set_ylabel(label("ahead of it", across))
