"""Measures that set each frame beside later ones."""

import warnings
from typing import NamedTuple

import numpy as np
import scipy.fft
import xarray as xr

from swarmlab.core import checks, dataset
from swarmlab.core.box import Box, at_latest_sighting, unwrapped
from swarmlab.measure.frames import Frames, mean
from swarmlab.system import machine

_AT_ONCE = 2**18  # positions in one Fourier transform, so that its arrays stay in the cache


class _Clock(NamedTuple):
    """An even clock that ticks every `step`. Frame k is at its tick `slots[k]`, or near it."""

    step: float
    slots: np.ndarray
    is_exact: bool

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Values over frames, added up by tick. A tick that has no frame gets zero."""
        if np.array_equal(self.slots, np.arange(len(values))):
            return values
        result = np.zeros((self.slots[-1] + 1, *values.shape[1:]))
        np.add.at(result, self.slots, values)
        return result


def _clock(frames: Frames) -> _Clock:
    """One that every frame falls on, if there is such, and otherwise one of the usual step."""
    if not len(frames.time):
        raise ValueError("This run has no frames: check the times that were selected")
    elapsed = frames.time - frames.time[0]
    if len(elapsed) < 2:
        return _Clock(1.0, np.zeros(1, int), True)
    short, usual = np.quantile(np.diff(elapsed), 0.1, method="higher"), np.median(np.diff(elapsed))
    if short < usual / 4:  # frames that thin out, or come in bursts, have no usual step
        usual = short
    for step in np.diff(elapsed).min() / np.arange(1, 11):
        slots = (elapsed / step).round()
        step = elapsed[-1] / slots[-1]
        if is_exact := step > usual / 20.5 and abs(elapsed / step - slots).max() < 1e-3:
            break
    else:
        step, slots = usual, (elapsed / usual).round()
    what = f"A clock of {slots[-1]:,.0f} ticks"
    needed = 8.0 * slots[-1] * (16 + 8 * frames.position.shape[1])
    machine.must_fit(needed, what, "Leave out the long pause, or measure each part on its own.")
    return _Clock(step, slots.astype(int), bool(is_exact))


def mean_squared_displacement(
    run: xr.Dataset, *, predators: bool = False, box: Box = None
) -> xr.DataArray:
    """Measure how far the animals get in a given time: `⟨|x(t + τ) − x(t)|²⟩`, for each lag τ.

    The mean is over every pair of sightings of one animal, and is computed by Fourier transforms
    (Calandrini and others 2011, Collection SFN 12, 201). It grows as τ² for a straight course, and
    as τ for diffusion. In a periodic box the paths are unwrapped, or refused if the frames are too
    far apart for that. Times that share no common step are binned by their usual one.

    Args:
        run: a run or a recording.
        predators: True includes predators, which are otherwise left out.
        box: a periodic box to use in place of the run's own.

    Returns:
        The mean over "lag", from 0. It is NaN at a lag at which no animal was seen twice. The
        coordinate `pairs` counts the pairs, which are few at long lags.
    """
    frames = Frames(run, predators, box)
    clock, paths = _clock(frames), _unwrapped(frames)
    ticks = int(clock.slots[-1]) + 1
    padded = scipy.fft.next_fast_len(2 * ticks - 1, real=True)  # so that no lag wraps round

    def transform(values: np.ndarray) -> np.ndarray:
        return scipy.fft.rfft(clock.spread(values), padded, axis=0)

    def by_lag(product: np.ndarray) -> np.ndarray:
        return scipy.fft.irfft(product, padded)[:ticks]

    # |a − b|² = |a|² + |b|² − 2 a·b, and each term, summed over the pairs, is a correlation.
    total, count = np.zeros((2, padded // 2 + 1))
    batch = max(_AT_ONCE // ticks, 1)
    for first in range(0, paths.shape[1], batch):
        seen, x = frames.present[:, first : first + batch], paths[:, first : first + batch]
        x = x - mean(x, axis=0)  # which keeps the three terms small
        x[~seen] = 0
        there, squares = transform(seen * 1.0), transform(np.einsum("tis,tis->ti", x, x))
        total += 2 * _real_product(there, squares) - 2 * _real_product(*[transform(x)] * 2)
        count += _real_product(there, there)
    pairs = by_lag(count).round()
    values = np.maximum(by_lag(total), 0) / np.where(pairs > 0, pairs, np.nan)
    values[0] *= 0  # which it is, but for rounding and binning
    every = transform(np.ones(len(paths)))
    frame_pairs = by_lag(abs(every) ** 2).round()
    lag = clock.step * np.arange(ticks)
    if not clock.is_exact:  # the mean of the lags that fell in each bin
        sums = by_lag(2j * (every.conj() * transform(frames.time - frames.time[0])).imag)
        lag = np.where(lag > 0, sums, 0) / np.maximum(frame_pairs, 1)
    unit = frames.length_unit and f"{frames.length_unit}²"
    coords = {"lag": ("lag", lag, frames.time_attrs), "pairs": ("lag", pairs.astype(int))}
    result = xr.DataArray(values, coords, "lag", "mean_squared_displacement")
    return result[frame_pairs > 0].assign_attrs({"units": unit} if unit else {})


def _real_product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The real part of a* b, summed over all axes but the first."""
    flat_a, flat_b = (np.ascontiguousarray(one).reshape(len(one), -1).view(float) for one in (a, b))
    return np.einsum("fk,fk->f", flat_a, flat_b)


