"""What a state, a parameter, a neighbour and a model are."""

import os

import jax

jax.config.update("jax_enable_x64", True)
# swarmlab is tuned and tested on the CPU alone. On a GPU, sums by scatter would not repeat.
if not jax.config.values["jax_platforms"] and "JAX_PLATFORM_NAME" not in os.environ:
    jax.config.update("jax_platforms", "cpu")
# Every call's result is needed at once, so handing the call to another thread only adds delay.
jax.config.update("jax_cpu_enable_async_dispatch", False)
