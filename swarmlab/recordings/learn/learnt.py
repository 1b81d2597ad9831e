"""The model that `learn` returns: tables of responses, with a strength for each term."""

import json
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from swarmlab.core.geometry import Key, Scalar, Vectors, capped, dot, norm, unit
from swarmlab.core.links import Links
from swarmlab.core.mates import Neighbours
from swarmlab.core.model import Discrete
from swarmlab.core.parameters import describe, parameter
from swarmlab.core.rule import Rule
from swarmlab.core.state import State
from swarmlab.core.walls import Disc, Rectangle, Wall
from swarmlab.neighbours import Nearest
from swarmlab.recordings.learn.responses import Responses
from swarmlab.system import atomic

FORMAT = 2  # which adds the angle of a rectangle
_SAVED = {"speed_control", "wall_response", "attraction", "alignment", "noise", "wall", "box"}
_STRENGTH: dict[str, Any] = {"at_least": 0, "slider": (0, 3)}


class _Listed(Nearest):
    """The nearest few as a short list, so that derivatives are not taken for all pairs."""

    width: int = eqx.field(static=True, kw_only=True)
    search = Nearest.search  # which finds the same mates, and so still serves a large group

    def select(self, state: State, everyone: Neighbours) -> Neighbours:
        if self.width >= state.size - 1:
            return everyone
        squares = jnp.where(everyone._mask, everyone.squared_distance, jnp.inf)
        squares = jax.lax.stop_gradient(squares if everyone._axis else squares.T)
        nearness, mates = jax.lax.top_k(-squares.astype(np.float32), self.width)
        links = Links(jnp.arange(state.size), mates)
        return Neighbours(state.position, everyone._box, jnp.isfinite(nearness), links)


