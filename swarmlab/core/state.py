"""Where a group is and how it moves, at one moment."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from swarmlab.core import checks


class State(eqx.Module):
    """Positions and velocities of shape (individual, space), in 1, 2 or 3 dimensions.

    `State(run.isel(time=-1))` takes a frame of a dataset, with its time, and so continues that
    run. First-order models need no velocity.
    """

    position: Any
    velocity: Any
    time: Any

    def __init__(self, position: Any, velocity: Any = None, *, time: Any = None) -> None:
        if time is None:
            clock = getattr(position, "coords", {}).get("time")
            time = float(clock) if clock is not None and clock.ndim == 0 else 0.0
        if hasattr(position, "data_vars"):
            if position.sizes.get("time", 1) != 1:
                raise ValueError("State takes one frame of a dataset, such as run.isel(time=-1)")
            frame = position.squeeze("time") if "time" in position.dims else position
            position, time = frame["position"], float(frame.get("time", time))
            if velocity is None:
                velocity = frame.get("last_velocity", frame.get("velocity"))
        if checks.traced((position, velocity, time)):
            position = jnp.asarray(position, float)
            velocity = None if velocity is None else jnp.asarray(velocity, float)
        else:
            position = _vectors("position", position)
            velocity = None if velocity is None else _vectors("velocity", velocity)
            time = checks.number("time", time)
        if velocity is not None and velocity.shape != position.shape:
            raise ValueError(
                f"velocity must have the shape of position, {position.shape}, "
                f"but has {velocity.shape}"
            )
        self.position, self.velocity, self.time = position, velocity, time

    @property
    def size(self) -> int:
        """The number of animals."""
        return self.position.shape[0]

    @property
    def dimension(self) -> int:
        """The number of space dimensions."""
        return self.position.shape[1]


def unchecked(position: Any, velocity: Any, time: Any) -> State:
    """A state built without checks or copies, for the engines' inner loops."""
    state = object.__new__(State)
    state.__dict__.update(position=position, velocity=velocity, time=time)
    return state


def _vectors(name: str, value: object) -> np.ndarray:
    result = checks.array(name, value)
    if result.ndim != 2 or not len(result) or not 1 <= result.shape[1] <= 3:
        raise ValueError(
            f"{name} must have shape (individual, space), with at least one animal and 1 to 3 "
            f"space dimensions, but has {result.shape}"
        )
    return np.ascontiguousarray(result)
