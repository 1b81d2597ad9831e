"""A first call of `simulate` in a new process, with and without compiled code on disk."""

import os
import subprocess
import sys
import tempfile

from tests.benchmarks.timing import report

PROGRAM = """
import time, swarmlab as sl
model, simulate, began = sl.models.{}(), sl.simulate, time.perf_counter()
simulate(model, duration=100 * model.usual_dt)
print(time.perf_counter() - began)
"""


def first_call(model, cache):
    command = [sys.executable, "-c", PROGRAM.format(model)]
    return float(subprocess.check_output(command, env=os.environ | {"XDG_CACHE_HOME": cache}))


for model in ["CristianiFrascaPiccoli", "BernardiScianna", "Boids", "PearceTurner"]:
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (first_call(model, cache) for _ in range(3))
    detail = f"{min(warm):.2f} s against {cold:.2f} s"
    report(f"{model}: first call over the very first", min(warm) / cold, detail, at_most=0.35)
