"""Following a formation as a parameter changes."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from swarmlab.core import checks, dataset
from swarmlab.core.model import Model
from swarmlab.core.parameters import Declaration, check_name, flattened
from swarmlab.core.state import State
from swarmlab.formations.bifurcations import walk
from swarmlab.formations.continuation import Solution, Stuck, family_through
from swarmlab.formations.find import NoFormation, nearest_formation
from swarmlab.formations.frame import Frame
from swarmlab.formations.linearise import Linearisation
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation.arguments import check_model
from swarmlab.simulation.setup import parameters_text
from swarmlab.system.progress import bar

_TAKEN = {"step", "growth_rate", "stable", "bifurcation", "position", "velocity", *dataset.DIMS}


class _Row(NamedTuple):
    """What is kept of a point of the branch."""

    share: float
    state: State
    angular_velocity: float | np.ndarray
    growth_rate: float
    stable: bool
    bifurcation: str


def follow(
    model: Model,
    formation: State,
    parameter: str,
    to: float,
    graph: Graph | None = None,
    *,
    steps: int = 50,
    progress: bool | str | None = None,
) -> xr.Dataset:
    """Trace a formation as one parameter changes, round any folds, and find its bifurcations.

    The branch ends where the parameter reaches `to`, or comes back to its first value. If it cannot
    go on, it is returned as far as it got, with a warning. The attribute `ended` always says why.

    Args:
        model: a first- or second-order model.
        formation: one of that model, which may travel or turn, or a `State` close to one.
        parameter: the name of a number in the model, such as "drag" or "front_force.attraction".
        to: the value to go towards.
        graph: as in `stability`. Without it, a change of the rule's mates is marked as a "switch".
        steps: each step changes the parameter by at most the whole way over this number. Steps are
            shorter where the formation changes quickly.
        progress: as in `sweep`.

    Returns:
        A dataset over "step". It holds the parameter under its own name, `position`, `velocity`,
        `angular_velocity`, the state's variables, the `growth_rate`, `stable` where that is
        negative, and `bifurcation`: "", "fold", "hopf", "branch point" or "switch".
        `State(branch.isel(step=k))` is one of its formations.

    Example:
        >>> model = sl.models.LiLukeman()
        >>> pair = sl.State([[0, 0], [0.5, 1.5]], [[0.2, 0.2]] * 2)
        >>> branch = sl.follow(model, pair, "front_force.attraction", to=0.2, steps=10)
        >>> fold = branch.isel(step=branch.bifurcation == "fold")  # no weaker pull holds the pair
        >>> fold["front_force.attraction"].values.round(4).tolist()
        [0.3569]
    """
    steps = checks.count("steps", steps, at_least=1, at_most=10**4)
    ends = {parameter: _ends(model, parameter, to)}
    frame = nearest_formation(model, formation, graph, "formation")
    frame.spectrum(checked=True)
    rows = []
    try:
        family = family_through(frame, ends)
        with bar(progress, None, unit="point") as shown:
            for point, kind in walk(family, steps):
                rows.append(_row(point, kind))
                shown.set_postfix(family.values(point.share), refresh=False)
                shown.update()
        ended = "it reached the end" if rows[-1].share else "it came back to its first value"
    except Stuck as stuck:
        if not rows:
            raise ValueError(f"No branch can start from this formation, because {stuck}") from None
        ended = str(stuck)
        value = family.values(rows[-1].share)[parameter]
        message = f"The branch stops at {parameter} = {value:.7g}, because {ended}."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return _dataset(model, parameter, ends[parameter], rows).assign_attrs(ended=ended)


def carried(frame: Frame, changes: dict[str, float], graph: Graph | None) -> Frame:
    """Where a formation goes as some numbers change, or `NoFormation` if it does not get there."""
    model, state, signatures = frame.here.model, frame.here.state, frame.here.signatures
    frame = Frame(Linearisation(model, state, graph, "state", signatures), frame.turning)
    reached = {name: flattened(model)[name][1] for name in changes}
    try:
        family = family_through(frame, {name: (reached[name], changes[name]) for name in changes})
        for point, kind in walk(family, steps=8, only_odd=True):
            if kind == "fold" or (point.slope < 0 and not kind):
                reached = family.values(point.share) if kind else reached
                raise Stuck("it folds back there")
            frame, reached = point.frame, family.values(point.share)
    except Stuck as stuck:
        where = ", ".join(f"{name} = {value:.6g}" for name, value in reached.items())
        ending = f"Its branch ends at {where}, because {stuck}."
        raise NoFormation(f"There is no such formation here. {ending}") from None
    frame.check_time()
    return frame


def _ends(model: Model, parameter: str, to: float) -> tuple[float, float]:
    """The parameter's first and last value, if it can be followed from one to the other."""
    check_model(model)
    check_name(model, parameter)
    if parameter not in flattened(model):
        inner = [name for name in flattened(model) if name.startswith(f"{parameter}.")]
        raise ValueError(f"{parameter} holds several numbers. Follow one of {', '.join(inner)}")
    declared, value = flattened(model)[parameter]
    if not can_follow(declared, value):
        raise ValueError(
            f"A branch needs a number that can change smoothly, but {parameter} is "
            + ("a whole number" if declared.kind == "count" else f"{value!r:.60}")
        )
    if parameter in _TAKEN:
        raise ValueError(
            f"A branch has a {parameter!r} of its own. Give the parameter another name"
        )
    to = checks.number("to", to)
    try:
        model.replace(**{parameter: to})
    except ValueError as error:
        raise ValueError(f"to is outside the parameter's range: {error}") from None
    if to == value:
        raise ValueError(f"to must differ from the model's own {parameter}, which is {value:g}")
    return float(value), to


