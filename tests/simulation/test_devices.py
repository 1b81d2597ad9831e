"""The user's process is theirs. A second CPU device stands for a GPU."""

import os
import subprocess
import sys

SCRIPT = """
import jax, numpy as np
before = dict(jax.config.values)
import swarmlab as sl
from swarmlab.simulation.compiling.program import compiled

first, second = jax.devices()
jax.config.update("jax_default_device", second)
model = sl.models.CuckerSmale()
start = sl.State(sl.simulate(model, size=4, duration=0.1).isel(time=-1))
for name in ("jax_platforms", "jax_cpu_enable_async_dispatch"):
    assert jax.config.values[name] == before[name], name

assert compiled(lambda model: model.coupling + 1, model, "")().devices() == {first}
assert sl.advance(model, start).position.devices() == {second}
there = sl.State(*jax.device_put((start.position, start.velocity), first))
assert sl.advance(model, there).position.devices() == {first}
"""


def test_engines_keep_to_their_device_and_advance_to_the_users():
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=os.environ | flags, stderr=subprocess.PIPE, text=True
    )
    assert done.returncode == 0, done.stderr
