"""The rate at which a small disturbance grows, from two runs that have the same noise."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from swarmlab.core import checks
from swarmlab.core.box import shortest, wrapped
from swarmlab.core.dataset import UNWRAPPED
from swarmlab.core.model import FirstOrder, Model
from swarmlab.core.state import State, unchecked
from swarmlab.measure.estimates import Estimate, estimate
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation import output
from swarmlab.simulation.arguments import outside_transformations
from swarmlab.simulation.frames import Batch
from swarmlab.simulation.options import RunOptions, Start
from swarmlab.simulation.setup import Simulation, set_up
from swarmlab.system.spelling import suggesting

Arrays = dict[str, np.ndarray]  # a state's position, velocity and variables, by name
_SHARE = 0.03  # of the spacing: the usual distance between the two runs
_FINEST = 1e-7  # of a value: the least typical size, which keeps a disturbance above rounding
_BLOCKS = 10  # the first lets the group settle, and the second lets the disturbance find its form


@suggesting
@outside_transformations
def lyapunov(
    model: Model,
    start: Start = None,
    size: int | None = None,
    duration: float = 100,
    distance: float | None = None,
    seed: int = 0,
    *,
    dimension: int | None = None,
    dt: float | None = None,
    graph: Graph | None = None,
) -> Estimate:
    """Estimate the largest Lyapunov exponent: the rate at which a small disturbance grows.

    It follows a run and a disturbed twin, which has the same noise and is brought back to the same
    distance every so often. So it sees an animal cross the edge of a zone, as no derivative does.
    The motion is chaotic if the whole interval is above zero. A group that can be shifted never
    forgets a shift, so its exponent is at least zero.

    Args:
        model: any model.
        start, size, seed, dimension, dt, graph: as in `simulate`.
        duration: how long to run, for at least 100 steps. The first fifth is not counted.
        distance: the root of the sum of all the animals' squared displacements. Velocities and
            variables count too, each in proportion to its typical size. By default it is 3% of
            the mean distance to the nearest other animal.

    Returns:
        An `Estimate` of the rate, per unit of the model's time, with its 95% interval.

    Example:
        >>> sl.lyapunov(sl.models.Vicsek(speed=0.3), size=100, duration=500).above(0)
        True
    """
    options = RunOptions(start, size, dimension, duration, dt, seed=seed, graph=graph)
    simulation = set_up(model, options)
    if distance is not None:
        distance = checks.number("distance", distance, above=0)
    if simulation.steps < 100:
        raise ValueError(f"duration must be at least 100 steps, which is {100 * simulation.dt:g}")
    block = simulation.steps // _BLOCKS
    settling = _frames(
        simulation, simulation.start, np.unique(np.linspace(0, block, 21, dtype=int))
    )
    ruler = _ruler(simulation, settling.arrays, distance)
    state = _last(simulation, simulation.start, settling)
    twin = ruler.disturbed(state, np.random.default_rng(seed))

    rates, longest = [], max(block // 20, 1)
    for _ in range(_BLOCKS - 1):
        state, twin, growth, longest = _through_block(
            simulation, ruler, state, twin, block, longest
        )
        if growth == -math.inf:  # the two runs have become one
            return Estimate(growth, growth, growth)
        rates.append(growth / (block * simulation.dt))
    value, low, high = estimate(rates[1:])
    # Two regular runs may drift apart in proportion to time, which is no exponential growth.
    drift = math.log(_BLOCKS - 1) / (len(rates[1:]) * block * simulation.dt)
    return Estimate(value, low - drift, high + drift)


class _Ruler(NamedTuple):
    """Measures the gap between two states, as a multiple of the distance that they are to keep.

    Attributes:
        units: for each array that counts, the difference which makes that distance alone.
        ranges: for each variable among them, the range of its values.
    """

    model: Model
    units: dict[str, float]
    ranges: dict[str, float]

    def difference(self, state: State, twin: State) -> Arrays:
        """The twin's floats less the state's, for the animals that are present in both."""
        own, other, both = _arrays(state), _arrays(twin), state.present & twin.present
        gaps = {k: (both * (other[k] - v).T).T for k, v in own.items() if v.dtype == float}
        return gaps | {"position": shortest(gaps["position"], self.model.box)}

    def length(self, difference: Arrays) -> float:
        """The size of a difference."""
        return math.hypot(*(np.linalg.norm(difference[k]) / u for k, u in self.units.items()))

    def straddles(self, difference: Arrays) -> bool:
        """Whether a variable has jumped in one run and not yet in the other, as an angle may."""
        return any(abs(difference[name]).max() > span / 2 for name, span in self.ranges.items())

    def twin(self, state: State, difference: Arrays) -> State:
        """The state that is one distance away, in the direction of a difference."""
        length, arrays = self.length(difference), _arrays(state)
        arrays |= {name: arrays[name] + change / length for name, change in difference.items()}
        position = wrapped(arrays.pop("position"), self.model.box)
        return unchecked(position, arrays.pop("velocity"), state.time, arrays)

    def disturbed(self, state: State, rng: np.random.Generator) -> State:
        """A twin in a random direction."""
        arrays = _arrays(state)
        drawn = {k: unit * rng.normal(size=arrays[k].shape) for k, unit in self.units.items()}
        return self.twin(state, {k: (state.present * v.T).T for k, v in drawn.items()})


def _ruler(simulation: Simulation, frames: Arrays, distance: float | None) -> _Ruler:
    """One for the sizes that a run has shown in some frames."""
    position = frames["position"]
    # A group may have shrunk to a point, and a lone animal has only its own path.
    spacing = max(_spacing(position[-1]), 1e-3 * _spacing(position[0]))
    spacing = spacing or _SHARE * float(np.nanmax(np.nanstd(position, axis=0))) or 1.0
    largest = np.nanmax(abs(position))
    if distance is not None and distance < 1e-13 * largest:
        raise ValueError(f"distance must be over {1e-13 * largest:.0e}, or rounding would hide it")
    spacing = max(spacing, _FINEST * largest)
    sizes, ranges = {"position": spacing}, {}
    if not isinstance(simulation.model, FirstOrder):
        speed = np.nanmean(frames["velocity"] ** 2) ** 0.5
        sizes["velocity"] = max(speed, spacing / simulation.duration)
    for name in simulation.start.variables.keys() - {UNWRAPPED}:
        values = frames[name]
        if values.dtype == float and (np.ptp(values, axis=0) > 0).any():  # unlike a fixed trait
            least = _FINEST * np.nanmax(abs(values))
            ranges[name] = max(np.nanmax(values) - np.nanmin(values), least)
            sizes[name] = max(np.nanmax(np.nanstd(values, axis=0)), least)
    share = _SHARE if distance is None else distance / spacing
    return _Ruler(simulation.model, {k: share * sizes[k] for k in sorted(sizes)}, ranges)


def _spacing(position: np.ndarray) -> float:
    seen = position[np.isfinite(position).all(axis=1)]
    return float(KDTree(seen).query(seen, [2])[0].mean()) if len(seen) > 1 else 0.0


def _through_block(
    simulation: Simulation, ruler: _Ruler, state: State, twin: State, block: int, steps: int
) -> tuple[State, State, float, int]:
    """The two states a `block` of steps later, the logarithm of their gap's growth, and `steps`.

    That is the number of steps between rescalings. It is cut where the gap changes quickly.
    """
    growth, left, waited = 0.0, block, 0
    while left:
        count = min(steps, left)
        after, other = _side_by_side(simulation, state, twin, count)
        difference = ruler.difference(after, other)
        length = ruler.length(difference)
        if ruler.straddles(difference) and waited < 3 and count < left:
            state, twin, left, waited = after, other, left - count, waited + 1
        elif not 0.2 < length < 5 and count > 1 and not waited:
            steps = count // 2
        elif not length:
            return after, other, -math.inf, steps
        else:
            state, twin, left, waited = after, ruler.twin(after, difference), left - count, 0
            growth += math.log(length)
            if 0.7 < length < 1.4:
                steps = min(2 * steps, max(block // 20, 1))
    return state, twin, growth, steps


def _side_by_side(
    simulation: Simulation, state: State, twin: State, steps: int
) -> tuple[State, State]:
    """Both runs must cut their steps alike, or their errors and their noise would differ."""
    stop = np.array([steps])
    frames = _frames(simulation, state, stop)
    pieces = 1
    if frames.further_tries:
        pieces = 2 ** min(math.ceil(math.log2(1 + frames.further_tries / steps)), 11)
        frames = _frames(simulation, state, stop, pieces)
    return _last(simulation, state, frames), _last(
        simulation, twin, _frames(simulation, twin, stop, pieces)
    )


def _frames(simulation: Simulation, start: State, stops: np.ndarray, pieces: int = 0) -> Batch:
    steps, method = int(stops[-1]), simulation.method._replace(pieces=pieces)
    part = simulation._replace(start=start, steps=steps, duration=steps * simulation.dt)
    frames = output.collected(part._replace(method=method), stops)
    if frames.ended:
        elapsed = start.time - simulation.start.time + frames.step[-1] * simulation.dt
        raise ValueError(
            f"The event {frames.ended!r} ends the run after a time of {elapsed:g}, and a rate "
            "needs a run that goes on. Use a shorter duration."
        )
    return frames


def _last(simulation: Simulation, start: State, frames: Batch) -> State:
    last = {name: values[-1] for name, values in frames.arrays.items()}
    position, velocity = last["position"], last.get("last_velocity", last["velocity"])
    time = start.time + float(frames.step[-1]) * simulation.dt
    variables = {name: last[name] for name in start.variables}
    return unchecked(np.nan_to_num(position), np.nan_to_num(velocity), time, variables)


def _arrays(state: State) -> Arrays:
    return {"position": state.position, "velocity": state.velocity} | state.variables
