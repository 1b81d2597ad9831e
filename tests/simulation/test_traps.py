"""Mistakes that would run in silence are honoured or refused, and correct models run."""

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
    with pytest.raises(TypeError, match=r"Mine .* by hand.*mates.sum, mean, min"):
        run(lambda state, mates: number(mates)[:, None] * state.velocity)


def seeded_helper(shape):
    return np.random.default_rng(0).normal(size=shape)


def reseeded(state, mates):
    np.random.seed(0)
    return np.random.normal(size=(3, 2))


KEY, GENERATOR = jax.random.key(3), np.random.default_rng(0)


@pytest.mark.parametrize(
    "equation",
    [
        lambda state, mates: np.random.normal(size=(3, 2)),
        lambda state, mates: GENERATOR.normal(size=(3, 2)),
        lambda state, mates: seeded_helper((3, 2)),
        lambda state, mates: np.random.RandomState(1).normal(size=(3, 2)),
        reseeded,
        lambda state, mates: jax.random.normal(jax.random.key(0), (3, 2)),
        lambda state, mates: jax.random.normal(jax.random.PRNGKey(0), (3, 2)),
        lambda state, mates: jax.random.normal(KEY, (3, 2)),
    ],
)
def test_noise_that_every_step_would_repeat(equation):
    with pytest.raises(TypeError, match="np.random.*jax.random"):
        run(equation)


def test_a_mistake_is_refused_under_a_transformation_too():
    class Mine(Spring):
        def acceleration(self, state, mates):
            return mates.distance.min(axis=1)[:, None] * state.velocity

    with pytest.raises(TypeError, match="by hand"):
        jax.jit(lambda state: sl.advance(Mine(), state, dt=0.1))(LINE)


@pytest.mark.parametrize("back", [-1, 0])
def test_a_history_in_a_list(back):
    history = []

    def equation(state, mates):
        history.append(state.velocity)
        return -history[back]

    with pytest.raises(TypeError, match="as in a list.*variable"):
        run(equation)


@pytest.mark.parametrize("method", ["euler", "rk4", "dopri5"])
@pytest.mark.parametrize(
    "towards",
    [
        lambda x, mates: mates.sum(mates.relative(x)),
        lambda x, mates: mates.sum(mates.theirs(x) - mates.own(x)),
        lambda x, mates: mates.mean(mates.theirs(x)) - x,
    ],
)
def test_a_mates_position_in_a_box_is_its_nearest_image(towards, method):
    class Mine(sl.FirstOrder):
        def attends_to(self):
            return sl.neighbours.Everyone()

        def velocity(self, state, mates):
            return towards(state.position, mates)

    result = sl.simulate(Mine(box=10), sl.State([[0.5], [9.5]]), duration=0.1, method=method)
    assert result.velocity[0].values.ravel() == pytest.approx([-1, 1])
    assert result.position[-1, 0].item() == pytest.approx(0.5 * np.exp(-0.2), rel=0.01)


def test_an_array_per_animal_in_a_mean():
    with pytest.raises(ValueError, match=r"use mates.theirs\(x\)"):
        run(lambda state, mates: mates.mean(state.velocity))
    with pytest.raises(TypeError, match=r"use mates.theirs\(x\)"):  # the shapes happen to fit
        run(
            lambda state, mates: mates.mean(state.velocity)[:, None] + state.velocity,
            sl.State(np.eye(2), np.eye(2)),
        )


def test_reading_the_absent():
    start = sl.State(LINE.position, LINE.velocity, variables={"present": [True] * 3})
    with pytest.raises(TypeError, match="absent animals"):
        run(lambda state, mates: state.position.mean(0)[None] - state.position, start)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("def noisy(self, rate, dt, key): ...", "Mine.noisy is never called.*noise in step"),
        ("def rates(self, state, mates): ...", "Mine.rates is never called"),
        ("def event(self, before, after): ...", "Did you mean 'events'"),
        ("def role(self, size): ...", "Did you mean 'roles'"),
        ("usual_szie = 3", "Did you mean 'usual_size'"),
    ],
)
def test_parts_of_a_class_that_would_do_nothing(body, words):
    with pytest.raises(TypeError, match=words):
        exec(f"class Mine(sl.models.Vicsek):\n {body}", {"sl": sl})


def test_a_plain_value_in_a_subclass_is_the_parameters_new_default():
    class Quiet(sl.models.Vicsek):
        noise = 10
        box = None

    class Quieter(Quiet):
        radius = 2

    assert (Quiet().noise, Quiet().box, Quiet(noise=5).noise) == (10, None, 5)
    assert (Quieter().noise, Quieter().radius, sl.models.Vicsek().noise) == (10, 2, 60)
    with pytest.raises(ValueError, match="noise"):  # it keeps its range
        Quiet(noise=400)


@pytest.mark.parametrize(
    "call",
    [
        lambda model, state: sl.simulate(model, state, duration=1),
        sl.advance,
        sl.stability,
        sl.find_formation,
    ],
)
def test_a_state_that_lacks_a_variable_with_a_rate_is_refused(call):
    class Ticking(Spring):
        def rates(self, state, mates):
            return {"phase": 1.0}

    with pytest.raises(KeyError, match="no variable 'phase'"):
        call(Ticking(), LINE)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_a_copy_of_each_shipped_model_passes_the_audit(model):

    class Mine(type(model)):
        pass

    assert set_up(Mine(), RunOptions(size=5)).signature
    assert not set_up(model, RunOptions(size=5)).signature  # the original is not even traced


@pytest.mark.filterwarnings("error")
def test_what_is_unusual_but_right_is_not_refused():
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
            key = jax.random.fold_in(KEY, (state.time // 2).astype(int))  # noise that is held
            pull += jax.random.normal(key, pull.shape)
            outside = jax.pure_callback(lambda x: x, state.position, state.position)
            return pull[:, None] * outside - mates.sum(mates.relative(state.position))

    assert set_up(Mine(), RunOptions(LINE)).signature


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


def test_a_value_that_is_held_only_once_is_no_memory():
    held = []

    class Watched(Spring):
        def acceleration(self, state, mates):
            if jax.config.jax_check_tracer_leaks and not held:
                held.append(state.position)
            return super().acceleration(state, mates)

    run = sl.simulate(Watched(), size=3, duration=1)
    assert held and run.position.equals(sl.simulate(Spring(), size=3, duration=1).position)