def _unwrapped(frames: Frames) -> np.ndarray:
    """The paths, as if the box had no sides."""
    if frames.box is None:
        return frames.position
    if dataset.UNWRAPPED in frames.run:
        return frames.vectors(dataset.UNWRAPPED)
    paths, seen = unwrapped(frames.position, frames.box), frames.present[..., None]
    # Steps that fill the box's whole range are probably folded ones.
    reach = 1.1 * abs(np.diff(at_latest_sighting(paths, seen), axis=0))
    if "velocity" in frames.run:
        velocity = at_latest_sighting(abs(frames.velocity), seen)
        time = at_latest_sighting(np.where(seen, frames.time[:, None, None], np.nan), seen)
        reach = np.fmax(reach, np.fmax(velocity[:-1], velocity[1:]) * np.diff(time, axis=0))
    if (reach >= np.where(frames.sides, frames.sides / 2, np.inf)).any():
        raise ValueError(
            "The frames are too far apart to unwrap: between two sightings, an animal may have "
            "gone half way across the periodic box. Simulate with unwrapped=True or a smaller "
            "save_every, or measure a stretch that has no long gaps."
        )
    return paths


def directional_delay(run: xr.Dataset, max_lag: float, *, predators: bool = False) -> xr.DataArray:
    """Find who leads whom, as the delay with which one animal copies another's heading.

    It is the lag τ at which C(τ) = ⟨v̂ᵢ(t) · v̂ⱼ(t + τ)⟩ is greatest (Nagy and others 2010, Nature
    464, 890), to the nearest frame. Of lags that tie, the shortest is taken. Trust a delay only if
    its correlation is high, and if it is short of `max_lag`.

    Args:
        run: a run or a recording.
        max_lag: the longest delay to try, either way, in the run's time.
        predators: True includes predators, which are otherwise left out.

    Returns:
        The delay over (individual, other), which is positive if `individual` leads. The coordinate
        `correlation` holds C there. Both are NaN for two that never had headings so close in time.
    """
    frames = Frames(run, predators)
    size, max_lag = frames.position.shape[1], checks.number("max_lag", max_lag, above=0)
    machine.must_fit(48.0 * size**2, f"All pairs of {size:,} animals", "Choose some with .isel.")
    clock = _clock(frames)
    longest = int(max_lag / clock.step + 1e-6)
    if longest < 1 and len(frames.time) > 1:
        raise ValueError(f"max_lag must be at least one frame, {clock.step:g}, but got {max_lag:g}")
    if longest >= clock.slots[-1]:  # no error, since an event may cut one run of a sweep short
        warnings.warn("The run is no longer than max_lag, so its delays are NaN", stacklevel=2)
        longest = -1
    heading = frames.heading
    known = clock.spread(1.0 * ~np.isnan(heading[..., 0]))
    heading = np.ascontiguousarray(clock.spread(np.nan_to_num(heading)).swapaxes(1, 2))
    best, delay = np.full((size, size), -np.inf), np.full((size, size), np.nan)
    for lag in range(longest + 1):
        early, late = slice(len(known) - lag), slice(lag, None)
        counts = known[early].T @ known[late]
        sums = heading[early].reshape(-1, size).T @ heading[late].reshape(-1, size)
        correlation = sums / np.where(counts > 0, counts, np.nan)
        for values, sign in [(correlation, 1), (correlation.T, -1)]:
            better = values > best + 1e-12
            best[better], delay[better] = values[better], sign * lag * clock.step
    delay[delay == delay.T] *= 0  # a lag and its opposite tie, so neither animal leads
    names, dims = frames.run["individual"].values, ("individual", "other")
    coords = dict.fromkeys(dims, names) | {"correlation": (dims, np.where(best > -2, best, np.nan))}
    return xr.DataArray(delay + 0.0, coords, dims, "directional_delay", frames.time_attrs)
