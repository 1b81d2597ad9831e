"""What a model predicts for each case of a recording, and its residuals."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from swarmlab.core.box import shortest
from swarmlab.core.geometry import Key
from swarmlab.core.model import Model, SecondOrder
from swarmlab.core.state import State
from swarmlab.recordings.fit.observations import Cases, Observations, Scheme
from swarmlab.simulation import rules
from swarmlab.simulation.accuracy import min_spreads
from swarmlab.simulation.advance import last_state
from swarmlab.simulation.arguments import checked_state, seed_words
from swarmlab.simulation.equation import field
from swarmlab.simulation.setup import Simulation
from swarmlab.simulation.step import StepInputs
from swarmlab.simulation.subdivision import whole_step


def forecast(
    model: Model, scheme: Scheme, case: Cases, dt: float, key: Key, signature: str
) -> Array:
    """Each animal's mean velocity in a run through one window. An absent animal's is arbitrary."""
    state = case.state()
    start, words = checked_state(model, state, "tracks"), seed_words(key)
    run = Simulation(
        model, start, scheme.method, dt, scheme.steps, np.inf, words, case.links, (), signature
    )
    after = last_state(run)
    span = scheme.steps * dt
    recorded = case.position + span * case.outcome
    end = jnp.where(case.present[:, None], after.position, recorded)
    return case.outcome + shortest(end - recorded, model.box) / span


def residuals(model: Model, data: Observations, seed: int | Array) -> Array:
    """The predicted velocity minus the observed, over (frame, individual, space); 0 if unknown."""
    scheme, cases, dt = data.scheme, data.cases, data.dt

    def predicted(case: Cases, key: Key) -> Array:
        least = min_spreads(case.state())

        def moved(state: State, key: Key) -> tuple[State, Array]:
            after = whole_step(StepInputs(model, scheme.method, case.links, dt, key), state, least)
            return after, shortest(after.position - state.position, model.box) / dt

        if scheme.window:
            return forecast(model, scheme, case, dt, key, data.signature)
        state = case.state()
        if scheme.midpoint:  # a central difference, with the velocity brought forward half a frame
            assert isinstance(model, SecondOrder)
            mates, span = rules.mates(model, state, case.links), scheme.steps * dt
            middle = case.velocity + span / 2 * field(model, state, mates)
            state = case._replace(velocity=middle).state()
            return case.velocity + span * field(model, state, mates)
        state, moves = jax.lax.scan(moved, state, jax.random.split(key, scheme.steps))
        return moves.mean(axis=0) if scheme.displacement else state.velocity

    def one(frame: tuple[Cases, Key]) -> Array:
        case, key = frame
        keys = jax.random.split(key, scheme.draws)
        guess = jax.lax.map(lambda k: predicted(case, k), keys).mean(0)
        known = case.known[:, None]
        if scheme.relative:
            drift = jnp.where(known, case.velocity - guess, 0).sum(0, keepdims=True)
            guess += drift / jnp.maximum(known.sum(), 1)
        return jnp.where(known, guess - case.outcome, 0)

    return jax.lax.map(one, (cases, jax.random.split(jax.random.key(seed), len(cases.time))))
