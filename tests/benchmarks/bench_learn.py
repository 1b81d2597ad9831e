"""`learn` on one core: known responses, groups with no social life, real animals, and scaling.

Name some parts to run only those: `python -m tests.benchmarks.bench_learn known real`.
"""

import os
import sys
import time
import warnings

os.environ |= {"PJRT_NPROC": "1", "OPENBLAS_NUM_THREADS": "1"}

import numpy as np  # noqa: E402

import swarmlab as sl  # noqa: E402
from tests.benchmarks.timing import peak, report  # noqa: E402
from tests.learn_cases import recording, response_errors, shifted  # noqa: E402
from tests.recordings.tracks.test_real_tracks import FOLDER  # noqa: E402

# The file, its options, the frames to use and the horizon in seconds.
REAL = {
    "100 zebrafish": ("idtrackerai/zebrafish100.npy", {"fps": 32}, slice(None), 1),
    "8 zebrafish": ("idtrackerai/zebrafish8.npy", {}, slice(None), 1),
    "10 pigeons in flight, 0.6 s ahead": ("pigeons", {}, slice(100, 1250), 0.6),
    "10 pigeons in flight, 2 s ahead": ("pigeons", {}, slice(100, 1250), 2),
    "16 goats": ("goats", {"max_speed": 20}, slice(None), 10),
}


def animals(name):
    path, options, frames, horizon = REAL[name]
    with warnings.catch_warnings(action="ignore"):
        return sl.read_tracks(FOLDER / path, **options).isel(time=frames), horizon


def known():
    for jitter in (0.01, 0.03):
        tracks = recording(jitter=jitter)
        model = sl.learn(tracks, 0.4).model
        for term, error in response_errors(model, tracks).items():
            report(f"Tracking noise {jitter} cm: % error of {term}", 100 * error, at_most=15)
        report("The noise, over the true noise", model.noise / 4)


def speed(run):
    return np.nanmedian(np.linalg.norm(run.velocity, axis=-1))


def real():
    for name in REAL if FOLDER.is_dir() else ():
        tracks, horizon = animals(name)
        began = time.perf_counter()
        found = sl.learn(tracks, horizon)
        print(f"{name}, {time.perf_counter() - began:.0f} s. {found}")
        aimed = name == "100 zebrafish"
        free = sl.compare(found.model, tracks, duration=60)
        spacing = free.table.model.spacing / free.table.data.spacing
        rows = {
            "error over going straight": (found.error / found.straight_error, 0.57),
            "the animal alone over going straight": (
                found.alone_error / found.straight_error,
                None,
            ),
            "error over the animal alone": (found.error / found.alone_error, 0.9),
            "running free, spacing is off by": (abs(spacing - 1), 0.2),
            "running free, speed is off by": (abs(speed(free.run) / speed(tracks) - 1), 0.2),
        }
        if found.model.wall is not None:
            outside = found.model.wall.distance(free.run.position.values) < -1e-6
            rows["running free, the share outside the wall"] = float(outside.mean()), 0
        for what, (value, limit) in rows.items():
            report(f"  {what}", value, at_most=limit if aimed else None)
        print(free, flush=True)


def count_social(what, groups, horizon):
    gains = [sl.learn(tracks, horizon).social_gain for tracks in groups]
    lows = f"lowest ends of the intervals up to {max(gain.low for gain in gains):.3f}"
    report(f"{what}: social in, of 10", sum(gain.low > 0 for gain in gains), lows, at_most=1)


def asocial():
    groups = (recording(seed, size=8, duration=20, social=0) for seed in range(10))
    count_social("Fish that ignore each other", groups, 0.6)


def strangers():
    for name in ("8 zebrafish", "100 zebrafish") if FOLDER.is_dir() else ():
        tracks, horizon = animals(name)
        count_social(f"{name}, shifted in time", (shifted(tracks, k) for k in range(10)), horizon)


def scaling():
    script = (
        "import swarmlab as sl, tests.learn_cases as c; sl.learn(c.recording(duration={}), 0.4)"
    )
    runs = [peak([sys.executable, "-c", script.format(seconds)]) for seconds in (24, 24, 240)]
    (short, small), (long, large) = runs[1:]  # the first leaves the compiled code on disk
    report("Ten times the frames: ratio of times", long / short, f"{long:.0f} s", at_most=12)
    report("Ten times the frames: ratio of peak memory", large / small, f"{large:.2f} GB")


if __name__ == "__main__":
    # Scaling comes first, since a child's peak memory is never below its parent's when it began.
    for part in sys.argv[1:] or ["scaling", "known", "real", "asocial", "strangers"]:
        globals()[part]()
