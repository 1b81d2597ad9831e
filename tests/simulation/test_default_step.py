"""With no `dt`, a continuous model's run is accurate or is refused."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import swarmlab as sl
from swarmlab.core.parameters import flattened
from tests.helpers import MODELS, Growth, Spring

CONTINUOUS = [model for model in MODELS if not isinstance(model, sl.Discrete)]
PAIR = sl.State([[-1.0], [1.0]], [[0.0], [0.0]])


class Relaxing(sl.FirstOrder):
    """An Ornstein–Uhlenbeck process, whose variance settles at diffusion / rate."""

    rate: float = sl.parameter(1.0)
    diffusion: float = sl.parameter(0.0)

    def attends_to(self):
        return sl.neighbours.Everyone()

    def velocity(self, state, mates):
        return -self.rate * state.position

    def noisy(self, rate, dt, key):
        return rate + jnp.sqrt(2 * self.diffusion / dt) * jax.random.normal(key, rate.shape)


@pytest.mark.parametrize("usual", CONTINUOUS, ids=lambda model: type(model).__name__)
@settings(max_examples=12, phases=[Phase.generate])
@given(data=st.data())
def test_anywhere_on_the_sliders_a_run_is_like_one_at_a_much_smaller_step(usual, data):
    values = {}
    for name, (declared, value) in flattened(usual).items():
        if (
            declared.slider and value is not None and name != "noise"
        ):  # another step has other noise
            low, high = declared.slider
            between = st.integers(low, high) if declared.kind == "count" else st.floats(low, high)
            values[name] = data.draw(st.sampled_from([low, high]) | between, name)
    model, rng = usual.replace(**values), np.random.default_rng(data.draw(st.integers(0, 99)))
    # All are moving, since from rest the least nudge decides whom Li's fish have in front.
    start = sl.State(model.start(12, 2, rng).position, rng.normal(size=(12, 2)))
    options = {"start": start, "duration": 4 * usual.usual_dt}
    run = sl.simulate(model, **options).position.values
    fine = sl.simulate(model, dt=usual.usual_dt / 2000, **options).position.values
    # A change of mates is placed only to within a step, and Euler is only of first order.
    share = 0.001 if isinstance(model.attends_to(), sl.neighbours.Everyone) else 0.15
    moved = np.linalg.norm(fine[-1] - fine[0])
    assert np.linalg.norm(run[-1] - fine[-1]) <= share * moved + 1e-12


def test_matching_velocities_never_makes_a_speed_above_the_greatest():
    model = sl.models.CuckerSmale(coupling=2, softening=0.1, decay=1.5)
    run = sl.simulate(model, duration=2)
    assert sl.measure.speed(run).max() <= 1 + 1e-9
    assert run.attrs["subdivided"]
    # The mean velocity is conserved.
    assert np.allclose(run.velocity.mean("individual"), run.velocity[0].mean("individual"))


@pytest.mark.parametrize("size", [20, 50])
def test_many_of_steels_birds_move_as_an_adaptive_solver_has_them(size):
    options = {"size": size, "duration": 1, "save_every": 0.5}
    run = sl.simulate(sl.models.SteelOlfatiSaber(), **options)
    exact = sl.simulate(sl.models.SteelOlfatiSaber(), method="dopri5", **options)
    assert abs(run.position - exact.position).max() < 0.01 * exact.position[-1].std()


@pytest.mark.parametrize("noise", [0.0, 1e-6])
def test_a_damped_spin_wave_dies_out(noise):
    class Spins(sl.FirstOrder):
        def attends_to(self):
            return sl.neighbours.Everyone()

        def velocity(self, state, mates):
            return jnp.zeros_like(state.position)

        def rates(self, state, mates):
            torque = 5 * mates.sum(jnp.sin(mates.relative(state["angle"])))
            return {"angle": state["spin"], "spin": torque - 0.1 * state["spin"]}

        def noisy(self, rate, dt, key):
            return rate + noise * jax.random.normal(key, rate.shape) / dt**0.5

    start = sl.State([[0], [1]], variables={"angle": np.zeros(2), "spin": [0.01, -0.01]})
    run = sl.simulate(Spins(), start)
    energy = (run.spin**2).sum("individual") / 2 + 5 * (1 - np.cos(run.angle.diff("individual")))
    assert (energy[-1] / energy[0]).item() == pytest.approx(np.exp(-10), rel=0.05)


@pytest.mark.parametrize("frequency", [1, 100, 3000])
@pytest.mark.parametrize(("length", "place"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e4)])
def test_an_oscillation_is_followed_at_any_rate_in_any_units(frequency, length, place):
    start = PAIR.replace(position=length * PAIR.position + place)
    duration = max(0.02, 10 / frequency)
    run = sl.simulate(Spring(stiffness=frequency**2 / 2), start, duration=duration)
    got = (run.position[:, 1, 0] - place) / length
    assert np.allclose(got, np.cos(frequency * run.time), atol=0.02)


def test_what_is_too_fast_to_follow_is_refused_and_says_what_to_pass():
    with pytest.raises(sl.BlowUp, match="too fast.*pass a dt"):
        sl.simulate(Spring(stiffness=1e16), PAIR, duration=1)
    assert np.isnan(sl.advance(Spring(stiffness=1e16), PAIR).position).all()


def test_a_solution_that_leaves_for_infinity_is_refused():
    with pytest.raises(sl.BlowUp, match=r"at time (1|0\.99|1\.01) "):
        sl.simulate(Growth(), sl.State([[1.0]]), duration=2)


@pytest.mark.parametrize("duration", [1.0, 1.5, 0.3])
def test_time_is_right_in_a_shortened_last_step(duration):
    class Driven(Relaxing):
        usual_dt = 1.0

        def velocity(self, state, mates):
            return jnp.cos(10 * state.time) + 0 * state.position

    last = sl.simulate(Driven(), sl.State([[0.0]]), duration=duration).isel(time=-1)
    assert last.position.item() == pytest.approx(np.sin(10 * duration) / 10, abs=1e-4)
    assert last.velocity.item() == pytest.approx(np.cos(10 * duration))


def test_runs_shorter_than_a_step_that_continue_each_other_have_their_own_noise():
    state, moves = sl.State([[0.0]]), []
    for _ in range(4):
        run = sl.simulate(Relaxing(rate=0, diffusion=1), state, duration=0.004)
        state = sl.State(run.isel(time=-1))
        moves.append(round(run.position.diff("time").item(), 9))
    assert len(set(moves)) == 4


def test_a_given_step_is_obeyed():
    run = sl.simulate(Relaxing(rate=150), sl.State([[1.0]]), duration=0.03, dt=0.01, method="euler")
    assert run.position.values.ravel() == pytest.approx([1, -0.5, 0.25, -0.125])
    assert "subdivided" not in run.attrs


def test_an_easy_run_is_the_one_at_the_usual_step():
    model, start = Relaxing(diffusion=1), sl.State(np.arange(6.0).reshape(3, 2))
    run, fixed = (sl.simulate(model, start, duration=1, dt=dt) for dt in (None, 0.01))
    assert np.allclose(run.position, fixed.position, rtol=0, atol=1e-12)


def test_white_noise_keeps_its_strength_in_a_subdivided_step():
    run = sl.simulate(Relaxing(rate=1000, diffusion=1000), sl.State(np.zeros((50, 2))), duration=1)
    assert run.position[10:].var().item() == pytest.approx(1, rel=0.1)


def test_noise_that_grows_with_the_rate_follows_ito():
    class Wealth(Relaxing):
        def noisy(self, rate, dt, key):
            return rate * (1 + jax.random.normal(key, rate.shape) / dt**0.5)

    run = sl.simulate(Wealth(rate=-0.5), sl.State(np.ones((1000, 3))), duration=1, graph={})
    # Stratonovich's convention would give 0.5.
    assert np.log(run.position[-1]).mean().item() == pytest.approx(0.5 - 0.125, abs=0.03)


def test_animals_that_pass_within_one_step_still_meet():
    class Counting(sl.SecondOrder):
        def attends_to(self):
            return sl.neighbours.Within(1.0)

        def acceleration(self, state, mates):
            return jnp.zeros_like(state.velocity)

        def rates(self, state, mates):
            return {"together": mates.count}

    start = sl.State([[-3.0], [3.0]], [[500.0], [-500.0]], variables={"together": np.zeros(2)})
    run = sl.simulate(Counting(), start, duration=0.02)
    assert run.together[-1].values == pytest.approx([0.002, 0.002], rel=0.05)


def test_a_group_that_gathers_on_one_point_at_constant_speed_is_not_refused():
    class Gathering(Relaxing):
        def velocity(self, state, mates):
            return sl.unit(mates.mean(mates.offset))

    run = sl.simulate(Gathering(), size=10, duration=5)
    assert run.position[-1].std("individual").max() < 0.01


def test_a_fish_that_starts_from_rest_soon_sees_who_is_ahead():
    model, start = sl.models.LiLukeman(0.1, 0.5), sl.State([[0.0], [3.0]], [[0.0], [0.0]])
    run, fine = (sl.simulate(model, start, duration=0.2, dt=dt) for dt in (None, 1e-5))
    assert np.allclose(run.velocity[-1], fine.velocity[-1], rtol=0.005)


def test_an_event_sees_whole_steps():
    class Timed(Spring):
        def events(self, before, after):
            return {"short": after.time - before.time < 0.0099, "late": after.time > 0.025}

    run = sl.simulate(Timed(stiffness=1e6), PAIR)
    assert (run.attrs["ended"], run.attrs["ended_at"]) == ("late", 0.03)


def test_advance_subdivides_as_simulate_does_under_every_transformation():
    def end(frequency):
        return sl.advance(Spring(stiffness=frequency**2 / 2), PAIR, steps=3).position[1, 0]

    simulated = sl.simulate(Spring(stiffness=300**2 / 2), PAIR, duration=0.03).position[-1, 1, 0]
    assert end(300.0) == pytest.approx(simulated.item(), rel=1e-12)
    frequencies = jnp.array([1.0, 300.0, 1000.0])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(end)))(frequencies)
    assert np.allclose(values, np.cos(0.03 * frequencies), atol=0.005)
    assert np.allclose(slopes, -0.03 * np.sin(0.03 * frequencies), rtol=0.01)
