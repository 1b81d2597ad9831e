"""A formation's modes, and its bifurcation diagram."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from swarmlab.core import checks
from swarmlab.core.box import arms
from swarmlab.plot.flock import snapshot
from swarmlab.plot.style import COLOURS, label, new_axes

if TYPE_CHECKING:
    from swarmlab.formations.stability import Stability

_SPECIAL = {
    "fold": ("fold", "o", COLOURS[1]),
    "hopf": ("Hopf point", "D", COLOURS[2]),
    "branch point": ("branch point", "s", COLOURS[3]),
    "switch": ("switch of mates", "X", COLOURS[6]),
}


def branch(branch: xr.Dataset, ax: Axes | None = None, *, measure: Any = None) -> Axes:
    """Draw a bifurcation diagram: solid where stable, dashed where not, with its special points.

    Args:
        branch: a dataset from `follow`.
        ax: the Matplotlib axes to draw on. By default a new figure's.
        measure: what to draw against the parameter: the name of a variable, such as "growth_rate",
            a measure, such as `nearest_neighbour_distance`, or an array with a number for each
            step. By default it is the group's radius, the root mean square distance from its
            centroid or, for one animal, its x.

    Returns:
        The axes that were drawn on.
    """
    if not isinstance(branch, xr.Dataset) or "followed" not in branch.attrs:
        raise TypeError(f"branch must be a dataset from follow, but got {type(branch).__name__}")
    if not isinstance(ax, Axes | None):
        raise TypeError(f"ax must be Matplotlib axes, but got {ax!r:.40}. Did you mean measure=?")
    parameter, values = branch[branch.attrs["followed"]], _measured(branch, measure)
    x, y, kinds = parameter.values, values.values, branch["bifurcation"].values
    ax = new_axes() if ax is None else ax
    # Stability changes only at a special point, which itself is not stable.
    stable = branch["stable"].values
    passes = stable | ~np.isin(kinds, ["", "switch"])
    solid = passes[:-1] & passes[1:] & (stable[:-1] | stable[1:])
    for run in np.split(np.arange(len(solid)), np.flatnonzero(np.diff(solid)) + 1):
        if len(run):
            style, name = ("-", "stable") if solid[run[0]] else ("--", "not stable")
            points = slice(run[0], run[-1] + 2)
            ax.plot(x[points], y[points], style, color=COLOURS[0], label=name)
    for kind, (name, marker, colour) in _SPECIAL.items():
        if (here := kinds == kind).any():
            ax.plot(x[here], y[here], marker, ms=6, color=colour, label=name, zorder=3)
    if len(x) == 1:
        ax.plot(x, y, "o", color=COLOURS[0], label="the only formation")
    handles, names = ax.get_legend_handles_labels()
    once = dict(zip(names, handles, strict=True))
    ax.legend(once.values(), once.keys())
    ax.set_xlabel(label(str(parameter.name).replace(".", " "), parameter.attrs.get("units", "")))
    ax.set_ylabel(label(values.name or "", values.attrs.get("units", "")))
    return ax


def _measured(branch: xr.Dataset, measure: Any) -> xr.DataArray:
    if measure is None:
        positions = branch["position"].transpose("step", "individual", "space").values
        unit = {"units": branch.attrs.get("length_unit", "")}
        if positions.shape[1] == 1:
            return xr.DataArray(positions[:, 0, 0], dims="step", name="x", attrs=unit)
        box = branch.attrs.get("box")
        radii = [np.linalg.norm(arms(one, box)) / np.sqrt(len(one)) for one in positions]
        return xr.DataArray(radii, dims="step", name="radius of the group", attrs=unit)
    if isinstance(measure, str):
        measure = branch[checks.choice("measure", measure, list(branch.data_vars))]
    elif callable(measure):  # which takes the steps for a run's frames
        measure = measure(branch.drop_vars("time").rename(step="time"))
        measure = measure.mean(set(measure.dims) & {"individual"}, keep_attrs=True)
    if np.shape(measure) != (branch.sizes["step"],):
        raise ValueError(f"measure must have one number for each step, but has {np.shape(measure)}")
    return xr.DataArray(measure)


def mode(result: "Stability", index: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw how one mode displaces each animal of a formation.

    An arrow is an animal's displacement at one moment. If the mode oscillates, an ellipse shows the
    path of the arrow's tip, without the growth or decay. A group in 3D is seen from above.

    Args:
        result: a `Stability`.
        index: the mode's place in `result.eigenvalues`. By default it is the least stable one that
            `result.by_symmetry` does not mark.
        ax: the Matplotlib axes to draw on. By default a new figure's.

    Returns:
        The axes that were drawn on.
    """
    if not hasattr(result, "by_symmetry"):
        raise TypeError(f"result must come from stability, but got {type(result).__name__}")
    if index is None:
        index = int(result.by_symmetry.argmin())
    index = checks.count("index", index, at_least=0, at_most=len(result.eigenvalues) - 1)
    value, position = result.eigenvalues[index], result.state.position
    moves = result.modes[: position.size, index].reshape(position.shape)
    position, moves = (np.pad(one, ((0, 0), (0, 1)))[:, :2] for one in (position, moves))
    ax = snapshot(result.state, new_axes() if ax is None else ax)
    if (largest := moves.ravel()[abs(moves).argmax()]) and abs(largest) > 1e-9:
        # The largest displacement is made real, and a fifth of the group's size or less.
        reach = (np.ptp(position, axis=0).max() or 1) * min(0.2, 2 / len(position) ** 0.85)
        moves = moves * reach / largest
        look: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.006}
        ax.quiver(*position.T, *moves.real.T, color=COLOURS[1], zorder=4, **look)
        phases = np.linspace(0, 2 * np.pi, 49) if value.imag else np.zeros(1)
        tips = position + (np.exp(1j * phases)[:, None, None] * moves).real
        ax.plot(*tips.transpose(2, 0, 1), color=COLOURS[1], lw=0.7, alpha=0.6)
    else:
        ax.text(0.5, 0.03, "This mode displaces no animal", ha="center", transform=ax.transAxes)
    swing = f" ± {abs(value.imag):.3g}i" if value.imag else ""
    ax.set_title(f"λ = {value.real:.3g}{swing}".replace("-", "−"))
    return ax
