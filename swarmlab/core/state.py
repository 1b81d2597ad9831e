"""Where a group is, how it moves and what else each animal carries, at one moment."""

from collections.abc import Mapping
from typing import Any, NoReturn, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import ArrayLike

from swarmlab.core import checks, dataset
from swarmlab.system.spelling import suggestion


class MissingVariable(KeyError, ValueError):
    """A model used a variable that its state does not have."""

    def __init__(self, name: str, known: list[str]) -> None:
        super().__init__(name, known)
        self.name, self._known = name, known

    def __str__(self) -> str:
        return (
            f"The state has no variable {self.name!r}.{suggestion(self.name, self._known)} Give it "
            f"at the start, as in State(position, velocity, variables={{{self.name!r}: values}})."
        )


class State(eqx.Module):
    """A group's positions and velocities at one moment, in 1, 2 or 3 dimensions.

    Args:
        position: an array of shape (individual, space), or one frame of a dataset.
            `State(run.isel(time=-1))` takes the frame with its velocity, its time and the variables
            that the run recorded, and so continues that run.
        velocity: an array of the same shape. First-order models need none.
        time: the time of this state. By default 0, or the time of a dataset's frame.
        variables: further arrays by name, whose first axis runs over the animals. Read one as
            `state["phase"]`. One named "present" says, with True or False, who is there.

    Example:
        >>> state = sl.State([[0, 0], [1, 0], [0, 1]], variables={"phase": np.zeros(3)})
        >>> state.size, state.dimension, state["phase"].shape
        (3, 2, (3,))
    """

    position: Any
    velocity: Any
    time: Any
    variables: dict[str, Any]

    def __init__(
        self,
        position: Any,
        velocity: Any = None,
        *,
        time: Any = None,
        variables: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(variables, Mapping | None):
            raise TypeError(f"variables must be a dict of arrays, but got {variables!r:.60}")
        variables = dict(variables or {})
        if isinstance(position, xr.Dataset):
            if position.sizes.get("time", 1) != 1:
                raise ValueError("State takes one frame of a dataset, such as run.isel(time=-1)")
            frame = position.squeeze("time") if "time" in position.dims else position
            position = frame["position"]
            if velocity is None:
                velocity = frame.get("last_velocity", frame.get("velocity"))
            recorded = {name: _by_name(frame[name]) for name in dataset.recorded(frame)}
            variables = recorded | variables
        if time is None:
            clock = getattr(position, "coords", {}).get("time")
            time = float(clock) if clock is not None and clock.ndim == 0 else 0.0
        traced = checks.traced((position, velocity, time, variables))
        self.variables = {name: _variable(name, value, traced) for name, value in variables.items()}
        present = True if traced else self.variables.get("present", True)
        self.position = _vectors("position", position, traced, present)
        if velocity is not None:
            velocity = _vectors("velocity", velocity, traced, present)
        self.velocity = velocity
        self.time = time if traced else checks.number("time", time)
        if velocity is not None and self.velocity.shape != self.position.shape:
            raise ValueError(
                f"velocity must have the shape of position, {self.position.shape}, "
                f"but has {self.velocity.shape}"
            )
        for name, value in self.variables.items():
            if value.shape[:1] != self.position.shape[:1]:
                raise ValueError(
                    f"The variable {name!r} must have an entry for each of the {self.size} animals "
                    f"along its first axis, but has shape {value.shape}"
                )

    @property
    def size(self) -> int:
        """The number of animals, the absent included."""
        return self.position.shape[0]

    @property
    def dimension(self) -> int:
        """The number of space dimensions."""
        return self.position.shape[1]

    @property
    def present(self) -> Any:
        """True or False for each animal: the variable "present" or, without it, all True."""
        return self.variables.get("present", np.ones(self.size, bool))

    def replace(self, **changes: Any) -> Self:
        """Copy the state, with some of its parts changed.

        Args:
            **changes: a new `position`, `velocity` or `time`, or new values of variables that it
                has.

        Returns:
            A new `State`.
        """
        parts = {"position": self.position, "velocity": self.velocity, "time": self.time}
        parts = {name: changes.pop(name, value) for name, value in parts.items()}
        for name in changes.keys() - self.variables.keys():
            raise MissingVariable(name, [*parts, *self.variables])
        if dataset.UNWRAPPED in self and parts["position"] is not self.position:
            changes.setdefault(dataset.UNWRAPPED, self._unwrapped_at(_by_name(parts["position"])))
        return type(self)(**parts, variables=self.variables | changes)

    def _unwrapped_at(self, position: Any) -> Any:
        """The unwrapped positions, with a new path for each animal that is moved to `position`."""
        if np.shape(position) != self.position.shape:
            return position
        xp = jnp if checks.traced((self, position)) else np
        stays = (xp.asarray(position) == self.position).all(axis=1, keepdims=True)
        return xp.where(stays, self[dataset.UNWRAPPED], xp.asarray(position))

    def __getitem__(self, name: str) -> Any:
        if name not in self.variables:
            raise MissingVariable(name, list(self.variables))
        return self.variables[name]

    def __getattr__(self, name: str) -> NoReturn:
        hint = f" Write state[{name!r}]." if name in vars(self).get("variables", ()) else ""
        raise AttributeError(f"A State has no attribute {name!r}.{hint}")

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    __iter__ = None  # Python would otherwise take anything with __getitem__ for a list


def unchecked(position: Any, velocity: Any, time: Any, variables: dict[str, Any]) -> State:
    """A state built without checks or copies, for the engines' inner loops."""
    state = object.__new__(State)
    state.__dict__.update(position=position, velocity=velocity, time=time, variables=variables)
    return state


def where_present(state: State, values: Any, otherwise: ArrayLike) -> Any:
    """An array over the animals, with `otherwise` for those that are absent."""
    if "present" not in state or values is None:
        return values
    xp = jnp if any(isinstance(x, jax.Array) for x in (state.present, values, otherwise)) else np
    return xp.where(state.present.reshape(-1, *[1] * (values.ndim - 1)), values, otherwise)


def with_absent_at(state: State, value: ArrayLike) -> State:
    """`state`, with `value` for the position and velocity of each absent animal.

    Users see NaN there. A model sees zeros, which keep its sums and their gradients finite.
    """
    position = where_present(state, state.position, value)
    velocity = where_present(state, state.velocity, value)
    variables = dict(state.variables)
    if dataset.UNWRAPPED in state:
        variables[dataset.UNWRAPPED] = where_present(state, state[dataset.UNWRAPPED], value)
    return unchecked(position, velocity, state.time, variables)


def only_present(state: State) -> State:
    """A smaller state, of those who are present. It cannot be traced."""
    return jax.tree.map(lambda array: array[state.present] if np.ndim(array) else array, state)


def _by_name(value: Any) -> Any:
    """A labelled array's numbers in the usual order of axes. Any other value stays as it is."""
    return dataset.in_order(value).values if isinstance(value, xr.DataArray) else value


def _vectors(name: str, value: Any, traced: bool, present: Any) -> Any:
    value = _by_name(value)
    if traced:
        return jnp.asarray(value, float)
    if np.ndim(present) and np.ndim(value) == 2 and len(value) == len(present):
        checks.array(name, np.where(present[:, None], value, 0))  # the absent may be NaN
        result = np.array(value, float)
    else:
        result = checks.array(name, value)
    if result.ndim != 2 or not len(result) or not 1 <= result.shape[1] <= 3:
        raise ValueError(
            f"{name} must have shape (individual, space), with at least one animal and 1 to 3 "
            f"space dimensions, but has {result.shape}"
        )
    # A JAX array stays on its device, so that `advance` runs there.
    return value.astype(float) if isinstance(value, jax.Array) else np.ascontiguousarray(result)


def _variable(name: str, value: Any, traced: bool) -> Any:
    """A variable as an array of 64-bit numbers, 64-bit whole numbers or booleans."""
    if not isinstance(name, str) or not name.isidentifier():
        raise ValueError(f"A variable's name must be like a Python name, but got {name!r}")
    if name in dataset.TAKEN:
        raise ValueError(f"The name {name!r} has another use in a dataset: rename that variable")
    if isinstance(value, xr.DataArray):  # the order of its other axes is the user's to choose
        value = value.transpose("individual", ..., missing_dims="ignore").values
    array = (jnp if traced else np).asarray(value)
    kinds = {"f": float, "i": int, "u": int, "b": bool}
    if array.dtype.kind not in kinds:
        raise TypeError(
            f"The variable {name!r} must hold real numbers, or True and False, but holds "
            f"{array.dtype}. Number its categories, or use an angle for a complex phase."
        )
    if name == "present" and (array.dtype != bool or array.ndim != 1):
        raise TypeError("The variable 'present' must be one True or False for each animal")
    return array.astype(kinds[array.dtype.kind])
