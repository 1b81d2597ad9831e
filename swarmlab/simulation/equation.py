"""A continuous model as a differential equation, for integrators and for stability."""

import inspect

import jax
import jax.numpy as jnp
from jaxtyping import Array

from swarmlab.core import checks
from swarmlab.core.dataset import UNWRAPPED
from swarmlab.core.geometry import Key, Scalar
from swarmlab.core.model import Continuous
from swarmlab.core.state import State, unchecked, where_present
from swarmlab.core.subclassing import takes_arguments
from swarmlab.simulation import rules
from swarmlab.simulation.integrators import Coordinates
from swarmlab.simulation.rules import LinksByRule, Mates


class Equation:
    """A continuous model's differential equation, dy/dt = rate(t, y), from one state on.

    The coordinates y are the position, any velocity, and then the variables that have a rate.

    Attributes:
        rated: the names of those variables.
        start: the coordinates of `state`.
    """

    def __init__(self, model: Continuous, state: State, links: LinksByRule) -> None:
        self.model, self.state, self._links = model, state, links
        # A user's model may have a field or a helper named `rates`. It is the hook only if it is a
        # method, and there are variables for it to change.
        is_method = inspect.isfunction(getattr(type(model), "rates", None))
        self.rated: list[str] = []
        changeable = state.variables.keys() - {UNWRAPPED, "present"}
        if is_method and "rates" not in vars(model) and changeable:
            rates = jax.eval_shape(lambda s: self._rates(s, rules.mates(model, s, links)), state)
            self.rated = sorted(rates)
        self.start = (state.position, state.velocity)[: model.order]
        self.start += tuple(state[name] for name in self.rated)

    def state_at(self, time: Scalar, y: Coordinates) -> State:
        """The state that has these coordinates."""
        order, first = self.model.order, self.state
        variables = first.variables | dict(zip(self.rated, y[order:], strict=True))
        return unchecked(y[0], y[1] if order == 2 else first.velocity, time, variables)

    def rate(
        self,
        time: Scalar,
        y: Coordinates,
        held: Mates | None = None,
        noise: tuple[Scalar, Key] | None = None,
    ) -> Coordinates:
        """dy/dt. The rules choose the mates anew, unless some are `held`. `noise` is (dt, key)."""
        model, now = self.model, self.state_at(time, y)
        mates = rules.mates(model, now, self._links) if held is None else _moved(held, now)
        value = field(model, now, mates)
        rates = self._rates(now, mates) if self.rated else {}
        if noise is not None:
            value = model.noisy(value, *noise)
            if rates and has_noisy_rates(model):
                rates = with_noise(model, rates, *noise)
        motion = (value,) if model.order == 1 else (now.velocity, value)
        changes = *motion, *(rates[name] for name in self.rated)
        return tuple(where_present(now, change, 0.0) for change in changes)

    def _rates(self, state: State, mates: Mates) -> dict[str, Array]:
        rates = self.model.rates(state, mates)  # type: ignore[attr-defined]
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


def has_noisy_rates(model: Continuous) -> bool:
    """Whether a model has that hook. A field, or a helper with other arguments, is not it."""
    method = getattr(type(model), "noisy_rates", None)
    return "noisy_rates" not in vars(model) and takes_arguments(method, 3)


def with_noise(
    model: Continuous, rates: dict[str, Array], dt: Scalar, key: Key
) -> dict[str, Array]:
    """The rates with one step's noise. Any that the hook leaves out get none."""
    # `noisy` has the same key. This number is far beyond any that splitting that key would reach.
    own_key = jax.random.fold_in(key, 2**31 - 1)
    noisy = model.noisy_rates(dict(rates), dt, own_key)  # type: ignore[attr-defined]
    if not isinstance(noisy, dict):
        raise TypeError("noisy_rates must return a dict by variable, as rates does")
    for name, rate in noisy.items():
        shape = rates[checks.choice("variable with a rate", name, rates)].shape
        if jnp.shape(rate) != shape:
            raise ValueError(
                f"noisy_rates gives {name!r} the shape {jnp.shape(rate)}, but it has {shape}"
            )
    return rates | noisy


def _moved(mates: Mates, state: State) -> Mates:
    """The same pairs, at this state's positions."""
    if isinstance(mates, dict):
        return {name: pairs._at(state.position) for name, pairs in mates.items()}
    return mates._at(state.position)


def field(model: Continuous, state: State, mates: Mates) -> Array:
    """The model's velocity or acceleration, checked for shape."""
    value = model._field(state, mates)
    if jnp.shape(value) != state.position.shape:
        raise ValueError(
            f"{type(model).__name__}'s equation must return one vector per animal, of shape "
            f"{state.position.shape}, but gave {jnp.shape(value)}"
        )
    return jnp.asarray(value, float)
