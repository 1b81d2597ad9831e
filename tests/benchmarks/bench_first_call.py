"""A first call of `simulate` in a new process, with and without compiled code on disk."""

import itertools
import os
import subprocess
import sys
import tempfile

from tests.benchmarks.timing import RELEASE, checkout, report, seconds

PROGRAM = """
import sys, time, swarmlab as sl
sys.modules.update({hidden})
model, simulate, began = sl.models.{model}(), sl.simulate, time.perf_counter()
simulate(model, duration=100 * model.usual_dt)
print(time.perf_counter() - began)
"""


def first_call(model, dask, cache):
    hidden = {} if dask else {"dask": None}
    command = [sys.executable, "-c", PROGRAM.format(model=model, hidden=hidden)]
    env = os.environ | {"XDG_CACHE_HOME": cache}
    return float(subprocess.check_output(command, env=env))


def after_installing(commit):
    """The seconds of a new process that imports swarmlab and runs Vicsek's model."""
    command = [sys.executable, "-c", "import swarmlab as sl; sl.simulate(sl.models.Vicsek())"]
    with checkout(commit) as folder:
        env = os.environ | {"XDG_CACHE_HOME": folder}
        return seconds(lambda: subprocess.run(command, env=env, cwd=folder, check=True))


# Where the cluster extra is installed, xarray imports Dask for its first dataset.
MODELS = ["CristianiFrascaPiccoli", "BernardiScianna", "Boids", "PearceTurner"]
for dask, model in itertools.product([False, True], MODELS):
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (first_call(model, dask, cache) for _ in range(3))
    detail = f"{min(warm):.2f} s against {cold:.2f} s"
    what = model + ", with Dask" * dask
    report(f"{what}: first call over the very first", min(warm) / cold, detail, at_most=0.35)

now, then = after_installing("HEAD"), after_installing(RELEASE)
detail = f"{now:.1f} s against {then:.1f} s"
report(
    f"The first Vicsek run after installing: time over {RELEASE}'s",
    now / then,
    detail,
    at_most=0.5,
)
