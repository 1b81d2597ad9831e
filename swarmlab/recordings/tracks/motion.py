"""From positions with gaps to metres and velocities, and the cleaning that a user can ask for."""

import numpy as np
import pandas as pd

from swarmlab.core.box import Box, shortest, wrapped
from swarmlab.measure.frames import length

_EARTH_RADIUS = 6_371_008.8  # the mean, in metres
_JUMP = 20  # times the usual step


def metres(position: np.ndarray) -> tuple[np.ndarray, dict[str, float]]:
    """Longitude and latitude as east and north of their middle: an azimuthal equidistant map."""
    if (np.abs(position[..., :2]) > [360, 90]).any():
        raise ValueError(
            "Longitudes must be within ±360 and latitudes within ±90. If those columns are not in "
            "degrees, name them in columns={'x': ..., 'y': ...}."
        )
    longitude, latitude = np.radians(position[..., 0]), np.radians(position[..., 1])
    known = longitude[~np.isnan(longitude)]
    east = np.arctan2(np.median(np.sin(known)), np.median(np.cos(known)))  # safe at the date line
    north = np.nanmedian(latitude)
    outward, upward = np.cos(latitude) * np.cos(longitude - east), np.sin(latitude)
    x, y = (
        np.cos(latitude) * np.sin(longitude - east),
        np.cos(north) * upward - np.sin(north) * outward,
    )
    angle = np.arctan2(np.hypot(x, y), np.sin(north) * upward + np.cos(north) * outward)
    result = position.copy()
    result[..., :2] = (
        np.stack([x, y], axis=-1) * (_EARTH_RADIUS / np.sinc(angle / np.pi))[..., None]
    )
    return result, {"origin_longitude": np.degrees(east), "origin_latitude": np.degrees(north)}


def into_box(path: np.ndarray, box: Box, corner: np.ndarray) -> np.ndarray:
    """Positions brought into the box that has its lowest corner there."""
    return np.where(np.isnan(path), np.nan, corner + wrapped(path - corner, box))


def interpolated(position: np.ndarray, longest: int) -> np.ndarray:
    """Bridge by straight lines the gaps of at most `longest` frames."""
    table = pd.DataFrame(position.reshape(len(position), -1))
    seen = table * 0 + np.arange(len(table))[:, None]
    short = seen.bfill() - seen.ffill() <= longest + 1
    return table.interpolate().where(short).to_numpy().reshape(position.shape)


def smoothed(position: np.ndarray, window: int) -> np.ndarray:
    """A centred running mean, which narrows at gaps and ends so as never to reach across one."""
    # Summing the offsets from the middle frame leaves an animal at rest exactly where it is.
    total, count = np.zeros_like(position), np.ones((*position.shape[:2], 1))
    whole = ~np.isnan(position[..., :1])
    for k in range(1, min(window // 2, (len(position) - 1) // 2) + 1):
        pair = np.full_like(position, np.nan)
        pair[k:-k] = position[: -2 * k] + position[2 * k :] - 2 * position[k:-k]
        whole &= ~np.isnan(pair[..., :1])
        total, count = total + np.where(whole, pair, 0), count + 2 * whole
    return position + total / count


def velocities(
    position: np.ndarray, step: float | np.ndarray, box: Box
) -> tuple[np.ndarray, np.ndarray]:
    """Central differences, one-sided beside a gap and NaN between two; and each step's speed."""
    steps = np.empty((len(position) + 1, *position.shape[1:]))
    steps[[0, -1]] = np.nan
    np.subtract(position[1:], position[:-1], out=steps[1:-1])
    steps = shortest(steps, box)
    steps[1:-1] /= step
    velocity = np.fmin(steps[:-1], steps[1:])  # these two take whichever side is known
    velocity += np.fmax(steps[:-1], steps[1:])
    velocity /= 2
    return velocity, length(steps[:-1])


def at_ticks(position: np.ndarray, late: np.ndarray, step: float, box: Box) -> np.ndarray | None:
    """Where the animals were at the ticks, if they were really seen so much later, or else None.

    Uneven times may be true, or only rounded. The true clock is the one that gives smoother motion.
    """
    intervals = step + np.diff(late, axis=0)[..., None]
    moves = shortest(np.diff(position, axis=0), box)
    even, uneven = (np.nansum(length(np.diff(moves / dt, axis=0))) for dt in (step, intervals))
    if not uneven < 0.5 * even:
        return None
    moved = position - np.nan_to_num(velocities(position, intervals, box)[0]) * late[..., None]
    if box is None:
        return moved
    return into_box(moved, box, np.minimum(np.nanmin(position, axis=(0, 1)), 0))


def jumps(speed: np.ndarray) -> np.ndarray:
    """Rows (frame, individual) of the steps that are far faster than most, the fastest first."""
    moving = speed[speed > 0]
    if not moving.size:
        return np.zeros((0, 2), int)
    usual = np.quantile(moving[:: len(moving) // 99_991 + 1], 0.9 if len(moving) > 100 else 0.5)
    found = np.argwhere(speed > _JUMP * usual)
    return found[np.argsort(-speed[tuple(found.T)], kind="stable")]
