"""A recording laid out as cases for a model: states, and the velocities that came next."""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array

from swarmlab.core import checks, dataset
from swarmlab.core.box import shortest, wrapped
from swarmlab.core.links import Links
from swarmlab.core.model import Continuous, Discrete, FirstOrder, Model, SecondOrder
from swarmlab.core.rule import only_searches
from swarmlab.core.state import MissingVariable, State, unchecked
from swarmlab.measure.frames import Frames, direction, mean
from swarmlab.recordings.fit.windows import cut, frame_interval
from swarmlab.simulation import rules
from swarmlab.simulation.arguments import checked_state
from swarmlab.simulation.audit import step_signature
from swarmlab.simulation.compiling.program import compiled
from swarmlab.simulation.integrators import Method
from swarmlab.simulation.step import StepInputs, step
from swarmlab.system import machine

_DRAWS = 4  # of a model's noise, averaged into each prediction


@dataclasses.dataclass(frozen=True)
class Scheme:
    """How a prediction is made. Each different scheme compiles anew."""

    method: Method
    steps: int = 1  # from one frame to the next, or through a window
    draws: int = 1
    midpoint: bool = False  # whether the velocity given is that of half a frame earlier
    displacement: bool = True  # whether to predict the mean velocity to the next frame, or the last
    relative: bool = False  # whether the model gives velocities relative to the group's
    window: bool = False  # whether a case is a whole run, whose outcome is the mean velocity


class Cases(NamedTuple):
    """Frame by frame, a state and the velocity that came next. Absent animals hold zeros."""

    time: np.ndarray
    position: np.ndarray
    velocity: np.ndarray
    outcome: np.ndarray
    present: np.ndarray
    missing: np.ndarray  # whose position or velocity was not seen
    known: np.ndarray  # whose velocity and outcome were both seen
    variables: dict[str, np.ndarray]
    links: rules.LinksByRule

    def part(self, which: slice | int) -> "Cases":
        """Some of the cases, or a single one."""
        return jax.tree.map(lambda array: array[which], self)

    def state(self) -> State:
        """The state of a single case."""
        variables = self.variables | {"present": self.present}
        return unchecked(self.position, self.velocity, self.time, variables)


class Observations(NamedTuple):
    """All that a prediction needs but the model."""

    scheme: Scheme
    cases: Cases
    dt: float  # the model's step
    scale: float  # turns a residual into the recording's units: of velocity, or of length
    signature: str  # of the model's step

    def only(self, frames: np.ndarray) -> "Observations":
        """With only these frames to predict. The others stay, so that nothing compiles anew."""
        return self._replace(cases=self.cases._replace(known=self.cases.known & frames[:, None]))


def model_interval(model: Model, tracks: xr.Dataset, interval: float) -> float:
    """The model's time between frames. A map with a fixed step takes one step to a frame."""
    fixed_step = isinstance(model, Discrete) and not model.any_dt
    return model.usual_dt if fixed_step and "model" not in tracks.attrs else interval


