"""The periodic box: one side for all axes, or a side for each, where None leaves an axis open."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from swarmlab.core import checks

Box: TypeAlias = float | tuple[float | None, ...] | None


def checked(box: Any, dimension: int | None = None) -> Box:
    """`box` in its normal form. Infinity also marks an open axis, as an array has no None."""
    if not np.iterable(box):
        return box if box is None or checks.traced(box) else checks.number("box", box, above=0)
    if isinstance(box, str) or any(map(np.iterable, box)):
        raise TypeError(f"box must be a number, or a number or None for each axis, but is {box!r}")
    given: Any = [
        checked(side) if checks.traced(side) or side != math.inf else None for side in box
    ]
    if len(given) not in ([dimension] if dimension else [1, 2, 3]):
        axes = dimension or "1 to 3"
        raise ValueError(f"box must have one side for each of the {axes} axes, but is {given}")
    return tuple(given) if any(side is not None for side in given) else None


def sides(box: Box, dimension: int) -> tuple[float | None, ...]:
    """The side along each axis, or None where it is open."""
    return box if isinstance(box, tuple) else (box,) * dimension


def lengths(box: Box, dimension: int) -> np.ndarray:
    """The sides as an array with 0 for an open axis, as SciPy and the search kernels take them."""
    return np.array([side or 0.0 for side in sides(box, dimension)], float)


def smallest_side(box: Box) -> float:
    """The smallest side, or infinity in open space."""
    return min((side for side in sides(box, 1) if side is not None), default=math.inf)


def shortest(offset: Any, box: Box) -> Any:
    """The shortest image of `offset` in the box, for JAX and NumPy arrays alike."""
    if isinstance(box, tuple):
        return _by_axis(shortest, offset, box)
    return offset if box is None else offset - box * (offset * (1 / box)).round()


def unwrapped(position: np.ndarray, box: Box) -> np.ndarray:
    """Paths over (time, individual, space) that go on through the sides of the box.

    An animal takes the shortest way between two sightings, and is NaN where it was not seen.
    """
    steps = np.diff(at_latest_sighting(position, ~np.isnan(position)), axis=0, prepend=np.nan)
    return position + np.nan_to_num(shortest(steps, box) - steps).cumsum(axis=0)


def at_latest_sighting(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Values over (time, individual, space), held through each gap after a sighting."""
    frames = np.where(seen, np.arange(len(seen))[:, None, None], 0)
    return np.take_along_axis(values, np.maximum.accumulate(frames), axis=0)


def displacement(start: Any, end: Any, flights: tuple[Any, ...], box: Box) -> Any:
    """How far each animal went in one step of a model, which may be many times round the box.

    Whole laps leave no trace in `end`, so they are taken from a flight that leads to that place.
    """

    def laps() -> Any:
        result = jnp.zeros_like(start)
        for flight in flights:
            miss = shortest(wrapped(end, box) - start - flight, box)
            leads_there = abs(miss) < 1e-9 * abs(flight)
            result = jnp.where(leads_there, flight - shortest(flight, box), result)
        return result

    fast = jnp.array([(flight != shortest(flight, box)).any() for flight in flights]).any()
    return shortest(end - start, box) + jax.lax.cond(fast, laps, lambda: jnp.zeros_like(start))


def arms(position: np.ndarray, box: Box) -> np.ndarray:
    """The vectors from a small group's centroid to its animals, though a side may cut the group."""
    from_first = shortest(position - position[0], box)
    return from_first - from_first.mean(axis=0)


def wrapped(position: Any, box: Box) -> Any:
    """`position` brought into [0, side), for JAX and NumPy arrays alike."""
    if isinstance(box, tuple):
        return _by_axis(wrapped, position, box)
    if box is None:
        return position
    inside = position - box * (position / box - 0.5).round()  # ten times as fast as %
    # Rounding can overshoot a side, and that point belongs at 0. NumPy and JAX share no `where`.
    return abs(inside * ((inside >= 0) & (inside < box)))


def _by_axis(function: Callable[[Any, Box], Any], vectors: Any, box: tuple) -> Any:
    parts = [function(vectors[..., k], side) for k, side in enumerate(box)]
    return (jnp if any(isinstance(part, jax.Array) for part in parts) else np).stack(parts, axis=-1)