class Learnt(Discrete):
    """Animals that steer as a recording's did, in its units. `learn` builds it.

    The acceleration is the sum of four terms: speed control, the response to the wall, and
    attraction to and alignment with the nearest few. Each has a strength, which is 1 as learnt.
    No animal passes the wall, or moves at over twice the top speed that was seen.
    """

    responses: Responses = eqx.field(converter=Responses.of, kw_only=True)
    speed_control: float = parameter(1.0, "strength of the speed control", **_STRENGTH)
    wall_response: float = parameter(1.0, "strength of the response to the wall", **_STRENGTH)
    attraction: float = parameter(1.0, "strength of attraction and repulsion", **_STRENGTH)
    alignment: float = parameter(1.0, "strength of velocity matching", **_STRENGTH)
    noise: float = parameter(0.0, "sideways velocity gained at random per √time", at_least=0)
    wall: Wall | None = parameter(None)

    any_dt = True
    # These are class attributes of other models, but here they come from the recording.
    usual_dt = property(lambda self: self.responses.dt)
    usual_size = property(lambda self: len(self.responses["position"]))
    dimensions = property(lambda self: self.responses["position"].shape[1:])
    usual_dimension = property(lambda self: self.dimensions[0])
    length_unit = property(lambda self: self.responses.length_unit)
    time_unit = property(lambda self: self.responses.time_unit)

    def attends_to(self) -> Rule:
        return _Listed(self.responses.neighbours, width=self.responses.neighbours)

    def start(self, size: int, dimension: int, rng: np.random.Generator) -> State:
        """A recorded frame, or some of its animals. Further ones start close to those.

        Args:
            size, dimension, rng: as for any model's `start`.

        Returns:
            The state to start from.
        """
        chosen = np.resize(rng.permutation(self.usual_size), size)
        position, velocity = (self.responses[name][chosen] for name in ("position", "velocity"))
        extra = np.arange(size)[:, None] >= self.usual_size
        moved = position + extra * rng.normal(size=position.shape) * self.responses["distances"][0]
        moved, velocity = self._stopped_by_wall(position, moved, velocity)
        return State(np.asarray(moved), np.asarray(velocity))

    def acceleration(self, state: State, mates: Neighbours) -> Vectors:
        """The sum of the four terms, without noise.

        Args:
            state, mates: as a model's equation is given them.

        Returns:
            Each animal's acceleration, over (individual, space).
        """
        learnt, velocity = self.responses, state.velocity
        control = learnt.at("propulsion", norm(velocity))[:, None] * unit(velocity)
        if state.dimension == 3:
            control = control.at[:, 2].add(-learnt["levelling"] * velocity[:, 2])
        total = self.speed_control * control
        if self.wall is not None:
            total += self.wall_response * self._from_wall(self.wall, state)
        return total + self._from_mates(state, mates) if learnt.neighbours else total

    def _from_wall(self, wall: Wall, state: State) -> Vectors:
        """A push away from it, and braking in proportion to the speed of approach."""
        learnt, normal = self.responses, wall.normal(state.position, self.box)
        distance, approach = wall.distance(state.position, self.box), -dot(state.velocity, normal)
        push = learnt.at("wall_push", distance) + learnt.at("wall_braking", distance) * approach
        push *= self._is_held(distance)
        return _stretched(push[:, None] * normal, state.velocity, learnt["wall_along"])

    def _is_held(self, distance: Any) -> Any:
        """An animal that is well beyond the wall shows that, where it is, there is none."""
        return distance > -self.responses["wall_distances"][1]

    def _from_mates(self, state: State, mates: Neighbours) -> Vectors:
        learnt, velocity = self.responses, state.velocity
        ahead = dot(mates.direction, mates.own(unit(velocity)))  # the cosine of the bearing

        def response(name: str) -> jax.Array:
            beside, forward = learnt.at(name, mates.distance)
            return beside + forward * ahead

        difference = mates.relative(velocity)
        pull = mates.sum(response("attraction"), mates.direction)
        match = mates.sum(response("alignment"), difference)
        parting = dot(difference, mates.direction)
        match += mates.sum(response("radial_alignment") * parting, mates.direction)
        total = self.attraction * _stretched(pull, velocity, learnt["attraction_along"])
        total += self.alignment * _stretched(match, velocity, learnt["alignment_along"])
        crowd = mates.sum(jnp.maximum(1 - mates.distance / learnt["crowd_radius"], 0))
        gain = ((1 + crowd) / (1 + learnt["usual_crowd"])) ** -learnt["crowd_exponent"]
        gain *= (0.1 + 0.9 * norm(velocity) / learnt["usual_speed"]) ** learnt["speed_exponent"]
        return gain[:, None] * total

    def step(self, state: State, mates: Neighbours, dt: Scalar, key: Key) -> State:
        learnt = self.responses
        kick = jax.random.normal(key, state.velocity.shape)
        kick = _stretched(kick, state.velocity, learnt["noise_along"] - 1)
        if state.dimension == 3:
            kick = kick.at[:, 2].multiply(learnt["noise_vertical"])
        kicked = state.velocity + self.noise * dt**0.5 * kick
        kicked += dt * learnt["noise_drift"] * self.noise**2 * unit(state.velocity)
        # The midpoint method: the acceleration is that of halfway through the step.
        halfway = state.replace(position=state.position + dt / 2 * state.velocity)
        mates = mates._at(halfway.position)
        middle = (state.velocity + kicked + dt * self.acceleration(halfway, mates)) / 2
        change = dt * self.acceleration(halfway.replace(velocity=middle), mates)
        velocity = capped(kicked + change, 2 * learnt["speeds"][-1])
        position = state.position + dt * (state.velocity + velocity) / 2
        position, velocity = self._stopped_by_wall(state.position, position, velocity)
        return state.replace(position=position, velocity=velocity)

    def _stopped_by_wall(self, before: Any, after: Any, velocity: Any) -> tuple[Vectors, Vectors]:
        """An animal slides along the wall. One that starts just beyond it gets no further out."""
        if self.wall is None:
            return after, velocity
        allowed = jnp.minimum(self.wall.distance(before, self.box), 0)
        depth = self._is_held(allowed) * (allowed - self.wall.distance(after, self.box))
        inward = self.wall.normal(after, self.box) * (depth > 0)[:, None]
        outward_speed = jnp.maximum(-dot(velocity, inward), 0)
        return after + depth[:, None] * inward, velocity + outward_speed[:, None] * inward

    def save(self, path: atomic.PathLike) -> None:
        """Write the model as JSON, for `Learnt.load`.

        Args:
            path: the file to write. One that exists is replaced atomically.
        """
        values = self.parameters() | {"responses": self.responses.plain()}
        if self.wall is not None:
            values["wall"] = {k: v for k, v in self.wall.parameters().items() if v is not None}
        text = json.dumps({"format": FORMAT, "model": "Learnt", **values}, indent=1)
        atomic.write_text(path, text)

    @classmethod
    def load(cls, path: atomic.PathLike) -> "Learnt":
        """Read a model that `save` wrote.

        Args:
            path: the JSON file.

        Returns:
            The model, with the strengths that it was saved with.
        """
        path = Path(path).expanduser()
        foreign = "is not a whole file from Learnt.save"
        values = atomic.read_json(path, FORMAT, foreign)
        del values["format"]
        if values.pop("model", None) != "Learnt":
            raise ValueError(f"{path} {foreign}")
        if missing := sorted(_SAVED - values.keys()):
            raise ValueError(f"{path} is damaged: it lacks {', '.join(missing)}")
        try:
            if wall := values.get("wall"):
                values["wall"] = (Disc if "radius" in wall else Rectangle)(**wall)
            return cls(**values)
        except (ValueError, TypeError) as error:
            raise ValueError(f"{path} is damaged: {error}") from None

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        """A notebook shows the model without its tables."""
        shown = [f"{k}={describe(v)}" for k, v in self.parameters().items() if k != "responses"]
        printer.text(f"Learnt(responses=..., {', '.join(shown)})")


def _stretched(vectors: Vectors, velocity: Vectors, extra: Scalar) -> Vectors:
    """Vectors whose part along the heading is 1 + `extra` times as long."""
    heading = unit(velocity)
    return vectors + extra * dot(vectors, heading)[:, None] * heading
