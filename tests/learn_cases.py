"""Simulated fish in a round tank, whose responses are known, as a tracker would record them."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np

import swarmlab as sl
from swarmlab.core.model import ball, headings
from swarmlab.core.rule import neighbours

FPS = 25


def pull(distance):
    """Repulsion within 4 cm, and attraction that fades beyond 10."""
    return 12 * (1 - jnp.exp(-(distance - 4) / 4)) * jnp.exp(-((distance / 16) ** 2))


def matching(distance, ahead):
    return 0.6 * (1 + 0.5 * ahead) * jnp.exp(-((distance / 10) ** 2))


class Fish(sl.SecondOrder):
    """In centimetres and seconds."""

    social: float = sl.parameter(1.0)
    relaxation: float = sl.parameter(2.0)
    noise: float = sl.parameter(4.0)
    tank = sl.Disc(radius=30)
    usual_dt = 0.01

    def attends_to(self):
        return sl.neighbours.Everyone()

    def start(self, size, dimension, rng):
        return sl.State(ball(size, 2, 20, rng), 10 * headings(size, 2, rng))

    def acceleration(self, state, mates):
        heading = sl.unit(state.velocity)
        ahead = (mates.direction * mates.own(heading)).sum(-1)
        social = mates.sum(pull(mates.distance), mates.direction)
        social += mates.sum(matching(mates.distance, ahead), mates.relative(state.velocity))
        push = 60 * jnp.exp(-self.tank.distance(state.position) / 3)
        wall = push[:, None] * self.tank.normal(state.position)
        return self.relaxation * (10 * heading - state.velocity) + wall + self.social * social

    def noisy(self, rate, dt, key):
        return rate + self.noise * jax.random.normal(key, rate.shape) / dt**0.5


def recording(seed=0, size=10, duration=120, jitter=0.01, gaps=0.02, **fish):
    """With a tracking error of `jitter` cm, and a share `gaps` of the sightings lost."""
    run = sl.simulate(Fish(**fish), size=size, duration=duration, save_every=1 / FPS, seed=seed)
    rng = np.random.default_rng(seed)
    position = run.position.values + jitter * rng.normal(size=run.position.shape)
    position[rng.random(position.shape[:2]) < gaps] = np.nan
    return read(position, FPS).assign_attrs(length_unit="cm")


def read(position, fps=None):
    with warnings.catch_warnings(action="ignore"):
        return sl.read_tracks(position, fps=fps)


def shifted(tracks, seed):
    """Each animal moved round in time by an amount of its own, so that none can heed another."""
    position, rng = tracks.position.values.copy(), np.random.default_rng(seed)
    for k in range(position.shape[1]):
        position[:, k] = np.roll(position[:, k], rng.integers(len(position)), axis=0)
    return read(position, tracks.attrs.get("fps"))


def response_errors(model, tracks):
    """Each term's rms error over its true rms, at the recorded pairs, speeds and places."""
    smooth = tracks.position.rolling(time=5, center=True).mean()
    velocity = smooth.differentiate("time")
    states = [
        sl.State(at, moving)
        for at, moving in zip(smooth.values[::10], velocity.values[::10], strict=True)
        if np.isfinite(at + moving).all()
    ]
    terms = ["speed_control", "wall_response", "attraction", "alignment"]

    def each_term(position, velocity):
        state, truth = sl.State(position, velocity), Fish()
        mates = neighbours(sl.neighbours.Everyone(), state, None)
        heading = sl.unit(velocity)
        ahead = (mates.direction * mates.own(heading)).sum(-1)
        control = truth.relaxation * (10 * heading - velocity)
        true = [
            control,
            Fish(social=0).acceleration(state, mates) - control,
            mates.sum(pull(mates.distance), mates.direction),
            mates.sum(matching(mates.distance, ahead), mates.relative(velocity)),
        ]
        only = [model.replace(**dict.fromkeys(terms, 0) | {term: 1}) for term in terms]
        return jnp.array(true), jnp.array([one.acceleration(state, mates) for one in only])

    true, learnt = jax.vmap(each_term)(
        *(jnp.array([getattr(s, name) for s in states]) for name in ("position", "velocity"))
    )
    errors = np.sqrt(((learnt - true) ** 2).sum((0, 2, 3)) / (true**2).sum((0, 2, 3)))
    return dict(zip(terms, errors.tolist(), strict=True))
