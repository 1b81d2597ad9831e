"""The three kinds of model: first order, second order and discrete."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Array

from swarmlab.core import subclassing
from swarmlab.core.box import Box, lengths
from swarmlab.core.geometry import Key, Scalar, Vectors
from swarmlab.core.parameters import Declaration, Parameters
from swarmlab.core.rule import Rule
from swarmlab.core.state import State


def periodic(side: Box, slider: tuple[float, float] | None = None) -> Any:
    """Declare the keyword `box`, which every model has, with a default side."""
    about = "side of the periodic box"
    declared = Declaration(side, about, "L", above=0, slider=slider, kind="box")
    return eqx.field(default=side, kw_only=True, metadata={"declaration": declared})


class Model(Parameters):
    """Parameters, a neighbour rule and an equation. Subclass one of the three kinds.

    The `usual_` class attributes are the engines' defaults for this model.
    """

    box: Box = periodic(None)

    usual_size: ClassVar[int] = 50
    usual_dimension: ClassVar[int] = 2
    usual_dt: ClassVar[float] = 0.01
    dimensions: ClassVar[tuple[int, ...]] = (1, 2, 3)
    length_unit: ClassVar[str] = ""
    time_unit: ClassVar[str] = ""
    # True if the model is written in a frame that travels with the group along +x.
    moving_frame: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if not cls.__module__.startswith("swarmlab."):
            kinds = [base for base in cls.__mro__ if base.__module__ == __name__]
            hooks = {k: v for base in kinds for k, v in vars(base).items() if k[0] != "_"}
            subclassing.check_hooks(cls, hooks | {"check": Parameters.check})

    @abc.abstractmethod
    def attends_to(self) -> Rule | dict[str, Rule]:
        """Say whom each animal attends to. Every model defines this.

        Returns:
            A rule from `swarmlab.neighbours`, or a dict of rules by name. With a dict of rules, the
            equation gets a dict of neighbours.
        """

    def start(self, size: int, dimension: int, rng: np.random.Generator) -> State:
        """Draw the model's usual start. Override it to give another.

        Args:
            size: the number of animals.
            dimension: the number of space dimensions.
            rng: the NumPy generator to draw random numbers from.

        Returns:
            A `State`. By default the positions are uniform in the box, or at unit density in open
            space, and the velocities are random unit vectors.
        """
        return scattered(size, dimension, self.box, rng)

    def roles(self, size: int) -> dict[str, np.ndarray]:
        """Mark the animals that have a role, such as a predator. By default none has.

        Args:
            size: the number of animals.

        Returns:
            A boolean mask over the animals for each role, by name. Datasets carry these as
            coordinates, and measures leave out a `"predator"` by default.
        """
        return {}

    def events(self, before: State, after: State) -> dict[str, Array]:
        """Say whether something that ends the run, such as a capture, happened in this step.

        Args:
            before: the state at the start of the step.
            after: the state at its end.

        Returns:
            True or False for each event, by name. By default there are no events.
        """
        return {}


class Continuous(Model):
    """What first- and second-order models share."""

    order: ClassVar[int]
    usual_method: ClassVar[str] = "rk4"

    @abc.abstractmethod
    def _field(self, state: State, mates: Any) -> Vectors: ...

    def noisy(self, rate: Vectors, dt: Scalar, key: Key) -> Vectors:
        """Add one step's noise to the equation. By default there is none.

        Args:
            rate: the velocity (first order) or acceleration (second order), without noise.
            dt: the time step. The result is multiplied by it, so divide white noise by √dt.
            key: a `jax.random` key that is new at each step.

        Returns:
            The rate with its noise, of shape (individual, space).
        """
        return rate

    def rates(self, state: State, mates: Any) -> dict[str, Array]:
        """Give the time derivatives of the state's variables. By default none has one.

        Args:
            state, mates: as the equation is given them.

        Returns:
            The rate of each variable that changes, by name. The others stay as they are.
        """
        return {}

    def noisy_rates(self, rates: dict[str, Array], dt: Scalar, key: Key) -> dict[str, Array]:
        """Add one step's noise to the variables' rates. By default there is none.

        Args:
            rates: what `rates` gave.
            dt, key: as in `noisy`. The key is not the same one.

        Returns:
            The rates with their noise, by name. Any that is left out gets none.
        """
        return rates


class FirstOrder(Continuous):
    """A model that gives each animal's velocity from the positions."""

    order: ClassVar[int] = 1

    @abc.abstractmethod
    def velocity(self, state: State, mates: Any) -> Vectors:
        """Give each animal's velocity. This is the equation that a first-order model defines.

        Args:
            state: the group's current `State`.
            mates: the `Neighbours` that `attends_to` chose, or a dict of them for a dict of rules.

        Returns:
            The velocity dx/dt, of shape (individual, space).
        """

    def _field(self, state: State, mates: Any) -> Vectors:
        return self.velocity(state, mates)


class SecondOrder(Continuous):
    """A model that gives each animal's acceleration."""

    order: ClassVar[int] = 2

    @abc.abstractmethod
    def acceleration(self, state: State, mates: Any) -> Vectors:
        """Give each animal's acceleration. This is the equation that a second-order model defines.

        Args:
            state: the group's current `State`.
            mates: the `Neighbours` that `attends_to` chose, or a dict of them for a dict of rules.

        Returns:
            The acceleration dv/dt, of shape (individual, space).
        """

    def _field(self, state: State, mates: Any) -> Vectors:
        return self.acceleration(state, mates)


class Discrete(Model):
    """A map from one state to the next. Set `any_dt` if `step` makes use of its `dt`."""

    usual_dt: ClassVar[float] = 1.0
    any_dt: ClassVar[bool] = False

    @abc.abstractmethod
    def step(self, state: State, mates: Any, dt: Scalar, key: Key) -> State:
        """Take one step. This is the map that a discrete model defines.

        Args:
            state: the group's current `State`.
            mates: the `Neighbours` that `attends_to` chose, or a dict of them for a dict of rules.
            dt: the time step. It is always `usual_dt`, unless the model sets `any_dt`.
            key: a `jax.random` key that is new at each step, for noise.

        Returns:
            The state one step later, made with `state.replace(...)`. Variables that it does not
            mention are carried on. The engine keeps the time and wraps the box.
        """


def headings(size: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """Unit vectors in uniformly random directions."""
    vectors = rng.normal(size=(size, dimension))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def scattered(
    size: int, dimension: int, box: Box, rng: np.random.Generator, speed: float = 1.0
) -> State:
    """Uniform in the box or else at unit density, with random headings."""
    sides = lengths(box, dimension)
    if open_axes := int(np.count_nonzero(sides == 0)):  # as long as gives a density of 1
        sides[sides == 0] = float(size / sides[sides > 0].prod()) ** (1 / open_axes)
    position = rng.uniform(0, sides, (size, dimension))
    return State(position, speed * headings(size, dimension, rng))


def ball(size: int, dimension: int, radius: float, rng: np.random.Generator) -> np.ndarray:
    """Points uniform in a ball about the origin."""
    return radius * headings(size, dimension, rng) * rng.random((size, 1)) ** (1 / dimension)
