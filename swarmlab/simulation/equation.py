"""A continuous model as a differential equation, for integrators and for stability."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from swarmlab.core import checks
from swarmlab.core.geometry import Key, Scalar
from swarmlab.core.model import Continuous
from swarmlab.core.state import State, unchecked, where_present
from swarmlab.simulation import rules
from swarmlab.simulation.integrators import Coordinates
from swarmlab.simulation.rules import LinksByRule, Mates


class Equation:
    """A continuous model's differential equation, dy/dt = rate(t, y), from one state on.

    The coordinates y are the position, any velocity, and then the variables that have a rate.

    Attributes:
        rated: the names of those variables.
        names: those of all the coordinates.
        start: the coordinates of `state`.
    """

    def __init__(self, model: Continuous, state: State, links: LinksByRule) -> None:
        self.model, self.state, self._links = model, state, links
        self.rated: list[str] = []
        if type(model).rates is not Continuous.rates:
            rates = jax.eval_shape(lambda s: self._rates(s, rules.mates(model, s, links)), state)
            self.rated = sorted(rates)
        self.names = ["position", "velocity"][: model.order] + self.rated
        self.start = (state.position, state.velocity)[: model.order]
        self.start += tuple(state[name] for name in self.rated)

    def state_at(self, time: Scalar, y: Coordinates) -> State:
        """The state that has these coordinates."""
        order, first = self.model.order, self.state
        variables = first.variables | dict(zip(self.rated, y[order:], strict=True))
        return unchecked(y[0], y[1] if order == 2 else first.velocity, time, variables)

    def rate(self, time: Scalar, y: Coordinates, held: Mates | None = None) -> Coordinates:
        """dy/dt, without noise. The rules choose the mates anew, unless some are `held`."""
        model, now = self.model, self.state_at(time, y)
        mates = (
            rules.mates(model, now, self._links) if held is None else rules.moved(model, now, held)
        )
        value = field(model, now, mates)
        rates = self._rates(now, mates) if self.rated else {}
        motion = (value,) if model.order == 1 else (now.velocity, value)
        changes = *motion, *(rates[name] for name in self.rated)
        return tuple(where_present(now, change, 0.0) for change in changes)

    def noise(self, rate: Coordinates, dt: Scalar, key: Key) -> Coordinates:
        """What one step's noise adds to dy/dt."""
        order = self.model.order
        rates = dict(zip(self.rated, rate[order:], strict=True))
        value, rates = _with_noise(self.model, rate[order - 1], rates, dt, key)
        noisy = *rate[: order - 1], value, *(rates[name] for name in self.rated)
        return tuple(
            jnp.zeros_like(old) if new is old else where_present(self.state, new - old, 0.0)
            for old, new in zip(rate, noisy, strict=True)
        )

    def _rates(self, state: State, mates: Mates) -> dict[str, Array]:
        rates = self.model.rates(state, mates)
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


def noise_of_ones(model: Continuous, state: State, dt: Scalar, key: Key) -> list[Array]:
    """What the model's noise makes of rates that are all 1, which shows whether it has any."""
    names = [name for name, values in state.variables.items() if values.dtype == float]
    rates = {name: jnp.ones(state[name].shape) for name in names}
    value, rates = _with_noise(model, jnp.ones(state.position.shape), rates, dt, key)
    return [value, *rates.values()]


def _with_noise(
    model: Continuous, value: Array, rates: dict[str, Array], dt: Scalar, key: Key
) -> tuple[Array, dict[str, Array]]:
    """The equation's value and the variables' rates, with one step's noise."""
    value = model.noisy(value, dt, key)
    if not rates or type(model).noisy_rates is Continuous.noisy_rates:
        return value, rates
    # `noisy` has the same key. This number is far beyond any that splitting that key would reach.
    own_key = jax.random.fold_in(key, 2**31 - 1)
    noisy = model.noisy_rates(dict(rates), dt, own_key)
    if not isinstance(noisy, dict):
        raise TypeError("noisy_rates must return a dict by variable, as rates does")
    for name, rate in noisy.items():
        shape = rates[checks.choice("variable with a rate", name, rates)].shape
        if jnp.shape(rate) != shape:
            raise ValueError(
                f"noisy_rates gives {name!r} the shape {jnp.shape(rate)}, but it has {shape}"
            )
    return value, rates | noisy


def field(model: Continuous, state: State, mates: Mates) -> Array:
    """The model's velocity or acceleration, checked for shape."""
    value = model._field(state, mates)
    if jnp.shape(value) != state.position.shape:
        raise ValueError(
            f"{type(model).__name__}'s equation must return one vector per animal, of shape "
            f"{state.position.shape}, but gave {jnp.shape(value)}"
        )
    return jnp.asarray(value, float)
