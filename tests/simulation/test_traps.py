"""Mistakes that would run in silence get a message, and correct models get none."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import swarmlab as sl
from swarmlab.simulation.options import RunOptions
from swarmlab.simulation.setup import set_up
from tests.helpers import MODELS, Spring

LINE = sl.State([[0, 0], [5, 0], [20, 1]], np.ones((3, 2)))


def run(equation, start=LINE, **parameters):
    class Mine(Spring):
        def acceleration(self, state, mates):
            return equation(state, mates)

    return sl.simulate(Mine(**parameters), start, duration=0.02, method="euler")


@pytest.mark.parametrize(
    "number",
    [
        lambda mates: mates.distance.min(axis=1),
        lambda mates: mates.distance.sum(axis=0),
        lambda mates: mates.distance[0],
        lambda mates: mates.distance.mean() * mates.count,
        lambda mates: mates.sum(mates.distance / mates.distance.max(axis=1, keepdims=True)),
        lambda mates: mates.sum(mates.distance * np.arange(9).reshape(3, 3)),
        lambda mates: jnp.sort(mates.distance)[:, 1],
    ],
)
def test_reducing_pairs_by_hand(number):
    with pytest.warns(UserWarning, match=r"Mine .* by hand.*mates.sum, mean, min"):
        run(lambda state, mates: number(mates)[:, None] * state.velocity)


def test_numpys_random_numbers():
    with pytest.warns(UserWarning, match="np.random.*jax.random"):
        run(lambda state, mates: np.random.normal(size=(3, 2)))


@pytest.mark.parametrize("back", [-1, 0])
def test_a_history_in_a_list(back):
    history = []

    def equation(state, mates):
        history.append(state.velocity)
        return -history[back]

    expected = (
        pytest.warns(UserWarning, match="as in a list.*variable")
        if back
        else pytest.raises(TypeError, match="as in a list.*variable")
    )
    with expected:
        run(equation)


def test_positions_of_mates_in_a_box():
    with pytest.warns(UserWarning, match="ignores the periodic box.*mates.offset"):
        run(lambda state, mates: mates.sum(mates.relative(state.position)), box=30)


def test_an_array_per_animal_in_a_mean():
    with pytest.raises(ValueError, match=r"use mates.theirs\(x\)"):
        run(lambda state, mates: mates.mean(state.velocity))
    with pytest.warns(UserWarning, match=r"use mates.theirs\(x\)"):  # the shapes happen to fit
        run(
            lambda state, mates: mates.mean(state.velocity)[:, None] + state.velocity,
            sl.State(np.eye(2), np.eye(2)),
        )


def test_reading_the_absent():
    start = sl.State(LINE.position, LINE.velocity, variables={"present": [True] * 3})
    with pytest.warns(UserWarning, match="absent animals"):
        run(lambda state, mates: state.position.mean(0)[None] - state.position, start)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("noise = 10", "Mine sets noise without an annotation.*`noise: float ="),
        ("box = None", "Mine sets box"),
        ("def noisy(self, rate, dt, key): ...", "Mine.noisy is never called.*noise in step"),
        ("def rates(self, state, mates): ...", "Mine.rates is never called"),
        ("def event(self, before, after): ...", "Did you mean 'events'"),
        ("def role(self, size): ...", "Did you mean 'roles'"),
        ("usual_szie = 3", "Did you mean 'usual_size'"),
    ],
)
def test_parts_of_a_class_that_would_do_nothing(body, words):
    with pytest.warns(UserWarning, match=words) as caught:
        exec(compile(f"class Mine(sl.models.Vicsek):\n {body}", "cell", "exec"), {"sl": sl})
    assert caught[0].filename == "cell"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_a_copy_of_each_shipped_model_passes_the_audit(model):

    class Mine(type(model)):
        pass

    assert set_up(Mine(), RunOptions(size=5)).signature()
    assert not set_up(model, RunOptions(size=5)).signature()  # the original is not even traced


@pytest.mark.filterwarnings("error")
def test_what_is_unusual_but_right_gets_no_warning():
    class Mine(Spring):
        event: float = 1.0

        def role(self):
            return self.event

        def acceleration(self, state, mates):
            table = jnp.interp(mates.distance, jnp.arange(5.0), jnp.ones(5))
            flat = jax.vmap(jnp.tanh)(mates.distance.ravel()).reshape(mates.distance.shape)
            length = jnp.linalg.norm(mates.offset + 1, axis=-1)
            pull = jax.lax.cond(
                self.role() > 0, lambda: mates.sum(table, flat, length), lambda: mates.count
            )
            outside = jax.pure_callback(lambda x: x, state.position, state.position)
            return pull[:, None] * outside - mates.sum(mates.relative(state.position))

    assert set_up(Mine(), RunOptions(LINE)).signature()


@pytest.mark.parametrize(
    ("call", "meant"),
    [
        (lambda: sl.models.CristianiFrascaPiccoli(neighbors=3), "neighbours"),
        (lambda: sl.models.CuckerSmale(K=3), "coupling"),
        (lambda: sl.models.Vicsek(η=3), "noise"),
        (lambda: sl.models.Vicsek(eta=3), "noise"),
        (lambda: sl.models.PearceTurner().replace(v0=3), "speed"),
        (lambda: sl.sweep(sl.models.Vicsek(), {"η": [1]}, measures=[len]), "noise"),
        (lambda: sl.plot.snapshot(LINE, color="red"), "colour"),
        (lambda: sl.explore(Spring(), color="red"), "colour"),
        (lambda: sl.simulate(Spring(), steps=10), "duration"),
        (lambda: sl.sweep(Spring(), {}, steps=10), "duration"),
    ],
)
def test_the_right_name_is_suggested(call, meant):
    with pytest.raises((TypeError, ValueError), match=f"Did you mean '{meant}'"):
        call()