class Source:
    """A recording, and how a model is to predict it. A tracker's velocities are never used."""

    def __init__(
        self, model: Model, tracks: xr.Dataset, dt: float | None, method: str | None, heading: str
    ) -> None:
        frames = Frames(tracks, predators=True)
        self.model, self.frames = model, frames
        if frames.box != model.box:
            raise ValueError(
                f"The model's box is {model.box}, but the tracks' is {frames.box}. Use "
                f"model.replace(box={frames.box}), or tracks.assign_attrs(box=...)."
            )
        attrs, self.time = frames.run.attrs, frames.run["time"].values
        self.interval = frame_interval(frames, 20)
        self.span = model_interval(model, frames.run, self.interval)  # a frame, in the model's time
        scheme = _scheme(model, attrs, self.span, dt, method)
        self.moves = shortest(np.diff(frames.position, axis=0), frames.box) / self.span
        self.moves[~np.isclose(np.diff(self.time), self.interval, rtol=1e-3, atol=0)] = np.nan
        sample = _sample(frames.position[1:-1], self.moves[:-1])
        state, self.variables, self.signature = _with_variables(model, sample, frames.run)
        inspect = compiled(_kind_of_step, (model, scheme.method), self.signature, optimise=False)
        links = rules.all_links(model, state, {})
        moves_first, random = inspect(state, links, self.span / scheme.steps)
        has_inertia = not isinstance(model, FirstOrder)
        self.moves_first = has_inertia and bool(moves_first)
        # A simulated run's velocities are those of its states, so they may be used.
        is_a_run = "model" in attrs and "velocity" in frames.run
        self.measured = has_inertia and is_a_run and _follows(self.moves, frames.velocity)
        self.turned = checks.choice("heading", heading, ["x", "group"]) == "group"
        vectors = [name for name in self.variables if "space" in frames.run[name].dims]
        if self.turned and vectors:
            raise ValueError(f"heading='group' cannot turn the variable {vectors[0]!r}")
        self.scheme = dataclasses.replace(
            scheme, draws=_DRAWS if random else 1, relative=self.turned and model.moving_frame
        )

    def frame_by_frame(self) -> Observations:
        """A case for each frame, whose outcome is the next velocity."""
        position, time, during = self.frames.position, self.time, slice(1, -1)
        velocity, outcome = self.moves[:-1], self.moves[1:]
        scheme = dataclasses.replace(self.scheme, displacement=False)
        if self.measured:
            velocity = self.frames.velocity[1:-1]
            outcome = np.where(np.isnan(outcome), np.nan, self.frames.velocity[2:])
        elif self.moves_first:
            during, time = slice(-2), time - self.interval
        else:
            scheme = dataclasses.replace(self.scheme, midpoint=isinstance(self.model, SecondOrder))
        cases = self._cases(time[1:-1], during, position[during], velocity, outcome)
        ratio = self.span / self.interval
        return Observations(scheme, cases, self.span / scheme.steps, ratio, self.signature)

    def by_windows(
        self, horizon: float, held_out: float
    ) -> tuple[Observations, Observations, np.ndarray]:
        """The windows to fit, those to test on, and the first window of each block of time."""
        lead = None
        if self.measured or isinstance(self.model, Discrete):
            lead = int(self.moves_first and not self.measured)
        windows = cut(self.frames, horizon, held_out, lead)
        steps = math.ceil(windows.span * self.scheme.steps)
        scheme = dataclasses.replace(self.scheme, steps=steps, window=True)

        def observations(origins: np.ndarray) -> Observations:
            position, velocity, outcome = windows.at(origins)
            velocity = self.frames.velocity[origins] if self.measured else velocity / self.span
            if self.measured:
                position = windows.track[origins]
                outcome = (windows.end(origins) - position) / windows.span
            time = self.time[origins] - windows.lead * self.interval
            starts = origins - int(windows.lead)
            cases = self._cases(time, starts, position, velocity, outcome / self.span)
            duration = windows.span * self.span
            return Observations(scheme, cases, duration / steps, duration, self.signature)

        training, testing = windows.usable(windows.training()), windows.usable(windows.testing())
        return observations(training), observations(testing), windows.blocks(training)

    def _cases(self, time: np.ndarray, starts: slice | np.ndarray, *arrays: np.ndarray) -> Cases:
        if self.turned:
            arrays = tuple(_turned_to_x(self.model, mean(direction(arrays[1]), 1), *arrays))
        variables = {name: values[starts] for name, values in self.variables.items()}
        return cases(self.model, time * self.span / self.interval, variables, *arrays)


