"""The quick profile through the command line: a first run, an idle one, and a forced one."""

import os
import sys
import tempfile

from tests.benchmarks.timing import peak, report

with tempfile.TemporaryDirectory() as folder:
    os.environ["XDG_CACHE_HOME"] = folder  # no compiled code to begin with
    command = [sys.executable, "-m", "swarmlab", "figures", "--output", folder]
    first, memory = peak(command)
    times = os.times()
    detail = f"{times.children_user + times.children_system:.0f} s of CPU, {memory:.2f} GB"
    report("All papers, quick: seconds", first, detail, at_most=300)
    report("With nothing changed: time over the first", peak(command)[0] / first, at_most=0.02)
    forced = peak([*command, "--force"])[0]
    report("Forced, with a warm cache: time over the first", forced / first, at_most=0.75)
