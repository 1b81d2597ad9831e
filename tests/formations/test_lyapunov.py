import jax
import jax.numpy as jnp
import numpy as np
import pytest

import swarmlab as sl
from tests.formations.test_cycles import Lorenz, VanDerPol

pytestmark = pytest.mark.filterwarnings("error")


def test_lorenz():
    found = sl.lyapunov(Lorenz(), sl.State([[1, 1, 1]]), duration=500)
    assert found.low < 0.906 < found.high and found.value == pytest.approx(0.906, abs=0.05)


class Chiral(sl.SecondOrder):
    """Each aligns with those near it, and turns at a rate of its own."""

    softness: float = sl.parameter(0.0)

    def attends_to(self):
        return sl.neighbours.Within(1.0, softness=self.softness)

    def acceleration(self, state, mates):
        v = state.velocity
        left = jnp.stack([-v[:, 1], v[:, 0]], axis=1)
        turn = jnp.linspace(-1, 1, state.size) + (mates.sum(mates.theirs(v)) * left).sum(axis=1) / 2
        return turn[:, None] * left + (1 - (v * v).sum(axis=1, keepdims=True)) * v


def test_a_flock_agrees_with_its_tangent_if_its_edges_are_soft_and_is_as_chaotic_if_not():
    model, dt = Chiral(0.2, box=5), 0.025
    start = sl.State(sl.simulate(model, size=12, duration=20).isel(time=-1))

    def step(y):
        after = sl.advance(model, sl.State(*y), dt=dt)
        return jnp.stack([after.position, after.velocity])

    def stretch(carry, _):
        y, tangent = jax.jvp(step, carry[:1], carry[1:])
        return (y, tangent / jnp.linalg.norm(tangent)), jnp.log(jnp.linalg.norm(tangent)) / dt

    y = jnp.stack([start.position, start.velocity])
    rates = jax.lax.scan(stretch, (y, jnp.sin(y)), length=60_000)[1]
    tangent = sl.measure.estimate(np.reshape(rates, (10, -1)).mean(axis=1))
    soft = sl.lyapunov(model, start, duration=1500)
    assert soft.low < tangent.high and tangent.low < soft.high
    assert soft.value == pytest.approx(tangent.value, rel=0.25)
    assert sl.lyapunov(Chiral(box=5), start, duration=1000).above(0.2)


class Logistic(sl.Discrete):
    def attends_to(self):
        return sl.neighbours.Everyone()

    def step(self, state, mates, dt, key):
        return sl.State(3.9 * state.position * (1 - state.position), state.velocity)


def test_a_map():
    start = sl.State([[0.3]], [[0]])
    x = sl.simulate(Logistic(), start, duration=2000, save_every=1).position.values[400:-1]
    exact = np.log(abs(3.9 * (1 - 2 * x))).mean()
    assert sl.lyapunov(Logistic(), start, duration=2000).value == pytest.approx(exact, abs=0.005)


class Shaken(sl.FirstOrder):
    """Drawn to the origin through white noise."""

    pull: float = sl.parameter(1.0)

    def attends_to(self):
        return sl.neighbours.Everyone()

    def velocity(self, state, mates):
        return -self.pull * state.position

    def noisy(self, value, dt, key):
        return value + jax.random.normal(key, value.shape) / jnp.sqrt(dt)


@pytest.mark.parametrize("pull", [0.3, 80])
def test_the_same_noise_drops_out_even_where_steps_are_subdivided(pull):
    found = sl.lyapunov(Shaken(pull), size=3, duration=30)
    assert found.value == pytest.approx(-pull, rel=0.01) and found.below(0)


def test_regular_motion_is_not_called_chaotic():
    class Spinning(sl.Discrete):
        def attends_to(self):
            return sl.neighbours.Everyone()

        def step(self, state, mates, dt, key):
            return state.replace(angle=(state["angle"] + 0.37) % (2 * np.pi))

    spinning = sl.State(np.eye(30, 2), np.ones((30, 2)), variables={"angle": np.arange(30) / 5})
    for found in [
        sl.lyapunov(VanDerPol(), sl.State([[2]], [[0]]), duration=200),
        sl.lyapunov(sl.models.CuckerSmale(), size=10),  # a nudged flock drifts off steadily
        sl.lyapunov(Spinning(), spinning, duration=2000),
    ]:
        assert found.low <= 0 <= found.high and abs(found.value) < 0.03


def test_delaunay_neighbours_and_a_seed():
    first, again = (sl.lyapunov(sl.models.PearceTurner(), size=30, duration=200) for _ in "12")
    assert first == again and first.above(0)


def test_bad_input():
    class Ending(Shaken):
        def events(self, before, after):
            return {"late": after.time > 25}

    with pytest.raises(ValueError, match="'late' ends the run after a time of 25"):
        sl.lyapunov(Ending(), size=3)
    with pytest.raises(ValueError, match="at least 100 steps"):
        sl.lyapunov(sl.models.Vicsek(), duration=20)
    with pytest.raises(ValueError, match="distance"):
        sl.lyapunov(sl.models.Vicsek(), distance=0)
