"""What a state, a parameter, a neighbour and a model are."""

import jax

jax.config.update("jax_enable_x64", True)
# Every call's result is needed at once, so handing the call to another thread only adds delay.
jax.config.update("jax_cpu_enable_async_dispatch", False)
