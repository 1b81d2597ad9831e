"""`learn`: from a recording to a model of it, and a verdict on whether neighbours matter."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from swarmlab.core import checks
from swarmlab.core.walls import Wall
from swarmlab.measure.estimates import Estimate
from swarmlab.measure.frames import Frames
from swarmlab.recordings.fit import observations
from swarmlab.recordings.fit.fit import Fit
from swarmlab.recordings.fit.observations import Cases
from swarmlab.recordings.fit.windows import MOST_WINDOWS, Windows, cut, frame_interval
from swarmlab.recordings.learn import curves, scales, training
from swarmlab.recordings.learn.arena import find_wall
from swarmlab.recordings.learn.learnt import Learnt
from swarmlab.recordings.learn.noise import with_noise
from swarmlab.recordings.learn.rivals import social_gain
from swarmlab.recordings.learn.training import Solution, Unknowns
from swarmlab.system.spelling import suggesting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Pairs of an animal and a mate, over all training windows. Windows overlap only while there are
# fewer than the first number, and skip frames if there would be more than the second.
_ENOUGH_PAIRS, _MOST_PAIRS = 40_000, 300_000
_TOO_FEW = "learn needs at least two animals in one frame, before those held out"
_NO_WALL = (
    "\nNo wall was found. If the animals are in a tank, give it in the recording's coordinates, as "
    "wall=sl.Disc(centre, radius) or wall=sl.Rectangle(centre, sides, angle)."
)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class LearntFit(Fit):
    """What `learn` found. Print it for a summary in words.

    Attributes:
        model: a `Learnt` model in the recording's units.
        estimates: the `noise`, with its 95% interval.
        error: the root mean square distance from the forecast to the animal, on held-out frames.
        straight_error: the same if each animal is taken to keep going straight.
        alone_error: the same for the best model in which it ignores the others.
        social_gain: the share of the error that the neighbours remove, with its 95% interval over
            blocks of time. The rival is the animal alone or, if they predict better, strangers:
            the same neighbours taken from other times.
        responses: each learnt curve, with its 95% band.
    """

    model: Learnt
    alone_error: float
    social_gain: Estimate
    responses: xr.Dataset
    _advice: str = ""

    @property
    def social(self) -> bool:
        """Whether the recording shows that the animals heed each other."""
        return bool(self.social_gain.above(0))

    def plot(self) -> "Figure":
        """Draw the responses with their 95% bands.

        Returns:
            The Matplotlib figure.
        """
        from swarmlab.plot.responses import responses

        return responses(self.responses)

    def __repr__(self) -> str:
        change = Estimate(*(-100 * value for value in self.social_gain))
        words = (
            "improve the forecast" if self.social else "add nothing that this recording can show"
        )
        wall = (
            "no wall" if self.model.wall is None else f"a {type(self.model.wall).__name__.lower()}"
        )
        return (
            f"Learnt, with {wall}: held-out error {self.error:.4g}, against {self.alone_error:.4g} "
            f"for the animal alone and {self.straight_error:.4g} going straight.\n"
            f"The neighbours {words}. Against the better rival, which is the animal alone or among "
            "strangers, they change the error through the whole recording by "
            f"{change.value:+.1f}% (95% interval {change.high:+.1f}% to {change.low:+.1f}%)."
            + self._advice
        )


@suggesting
def learn(
    tracks: xr.Dataset,
    horizon: float,
    *,
    wall: Wall | str | None = "find",
    held_out: float = 0.2,
    seed: int = 0,
) -> LearntFit:
    """Learn how the animals of a recording steer, with no model or scales to start from.

    It finds the responses with which short runs best predict where each animal is one horizon
    later: speed control, the response to a wall, and attraction and alignment against a mate's
    distance and bearing. What is left over sets the noise. It takes up to a few minutes.

    Args:
        tracks: a recording from `read_tracks`, or a run, in 2D or 3D. Only positions are used.
        horizon: how far ahead to predict, in the recording's time: in frames, if it has no frame
            rate. Choose about the time that an animal takes to change course.
        wall: a `Disc` or a `Rectangle`; None for open space; or "find", to look for either.
        held_out: the share of frames, at the end, that is kept for testing.
        seed: for the runs that set the noise, and for choosing the strangers.

    Returns:
        A `LearntFit`, with the model, its errors, its responses and a verdict on the neighbours.
    """
    frames = Frames(tracks, predators=False)
    share = checks.number("held_out", held_out, above=0, at_most=0.9)
    rng = np.random.default_rng(checks.count("seed", seed, at_least=0))
    if frames.position.shape[2] == 1:
        raise ValueError("learn needs tracks in 2D or 3D, but these are in 1D")
    learnt_from = frames.present[: round(len(frames.present) * (1 - share))]
    size = int(learnt_from.sum(axis=1).max(initial=0))
    if size < 2:
        raise ValueError(_TOO_FEW)
    windows, frame = cut(frames, horizon, share), frame_interval(frames, 20)
    span = windows.span * frame
    pairs = size * scales.neighbour_count(size)
    most = np.clip(windows.boundary // windows.ahead, _ENOUGH_PAIRS // pairs, _MOST_PAIRS // pairs)
    most = int(np.clip(most, 16, MOST_WINDOWS))
    origins = windows.usable(windows.training(most))

    def cases(origins: np.ndarray) -> Cases:
        position, velocity, outcome = windows.at(origins)
        arrays = position, velocity / frame, outcome / frame
        return observations.cases(None, np.zeros(len(origins)), {}, *arrays)

    stride = int(np.diff(origins).min())
    later = np.arange(len(windows.track) - windows.ahead - 1, origins[-1], -stride)[::-1]
    overlap = (windows.ahead - 1) // stride
    every = cases(np.r_[origins, later])
    seen, test = every.part(slice(len(origins))), cases(windows.usable(windows.testing(most)))
    if seen.present.sum(axis=1).max() < 2:
        raise ValueError(_TOO_FEW)
    model = scales.blank(frames, seen, _wall(wall, frames, windows, seen), span, frame)

    def solve(start: Learnt, neighbours: int) -> Solution:
        start = start.replace(responses=dataclasses.replace(start.responses, neighbours=neighbours))
        unknowns = Unknowns(start, scales.units(start, span, neighbours > 0), span / training.STEPS)
        return training.solve(unknowns, seen, overlap)

    alone = solve(model, 0)
    social = solve(alone.model, model.responses.neighbours)

    gain = social_gain(alone, social, every, windows.blocks(np.r_[origins, later]), overlap, rng)
    blocks, residuals = windows.blocks(origins), social.unknowns.residuals(social.values, seen)
    values = social.without_each_block(residuals, social.jacobian, blocks, 0)[0]
    model, noise = with_noise(social, seen, residuals, blocks, span, rng)
    errors = [
        span * float(np.sqrt((residuals[test.known] ** 2).sum(axis=-1).mean()))
        for residuals in (
            social.unknowns.residuals(social.values, test),
            test.velocity - test.outcome,
            alone.unknowns.residuals(alone.values, test),
        )
    ]
    bands = curves.with_bands(model, [social.unknowns.arrays(one) for one in values])
    missed = isinstance(wall, str) and model.wall is None and frames.box is None
    advice = _NO_WALL if missed else ""
    if not (alone.converged and social.converged):
        advice += "\nThe responses were still improving. A shorter horizon may fit better."
    error, straight, lone = errors
    return LearntFit(model, {"noise": noise}, (), error, straight, lone, gain, bands, advice)


def _wall(given: Any, frames: Frames, windows: Windows, cases: Cases) -> Wall | None:
    track = windows.track[: windows.boundary]
    if isinstance(given, str) and given == "find":
        # A spot on either side of a jump may be a tracker's error, far outside the tank.
        sound = np.diff(windows.breaks, axis=0, prepend=0) == 0
        track = np.where(sound[: len(track), :, None], track, np.nan)
        return None if frames.box else find_wall(track, cases)
    if not isinstance(given, Wall | None):
        raise TypeError(f"wall must be a Disc, a Rectangle, None or 'find', but got {given!r}")
    points = track[~np.isnan(track[..., 0])]
    if given is not None and (outside := np.mean(given.distance(points, frames.box) < 0)) > 0.25:
        raise ValueError(
            f"{outside:.0%} of the positions are on the wrong side of {given}. Give the wall in "
            "the recording's coordinates."
        )
    return given
