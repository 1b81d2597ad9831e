"""What a state, a parameter, a neighbour and a model are."""

import jax

jax.config.update("jax_enable_x64", True)