def _scheme(model: Model, attrs: dict, span: float, dt: float | None, method: str | None) -> Scheme:
    """A simulation's own step and method, and otherwise one step to a frame, in pieces."""
    if isinstance(model, Continuous):
        used = attrs.get("method") if attrs.get("method") in ("euler", "rk4") else None
        method = checks.choice("method", method or used or model.usual_method, ["euler", "rk4"])
    else:
        method = checks.choice("method for a discrete model", method or "map", ["map"])
    had_whole_steps = "dt" in attrs and "subdivided" not in attrs
    subdivides = dt is None and isinstance(model, Continuous) and not had_whole_steps
    if dt is None:
        dt = model.usual_dt if attrs.get("method") == "dopri5" else attrs.get("dt", span)
    if isinstance(model, Discrete) and not model.any_dt:
        dt = model.usual_dt
        if round(span / dt, 6) % 1 or round(span / dt) < 1:
            raise ValueError(
                f"The time between frames, {span:g}, must be a whole number of the map's steps of "
                f"{dt:g}. Put the tracks into the map's time with sl.rescale(tracks, time=...)."
            )
    steps = math.ceil(span / checks.number("dt", dt, above=0) - 1e-6)
    steps = checks.count("steps to a frame", max(steps, 1), at_most=10**4)
    return Scheme(Method(str(method), subdivides), steps)


def _follows(moves: np.ndarray, velocity: np.ndarray) -> bool:
    """Whether a run's positions still follow from its velocities. With noise added, they do not.

    A mean velocity between two frames differs from those at the frames by about as much as these
    differ from each other.
    """
    misfit = np.linalg.norm(moves - (velocity[1:] + velocity[:-1]) / 2, axis=-1)
    change = np.linalg.norm(np.diff(velocity, axis=0), axis=-1)
    known = np.isfinite(misfit)
    allowed = change + 1e-6 * np.linalg.norm(velocity[1:], axis=-1)
    return bool(not known.any() or np.median(misfit[known]) <= np.median(allowed[known]))


def _sample(position: np.ndarray, velocity: np.ndarray) -> State:
    """A state of the recording's shape and scale, with no gaps and no ties."""
    rng, shape = np.random.default_rng(0), position.shape[1:]
    if np.isnan(velocity).all():
        raise ValueError("No animal is seen in two frames running, so there is nothing to predict")
    spread, speed = np.nanstd(position) or 1.0, np.nanstd(velocity) or 1.0
    return State(spread * rng.normal(size=shape), speed * rng.normal(size=shape))


def _with_variables(
    model: Model, sample: State, tracks: xr.Dataset
) -> tuple[State, dict[str, np.ndarray], str]:
    """A sample with the variables that the model uses, their values in time, and its signature."""
    names = [name for name in dataset.recorded(tracks) if name != dataset.UNWRAPPED]
    while True:
        variables = {name: _over_time(tracks, name) for name in names if name != "present"}
        typical = {name: np.nan_to_num(values[0]) for name, values in variables.items()}
        if "present" in names:  # which gaps, or a `where`, may have changed
            variables["present"] = ~np.isnan(Frames(tracks, True).position[..., 0])
            typical["present"] = np.ones(sample.size, bool)
        state = State(sample.position, sample.velocity, variables=typical)
        state = checked_state(model, state, "tracks")
        try:
            return state, variables, step_signature(model, state, {}, derivative=True)
        except MissingVariable as missing:
            if missing.name not in tracks.variables and missing.name != "present":
                raise ValueError(
                    f"{type(model).__name__} uses the variable {missing.name!r}, which the tracks "
                    f"lack. Add it for each individual, as in tracks.assign({missing.name}=...)."
                ) from None
            names.append(missing.name)


def _over_time(run: xr.Dataset, name: str) -> np.ndarray:
    """A dataset's values for each animal over (time, individual, ...), even if constant in time."""
    if "individual" not in run[name].dims:
        raise ValueError(
            f"{name} must have a value for each individual, but is over {run[name].dims}"
        )
    values = (
        run[name] if "time" in run[name].dims else run[name].expand_dims(time=run.sizes["time"])
    )
    return values.transpose("time", "individual", ...).values