def can_follow(declared: Declaration, value: object) -> bool:
    """Whether a parameter is one number that can change smoothly."""
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    return is_number and declared.kind not in ("count", "choice")


def _row(point: Solution, kind: str) -> _Row:
    if not point.frame.is_formation(1e-6):
        raise Stuck("the model's rates differ too much for the formation beyond to be found")
    point.frame.check_time()
    rate = point.spectrum.growth_rate
    # At a bifurcation the rate is zero, and the sign that is computed is only that of its error.
    stable = rate < 0 and kind in ("", "switch")
    return _Row(point.share, point.state, point.frame.angular_velocity, rate, stable, kind)


def _dataset(model: Model, name: str, ends: tuple[float, float], rows: list[_Row]) -> xr.Dataset:
    shares, states, turning, rates, stable, kinds = zip(*rows, strict=True)
    arrays = {
        "position": np.array([state.position for state in states]),
        "velocity": np.array([state.velocity for state in states]),
    } | {key: np.array([state[key] for state in states]) for key in states[0].variables}
    optional: dict[str, Any] = {"box": model.box, "length_unit": model.length_unit}
    optional |= {"time_unit": model.time_unit, "moving_frame": int(model.moving_frame)}
    attrs = {"model": type(model).__name__, "parameters": parameters_text(model), "followed": name}
    attrs |= {key: value for key, value in optional.items() if value}
    branch = dataset.dataset(np.arange(len(rows)), arrays, attrs, {}).rename(time="step")
    own = {
        "angular_velocity": (("step", "space")[: np.ndim(turning)], np.array(turning)),
        "growth_rate": ("step", np.array(rates)),
        "stable": ("step", np.array(stable)),
        "bifurcation": ("step", np.array(kinds)),
    }
    values = (1 - np.array(shares)) * ends[0] + np.array(shares) * ends[1]
    unit = flattened(model)[name][0].unit
    coordinate = "step", values, {"units": unit} if unit else {}
    return branch.assign(own).assign_coords({name: coordinate, "time": float(states[0].time)})
