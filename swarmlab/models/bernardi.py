"""Bernardi and Scianna (2020), Phil. Trans. R. Soc. B 375, 20190383."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from swarmlab.core.box import shortest
from swarmlab.core.geometry import EDGE, Key, Scalar, Vectors, capped, dot, norm, unit
from swarmlab.core.model import Discrete, ball, headings
from swarmlab.core.parameters import parameter
from swarmlab.core.state import State
from swarmlab.neighbours import Neighbours, Rule, Within

# One number, one for each animal, or a function of time.
Weight = float | np.ndarray | Callable[[Array], Array]


def _weight(default: float, about: str, symbol: str) -> Any:
    return parameter(
        default, about, symbol=symbol, at_least=0, slider=(0, 1), simplex=True, kind="varying"
    )


class BernardiScianna(Discrete):
    """Bernardi and Scianna (2020): constant speed, along a weighted sum of unit stimuli.

    The four weights sum to 1. Each is a number, one number per animal, or a JAX function of time.
    A predator is the last animal, and its first capture ends the run.

    The prose of eq. 2.6 averages the mates' headings. The equation itself averages their whole
    stimuli ω, so a mate that is pulled both ways counts for less. `weighted_alignment=True` does
    that, and each animal then carries its last ω as the variable `stimulus`.
    """

    repulsion: Weight = _weight(0.35, "weight of avoiding close mates", "αrep")
    alignment: Weight = _weight(0.62, "weight of heading as the mates do", "αalign")
    attraction: Weight = _weight(0.03, "weight of approaching far mates", "αattr")
    escape: Weight = _weight(0.0, "weight of fleeing the predator", "αescape")
    repulsion_radius: float = parameter(
        1.0, "end of the repulsion zone", symbol="drep", above=0, slider=(0.2, 3)
    )
    alignment_radius: float = parameter(
        8.0, "end of the alignment zone", symbol="dalign", above=0, slider=(3, 15)
    )
    attraction_radius: float = parameter(
        30.0, "range of sight, for all", symbol="dattr", above=0, slider=(15, 50)
    )
    speed: float = parameter(1.0, "the prey's speed", symbol="v", above=0, slider=(0.2, 3))
    predator: str | None = parameter(
        None, "hunts the prey's centre, or the nearest", choices=(None, "confused", "focused")
    )
    turning_time: float = parameter(
        0.0, "0 turns at once (Appendix A)", symbol="τ", at_least=0, slider=(0, 2)
    )
    pairwise: bool = parameter(False, "sum forces pair by pair, with no alignment (eq. 4.1)")
    constant_speed: bool = parameter(True, "False lets a weak stimulus give a lower speed")
    predator_speed: float = parameter(1.0, "as a multiple of the prey's", above=0, slider=(0.5, 2))
    predator_distance: float = parameter(6.0, "from the prey's centre, at the start", above=0)
    capture_distance: float = parameter(0.01, "at which the predator catches", at_least=0)
    weighted_alignment: bool = parameter(False, "average the mates' last ω, as eq. 2.6 prints")
    speed_gain: float = parameter(
        1.0, "if speed is not constant, it is κ‖ω‖, up to 1", symbol="κ", above=0, slider=(0.5, 5)
    )

    usual_size = 100
    usual_dt = 0.01
    any_dt = True

    def check(self) -> None:
        radii = self.repulsion_radius, self.alignment_radius, self.attraction_radius
        if list(radii) != sorted(radii):
            raise ValueError(
                "repulsion_radius ≤ alignment_radius ≤ attraction_radius must hold, but they are "
                f"{radii}"
            )

    def attends_to(self) -> dict[str, Rule]:
        zone = functools.partial(Within, among="prey" if self.predator else None)
        return {
            "repulsion": zone(self.repulsion_radius, beyond=0.0),
            "alignment": zone(self.alignment_radius, beyond=self.repulsion_radius),
            "attraction": zone(self.attraction_radius, beyond=self.alignment_radius),
        }

    def roles(self, size: int) -> dict[str, np.ndarray]:
        return {"predator": np.arange(size) == size - 1} if self.predator else {}

    def weights(self, state: State) -> list[Array]:
        """The four weights, as columns. Override this to let them depend on the state."""
        given = self.repulsion, self.alignment, self.attraction, self.escape
        return [jnp.reshape(w(state.time) if callable(w) else w, (-1, 1)) for w in given]

    def step(self, state: State, mates: dict[str, Neighbours], dt: Scalar, key: Key) -> State:
        repulsion, alignment, attraction, escape = self.weights(state)
        heading = unit(state.velocity)
        near, middle, far = (mates[zone] for zone in ("repulsion", "alignment", "attraction"))
        if self.pairwise:  # eq. 4.1
            wish = attraction * far.sum(far.direction) - repulsion * near.sum(near.direction)
        else:  # eqs 2.4 to 2.10
            copied = state["stimulus"] if self.weighted_alignment else heading
            wish = alignment * _direction(middle.sum(middle.theirs(copied)))
            wish += attraction * _direction(far.sum(far.offset))
            wish -= repulsion * _direction(near.sum(near.offset))
        speed = jnp.full((state.size, 1), self.speed)
        if self.predator:  # eqs 5.1 to 5.7
            away = self._from_predator(state)
            seen = dot(away, away) <= self.attraction_radius**2 * (1 + EDGE)
            wish += escape * seen[:, None] * unit(away)
            if self.predator == "focused":
                seen &= jnp.arange(state.size) == jnp.argmin(dot(away, away).at[-1].set(jnp.inf))
            wish = wish.at[-1].set(_direction((away * seen[:, None]).sum(axis=0)))
            speed = speed.at[-1].multiply(self.predator_speed)
        if not self.constant_speed:
            speed *= norm(capped(self.speed_gain * wish, 1.0))[:, None]
        velocity = speed * self._turned(heading, wish, dt)
        carried = {"stimulus": wish} if self.weighted_alignment else {}
        return State(state.position + dt * velocity, velocity, variables=carried)

    def _turned(self, heading: Vectors, wish: Vectors, dt: Scalar) -> Vectors:
        """The exact solution of τ dn/dt = ω − (ω · n) n over one step, for constant ω."""
        aim = _direction(wish)

        def partway() -> Vectors:
            left = jnp.exp(-norm(wish) * dt / self.turning_time)[:, None]
            cosine = dot(heading, aim)[:, None]
            return 2 * left * (heading - cosine * aim) + (1 + cosine - (1 - cosine) * left**2) * aim

        return unit(jax.lax.cond(self.turning_time > 0, partway, lambda: aim), otherwise=heading)

    def _from_predator(self, state: State) -> Vectors:
        away = shortest(state.position - state.position[-1:], self.box)
        if "present" in state:  # the absent are out of sight and out of reach
            return jnp.where((state.present & state.present[-1])[:, None], away, 1e9)
        return away

    def events(self, before: State, after: State) -> dict[str, Array]:
        if not self.predator:
            return {}
        # The capture distance is about one step, so take the closest approach within the step.
        start = self._from_predator(before)[:-1]
        change = shortest(self._from_predator(after)[:-1] - start, self.box)
        share = jnp.clip(-dot(start, change) / jnp.maximum(dot(change, change), 1e-300), 0, 1)
        return {"capture": norm(start + share[:, None] * change) <= self.capture_distance}

    def start(self, size: int, dimension: int, rng: np.random.Generator) -> State:
        position, heading = ball(size, dimension, 3, rng), headings(size, dimension, rng)
        if self.predator and size > 1:
            heading[-1] = np.eye(dimension)[0]
            position[-1] = position[:-1].mean(axis=0) - self.predator_distance * heading[-1]
            heading[-1] *= self.predator_speed
        carried = {"stimulus": heading} if self.weighted_alignment else {}
        return State(position, self.speed * heading, variables=carried)


def _direction(vectors: Array) -> Array:
    """Unit vectors, but zero where terms cancel to within rounding."""
    return jnp.where(dot(vectors, vectors)[..., None] > EDGE**2, unit(vectors), 0.0)