def _kind_of_step(
    given: tuple[Model, Method], state: State, links: rules.LinksByRule, dt: Array
) -> tuple[Array, Array]:
    """Whether a step moves along the old velocity and then turns, and whether it is random."""
    model, method = given
    first, second = (StepInputs(model, method, links, dt, jax.random.key(k)) for k in (0, 1))
    one, other = step(first, state), step(second, state)
    reverse = unchecked(state.position, -state.velocity, state.time, state.variables)
    back = step(first, reverse)
    there, returned = (shortest(s.position - state.position, model.box) for s in (one, back))
    length = jnp.abs(there).max()
    turned = jnp.abs(shortest(there - dt * one.velocity, model.box)).max() < 1e-6 * length
    opposite = jnp.abs(shortest(there + returned, model.box)).max() < 1e-9 * length
    is_random = (one.velocity != other.velocity) | (one.position != other.position)
    return opposite & ~turned, is_random.any()


def _turned_to_x(model: Model, ahead: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
    """Each frame turned about the vertical, so that the group heads along +x."""
    if model.box is not None or ahead.shape[1] < 2:
        raise ValueError("heading='group' needs open space, in 2D or 3D")
    turn, results = np.exp(-1j * np.arctan2(ahead[:, 1], ahead[:, 0]))[:, None], []
    for values in arrays:
        flat = (values[..., 0] + 1j * values[..., 1]) * turn
        results.append(np.dstack([flat.real, flat.imag, values[..., 2:]]))
    return results


def cases(
    model: Model | None, time: np.ndarray, variables: dict[str, np.ndarray], *arrays: np.ndarray
) -> Cases:
    """Cases from positions, velocities and outcomes that have NaN for what was not seen.

    With no `model`, they suit one of second order whose rules need no search.
    """
    position, velocity, outcome = arrays
    present = ~np.isnan(
        position[..., 0] + (0 if isinstance(model, FirstOrder) else velocity[..., 0])
    )
    for values in variables.values():  # an animal with an unknown variable counts as absent
        present &= ~np.isnan(values.reshape(*present.shape, -1)).any(axis=-1)
    most = max(present.sum(axis=1).max(), 2)
    if 2 * most < present.shape[1] and not variables:  # many short tracks
        first = np.argsort(~present, axis=1, kind="stable")[:, :most]
        arrays = tuple(np.take_along_axis(values, first[..., None], 1) for values in arrays)
        return cases(model, time, variables, *arrays)
    machine.must_fit(400.0 * present.shape[1] ** 2, "A frame's pairs", "Fit a part of the group.")
    missing = ~present | np.isnan(velocity[..., 0])
    variables = {name: np.where(np.isnan(v), v.dtype.type(0), v) for name, v in variables.items()}
    known = ~missing & ~np.isnan(outcome[..., 0])
    position, velocity, outcome = (np.nan_to_num(a) * present[..., None] for a in arrays)
    result = Cases(time, position, velocity, outcome, present, missing, known, variables, {})
    if model is None:
        return result
    result = result._replace(position=wrapped(position, model.box))
    links = {}
    for name, rule in rules.named(model).items():
        if only_searches(rule):
            lists = [_links(name, model, result.part(k).state()) for k in range(len(time))]
            known = known & np.array([len(one.own) > 0 for one in lists])[:, None]
            longest = max(len(one.own) for one in lists)
            padded = [one.padded(longest) for one in lists]
            links[name] = jax.tree.map(lambda *frames: np.stack(frames), *padded)
    return result._replace(known=known, links=links)


def _links(rule: str, model: Model, state: State) -> Links:
    """The pairs that a search finds among those present: none, if it refuses the frame."""
    nobody, inside = np.zeros(0, int), np.zeros(state.size, bool)
    try:
        links = rules.searcher(model, [rule])(state)[rule]
    except ValueError:
        return Links(nobody, nobody, inside)
    own, mate = links.pairs().T
    return Links(own, mate, inside if links.on_hull is None else links.on_hull)
