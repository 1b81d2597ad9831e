"""Cutting a recording into windows: a state to start from, and where each animal was later."""

import dataclasses
import math

import numpy as np
import pandas as pd

from swarmlab.core import checks
from swarmlab.core.box import shortest
from swarmlab.measure.frames import Frames

BLOCKS = 16  # of consecutive frames, taken to be independent of each other
FEWEST_BLOCKS = 4
MOST_WINDOWS = 1000
_OVERLAP = 4  # windows that cover each frame. More would cost time and tell little.


@dataclasses.dataclass(frozen=True)
class Windows:
    """A window's *origin* is the last frame that a forecast may see.

    Attributes:
        track: positions over (frame, individual, space), which do not wrap round a periodic box.
        breaks: for each frame and animal, how many jumps it has made so far.
        ahead: the frames from an origin to the forecast.
        back: the frames before an origin that the start is estimated from.
        lead: the frames from the start of the run to the origin.
        boundary: the first of the held-out frames.
    """

    track: np.ndarray
    breaks: np.ndarray
    ahead: int
    back: int
    lead: float
    boundary: int

    @property
    def span(self) -> float:
        """The length of a run, in frames."""
        return self.lead + self.ahead

    def training(self, most: int = MOST_WINDOWS) -> np.ndarray:
        """The origins of windows that end before the held-out frames."""
        last = self.boundary - 1 - self.ahead
        stride = max(self.ahead // _OVERLAP, math.ceil((last + 1 - self.back) / most), 1)
        return np.arange(last, self.back - 1, -stride)[::-1]

    def testing(self, most: int = MOST_WINDOWS) -> np.ndarray:
        """The origins of windows in the held-out frames."""
        origins = np.arange(self.boundary, len(self.track) - self.ahead)
        return origins[:: math.ceil(len(origins) / most)]

    def usable(self, origins: np.ndarray) -> np.ndarray:
        """Those of the windows in which some animal can be followed from start to end."""
        kept = origins[~np.isnan(self.at(origins)[2]).all(axis=(1, 2))]
        held_out = origins[0] >= self.boundary
        if not len(kept) or not (held_out or len(self.blocks(kept)) >= FEWEST_BLOCKS):
            raise ValueError(
                f"Too few animals are seen for {self.ahead:,} frames running in the "
                f"{'held-out' if held_out else 'training'} frames. Shorten the horizon, or leave "
                "out the frames in which nobody is seen."
            )
        return kept

    def blocks(self, origins: np.ndarray) -> np.ndarray:
        """The first window of each block of time. A block is at least as long as a window."""
        count = min(BLOCKS, (np.ptp(origins) + self.ahead) // self.ahead, len(origins))
        return np.arange(count) * len(origins) // count

    def at(self, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each window's position and velocity at its start, and mean velocity until its end.

        The start lies on the line that fits the last frames best. Velocities are per frame. An
        animal that is unseen, or jumps, has NaN for what that spoils.
        """
        past = self.track[origins[:, None] + np.arange(-self.back, 1)]
        seen, time = ~np.isnan(past), (np.arange(-self.back, 1) + self.lead)[:, None, None]
        past, count = np.nan_to_num(past), seen.sum(axis=1)
        whole = self.breaks[origins] == self.breaks[origins - self.back]
        usable = whole[..., None] & (count > max(self.back / 2, 1))
        count = np.where(usable, count, np.nan)
        middle, centre = (seen * time).sum(axis=1) / count, past.sum(axis=1) / count
        offset = seen * (time - middle[:, None])
        velocity = (offset * past).sum(axis=1) / (offset**2).sum(axis=1)
        position = centre - velocity * middle
        return position, velocity, (self.end(origins) - position) / self.span

    def end(self, origins: np.ndarray) -> np.ndarray:
        """Each animal's position at the end of each window, or NaN if it has jumped."""
        ends = origins + self.ahead
        whole = self.breaks[ends] == self.breaks[origins]
        return np.where(whole[..., None], self.track[ends], np.nan)


def frame_interval(frames: Frames, least: int) -> float:
    """The usual time between a recording's frames."""
    if (count := len(frames.position)) < least:
        raise ValueError(f"tracks must have at least {least} frames, but has {count}")
    steps = np.diff(frames.run["time"])
    return checks.number("the time between frames", np.median(steps), above=0)


def cut(frames: Frames, horizon: float, held_out: float, lead: int | None = None) -> Windows:
    """The windows of a recording. Every threshold is set by the training frames alone.

    Args:
        lead: for a map, how many frames before the origin it starts, with the last step's velocity.
            By default a run starts in the middle of as many frames as the tracking noise calls for.
    """
    interval, total = frame_interval(frames, 20), len(frames.position)
    unit = frames.run.attrs.get("time_unit", "")
    frame = (
        f"{interval:.4g} {unit}".strip()
        if unit != "frames"
        else f"{interval:g}, as time is in frames"
    )
    if checks.number("horizon", horizon, above=0) < interval * (1 - 1e-3):
        raise ValueError(f"horizon {horizon:g} is shorter than one frame, which lasts {frame}")
    ahead, boundary = round(horizon / interval), round(total * (1 - held_out))
    if ahead >= total - boundary:
        raise ValueError(
            f"horizon {horizon:g} is {ahead:,} frames, and must be shorter than the held-out part, "
            f"which is {total - boundary:,} frames. One frame lasts {frame}. Shorten the horizon, "
            "raise held_out, or give more frames."
        )
    if boundary < (needed := max(FEWEST_BLOCKS * (ahead + 1) + ahead // 2, 16)):
        raise ValueError(
            f"There are too few frames: a horizon of {ahead:,} needs {needed:,} besides those held "
            f"out, and there are {boundary:,}. Shorten the horizon, or give more frames."
        )
    track = frames.position
    if frames.box is not None:
        held = _by_column(track).ffill().bfill().to_numpy().reshape(track.shape)
        moves = shortest(np.diff(held, axis=0, prepend=held[:1]), frames.box)
        track = np.where(np.isnan(track), np.nan, held[0] + moves.cumsum(axis=0))
    steps = np.diff(track[:boundary], axis=0)
    if np.isnan(np.diff(steps, axis=0)).all():
        raise ValueError("No animal is seen in three frames running, before those held out")
    if not np.nan_to_num(steps).any():
        raise ValueError("The animals never move, before the frames that are held out")
    limit = _jump_limit(steps)
    jumps = np.concatenate([_jumps(track[:boundary], limit), _jumps(track, limit)[boundary:]])
    jumps[1:] |= ~np.isclose(np.diff(frames.run["time"]), interval, rtol=1e-3, atol=0)[:, None]
    back = 1
    if lead is None:
        back = _frames_to_average(np.where(jumps[1:boundary, :, None], np.nan, steps), ahead)
    breaks = jumps.cumsum(axis=0, dtype=np.int32)
    return Windows(track, breaks, ahead, back, back / 2 if lead is None else lead, boundary)


def _by_column(track: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(track.reshape(len(track), -1))


def _jump_limit(steps: np.ndarray) -> float:
    """A change of step that no animal makes: over a reversal at speed, and far over the usual."""
    lengths, changes = (np.linalg.norm(v, axis=-1) for v in (steps, np.diff(steps, axis=0)))
    changes = changes[(lengths[1:] > 0) & (changes >= 0)]  # of animals that move, and are seen
    fast, sharp = np.quantile(lengths[lengths > 0], 0.9), np.quantile(np.append(changes, 0), 0.9)
    return max(2.1 * fast, 5 * sharp)


def _jumps(track: np.ndarray, limit: float) -> np.ndarray:
    """Whether each animal reaches each frame by a jump, as when a tracker swaps two identities.

    A gap is bridged by a line, so a swap that hides in it shows as a change of step at its ends.
    """
    bridged = _by_column(track).interpolate(limit_area="inside").to_numpy().reshape(track.shape)
    sudden = np.linalg.norm(np.diff(bridged, 2, axis=0), axis=-1) > limit
    jumps = np.zeros(track.shape[:2], bool)
    jumps[1:-1] |= sudden  # either of the two steps may be at fault
    jumps[2:] |= sudden
    return jumps


def _frames_to_average(steps: np.ndarray, ahead: int) -> int:
    """Enough that tracking noise is under a tenth of how much a velocity changes in a window."""
    change = np.diff(steps, axis=0)
    lag0, lag1, variation = (
        np.nansum(v) / max(np.isfinite(v).sum(), 1)
        for v in (change**2, change[1:] * change[:-1], (steps[ahead:] - steps[:-ahead]) ** 2)
    )
    # Noise of variance 1 gives the changes of step the autocovariances 6 and −4. Random
    # accelerations add to them in the ratio 4 to 1, and so drop out of this sum.
    noise = max(lag0 - 4 * lag1, 0) / 22
    back = 1
    while back < ahead // 2 and (
        12 * noise / (back * (back + 1) * (back + 2)) > (variation - 4 * noise) / 100
    ):
        back += 1
    return back
