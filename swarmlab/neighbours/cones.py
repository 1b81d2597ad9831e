"""The cone in which an animal looks for its mates. `xp` is numpy or jax.numpy."""

from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from swarmlab.core import checks, geometry
from swarmlab.core.mates import Neighbours
from swarmlab.core.state import State

_DIRECTIONS = ["ahead", "behind", "x"]
_MUST_FACE = (
    "A cone must say where it faces. Pass facing='ahead' (along the animal's velocity), 'behind', "
    "'x' (along +x, however it moves), or the name of a variable that holds a vector."
)


def check(angle: float, facing: str | None) -> None:
    """Refuse a cone that is too wide, or that does not say where it faces."""
    if not isinstance(facing, str | None):
        raise TypeError(f"facing must be a name, but got {facing!r:.60}. {_MUST_FACE}")
    if not checks.traced(angle):
        is_narrow = checks.number("angle", angle, at_least=0, at_most=360) < 360
        if is_narrow and facing is None:
            raise ValueError(_MUST_FACE)


def check_facing(state: State, angle: float, facing: str | None) -> None:
    """Refuse a `facing` that this group does not have, or none for an angle that cannot be read."""
    if facing is None and checks.traced(angle):
        raise ValueError(_MUST_FACE)
    if facing is None or facing in _DIRECTIONS:
        return
    shape = state[checks.choice("facing", facing, [*_DIRECTIONS, *state.variables])].shape
    if shape != state.position.shape:
        raise ValueError(
            f"A cone faces along a vector for each animal, of shape {state.position.shape}, but "
            f"the variable {facing!r} has shape {shape}. Keep an angle's cosine and sine in one."
        )


def axes(state: State, facing: str | None, xp: ModuleType) -> Any:
    """The axis of each animal's cone, as a unit vector. It is zero for one that faces nowhere."""
    if facing == "x":
        return np.broadcast_to(np.eye(state.dimension)[0], state.position.shape)
    if facing in ("ahead", "behind"):
        vectors = state.velocity if facing == "ahead" else -state.velocity
    else:
        vectors = state[str(facing)]
    if xp is jnp:
        return geometry.unit(vectors)
    length = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(length, length, 1)


def cosine(angle: float, xp: ModuleType, strict: bool = False) -> Array:
    """Of a cone's half angle, moved a little so that rounding does not decide on its edge."""
    return xp.cos(xp.radians(angle) / 2) + geometry.EDGE * (1 if strict else -1)


def margin(offset: Array, axis: Array | None, cosine: Array) -> Array:
    """Positive where `offset` is inside the cone about `axis`, or about +x if that is None."""
    along = offset[..., 0] if axis is None else geometry.dot(offset, axis)
    # along ≥ distance × cosine, with both sides squared and signed to spare the root
    return along * abs(along) - geometry.dot(offset, offset) * (cosine * abs(cosine))


def holds(
    state: State, pairs: Neighbours, angle: float, facing: str | None, strict: bool = False
) -> Array:
    """For each pair, whether the animal's cone holds the mate. `strict` leaves out its edge."""
    axis = None if facing == "x" else pairs.own(axes(state, facing, jnp))
    inside = margin(pairs.offset, axis, cosine(angle, jnp, strict))
    return inside > 0 if strict else inside >= 0


def bearing(state: State, pairs: Neighbours, facing: str | None) -> Array:
    """For each pair, the radians from the cone's axis to the mate."""
    axis = pairs.own(axes(state, facing, jnp))
    along = geometry.dot(pairs.offset, axis)
    across = geometry.norm(pairs.offset - along[..., None] * axis)
    on_one_spot = (along == 0) & (across == 0)  # where the derivative would be NaN
    return jnp.arctan2(across, jnp.where(on_one_spot, 1, along))
