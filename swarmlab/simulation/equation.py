"""A continuous model as a differential equation, for integrators and for stability."""

import inspect
from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from swarmlab.core.dataset import UNWRAPPED
from swarmlab.core.geometry import Key, Scalar
from swarmlab.core.model import Continuous
from swarmlab.core.state import State, unchecked
from swarmlab.simulation import rules
from swarmlab.simulation.rules import LinksByRule, Mates

# What is integrated: the position, any velocity, and then the variables that have a rate.
Coordinates: TypeAlias = tuple[Array, ...]


class Equation:
    """A continuous model's differential equation, dy/dt = rate(t, y), from one state on.

    Attributes:
        rated: the names of the variables that have a rate.
        start: the coordinates y of that state.
    """

    def __init__(
        self,
        model: Continuous,
        state: State,
        links: LinksByRule,
        present: Array | np.ndarray | None = None,
    ) -> None:
        self._model, self._state = model, state
        self._mates_at = lambda now: rules.mates(model, now, links, present)
        # Released models may have a field or a helper of this name, so it is a hook only here.
        is_method = inspect.isfunction(getattr(type(model), "rates", None))
        self._has_rates = (
            is_method and "rates" not in vars(model) and bool(state.variables.keys() - {UNWRAPPED})
        )
        self.rated: list[str] = []
        if self._has_rates:
            rates = jax.eval_shape(lambda now: self._rates(now, self._mates_at(now)), state)
            self.rated = sorted(rates)
        self.start = (state.position, state.velocity)[: model.order]
        self.start += tuple(state[name] for name in self.rated)

    def state_at(self, time: Scalar, y: Coordinates) -> State:
        """The state that has these coordinates."""
        order, first = self._model.order, self._state
        variables = first.variables | dict(zip(self.rated, y[order:], strict=True))
        return unchecked(y[0], y[1] if order == 2 else first.velocity, time, variables)

    def rate(
        self,
        time: Scalar,
        y: Coordinates,
        mates_at: Callable[[State], Mates] | None = None,
        noise: tuple[Scalar, Key] | None = None,
    ) -> Coordinates:
        """dy/dt. By default the rules choose the mates anew. `noise` is a step's (dt, key)."""
        model, now = self._model, self.state_at(time, y)
        mates = (mates_at or self._mates_at)(now)
        value = field(model, now, mates)
        rates = self._rates(now, mates) if self._has_rates else {}
        result = (
            *y[1 : model.order],
            value if noise is None else model.noisy(value, *noise),
            *(rates[name] for name in self.rated),
        )
        if "present" in now:  # an absent animal does not change
            return tuple(jax.vmap(jnp.where, (0, 0, None))(now["present"], r, 0.0) for r in result)
        return result

    def _rates(self, state: State, mates: Mates) -> dict[str, Array]:
        rates = self._model.rates(state, mates)  # type: ignore[attr-defined]
        if not isinstance(rates, dict):
            raise TypeError("rates must return a dict by variable, such as {'phase': ...}")
        for name, rate in rates.items():
            if state[name].dtype != float or jnp.shape(rate) not in (state[name].shape, ()):
                raise ValueError(
                    f"The variable {name!r} is {state[name].dtype} of shape {state[name].shape}, "
                    f"and its rate has shape {jnp.shape(rate)}. It must start as floats, such as "
                    "np.zeros(size), and its rate must have its shape."
                )
        return {name: jnp.full(state[name].shape, rate, float) for name, rate in rates.items()}


def field(model: Continuous, state: State, mates: Mates) -> Array:
    """The model's velocity or acceleration, checked for shape."""
    value = model._field(state, mates)
    if jnp.shape(value) != state.position.shape:
        raise ValueError(
            f"{type(model).__name__}'s equation must return one vector per animal, of shape "
            f"{state.position.shape}, but gave {jnp.shape(value)}"
        )
    return jnp.asarray(value, float)
