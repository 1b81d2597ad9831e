import jax
import jax.numpy as jnp
import numpy as np
import pytest

import swarmlab as sl
from tests.helpers import MODELS, Spring
from tests.simulation.test_simulate import Follower

PAIR = sl.State([[-1.0], [1.0]], [[0.0], [0.0]])
NOISY = [sl.models.Vicsek(), sl.models.CristianiFrascaPiccoli(noise=20), Follower()]


def named(model):
    return type(model).__name__


def start(model, size=9):
    return sl.State(sl.simulate(model, size=size, duration=0))


def assert_same(a, b):
    for ours, theirs in zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    "model", [m for m in MODELS if named(m) != "PearceTurner"] + NOISY[1:], ids=named
)
def test_it_equals_simulate(model):
    state, seed = start(model), 2**40 + 3
    run = sl.simulate(model, state, duration=7 * model.usual_dt, seed=seed)
    assert_same(sl.advance(model, state, 7, seed=seed), sl.State(run.isel(time=-1)))
    passed_in = jax.jit(lambda model, state: sl.advance(model, state, 7, seed=seed))
    assert_same(passed_in(model, state), sl.State(run.isel(time=-1)))


@pytest.mark.parametrize("model", NOISY, ids=named)
@pytest.mark.parametrize("steps_before", [0, 1.5, -3])
def test_two_calls_of_one_step_equal_one_call_of_two(model, steps_before):
    state = start(model)
    state = sl.State(state.position, state.velocity, time=steps_before * model.usual_dt)
    whole = sl.advance(model, state, 30, seed=5)
    scanned, _ = jax.lax.scan(lambda s, _: (sl.advance(model, s, seed=5), None), state, length=30)
    for _ in range(30):
        state = sl.advance(model, state, seed=5)
    assert_same(state, whole)
    np.testing.assert_allclose(scanned.position, whole.position, atol=1e-9)


@pytest.mark.parametrize("method", ["rk4", "dopri5"])
@pytest.mark.parametrize("mode", [jax.grad, jax.jacfwd])
def test_derivatives_match_the_closed_form(mode, method):
    def end(stiffness, reach):  # which is reach × cos(√(2 stiffness) t), at t = 2
        state = sl.State([[-reach], [reach]], [[0.0], [0.0]])
        after = sl.advance(Spring().replace(stiffness=stiffness), state, 100, 0.02, method=method)
        return after.position[1, 0]

    by_stiffness, by_reach = mode(end, argnums=(0, 1))(0.5, 1.0)
    assert by_stiffness == pytest.approx(-2 * np.sin(2), rel=1e-6)
    assert by_reach == pytest.approx(np.cos(2), rel=1e-6)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (sl.models.CristianiFrascaPiccoli(noise=5, max_speed=1e4), "spacing"),
        (sl.models.BernardiScianna(), "repulsion"),
        (sl.models.BernardiScianna(predator="focused"), "speed"),
        (sl.models.LiLukeman(), "front_force.attraction"),
        (sl.models.LiLukeman(), "leader_thrust.1"),
        (sl.models.Vicsek(), "noise"),
        (sl.models.Boids(), "speed"),
    ],
    ids=lambda value: value if isinstance(value, str) else named(value),
)
def test_gradients_through_replace_match_finite_differences(model, name):
    state = start(model)

    def spread(value):
        return sl.advance(model.replace(**{name: value}), state, 5).position.var()

    expected = float(spread(0.4 + 1e-6) - spread(0.4 - 1e-6)) / 2e-6
    assert abs(expected) > 1e-7
    assert jax.jit(jax.grad(spread))(0.4) == pytest.approx(expected, rel=1e-4)


def test_a_function_may_close_over_a_traced_value():
    model = sl.models.LiLukeman()
    state = sl.advance(model, start(model), 3)

    def spread(gain):
        return sl.advance(model.replace(front_force=lambda x: gain * x), state, 5).position.var()

    for gain in (0.3, 0.6):
        expected = float(spread(gain + 1e-6) - spread(gain - 1e-6)) / 2e-6
        assert jax.grad(spread)(gain) == pytest.approx(expected, rel=1e-4)


def test_vmap_over_seeds_keys_starts_and_parameters():
    model = sl.models.Vicsek()
    state = start(model)

    def end(seed, shift, noise):
        moved = sl.State(state.position + shift, state.velocity)
        return sl.advance(model.replace(noise=noise), moved, 4, seed=seed).position

    seeds, shifts, noises = [1, 2**33, 7], [0.0, 0.5, 1.0], [10.0, 50.0, 90.0]
    one_by_one = list(map(end, seeds, shifts, noises))
    for traced in (jnp.array(seeds), jax.vmap(jax.random.key)(jnp.array(seeds))):
        together = jax.vmap(end)(traced, jnp.array(shifts), jnp.array(noises))
        np.testing.assert_allclose(together, one_by_one, atol=1e-12)


def test_other_numbers_compile_nothing(compilations):
    sl.advance(Spring(), PAIR, dt=0.1)
    with compilations() as seen:
        sl.advance(Spring(2.0), PAIR, 17, dt=0.3, seed=9)
    assert not seen


def test_a_rule_that_searches_needs_a_graph():
    class Meshed(Spring):
        def attends_to(self):
            return sl.neighbours.Delaunay()

    state = start(Meshed())
    with pytest.raises(ValueError, match="Pass graph="):
        sl.advance(Meshed(), state)
    after = sl.advance(Meshed(), state, graph=sl.attends_to(Meshed(), state))
    assert_same(after, sl.State(sl.simulate(Meshed(), state, duration=0.01).isel(time=-1)))


@pytest.mark.parametrize("transform", [jax.jit, jax.grad, lambda f: lambda x: jax.vmap(f)(x[None])])
@pytest.mark.parametrize(
    "call",
    [
        lambda x: sl.simulate(Spring(x), PAIR, duration=1),
        lambda x: sl.simulate(Spring(), sl.State(x * PAIR.position, PAIR.velocity), duration=1),
        lambda x: sl.simulate(Spring(), PAIR, duration=x),
        lambda x: sl.simulate(sl.models.LiLukeman(front_force=lambda d: x * d), duration=1),
        lambda x: sl.stability(Spring(x), PAIR),
    ],
)
def test_simulate_under_a_transformation_says_to_use_advance(transform, call):
    with pytest.raises(TypeError, match="Use swarmlab.advance"):
        transform(call)(jnp.array(1.0))


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (Spring(), {"steps": -1}, "steps must be at least 0"),
        (Spring(), {"steps": 1.5}, "whole number"),
        (Spring(), {"dt": 0}, "dt must be above 0"),
        (Spring(), {"seed": jnp.ones(3)}, "seed must be one"),
        (sl.models.Vicsek(), {"dt": 0.5}, "dt must be 1"),
        (sl.models.Vicsek(radius=5, box=6), {}, "more than half the box"),
        (NOISY[1], {"method": "dopri5"}, "cannot take noise"),
    ],
)
def test_bad_arguments(model, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        sl.advance(model, sl.State(np.eye(3, 2), np.ones((3, 2))), **options)
