import jax
import numpy as np
import pytest

import swarmlab as sl


class Moody(sl.FirstOrder):
    """Each mood is an Ornstein–Uhlenbeck process, and a clock runs beside it."""

    def attends_to(self):
        return sl.neighbours.Everyone()

    def start(self, size, dimension, rng):
        variables = {"mood": np.zeros(size), "clock": np.zeros(size)}
        return sl.State(np.zeros((size, 1)), variables=variables)

    def velocity(self, state, mates):
        return 0 * state.position

    def rates(self, state, mates):
        return {"mood": -2 * state["mood"], "clock": 1.0}

    def noisy(self, rate, dt, key):
        return rate + jax.random.normal(key, rate.shape) / dt**0.5


class Noisy(Moody):
    strength: float = sl.parameter(3.0)

    def noisy_rates(self, rates, dt, key):
        kick = self.strength * jax.random.normal(key, rates["mood"].shape) / dt**0.5
        return {"mood": rates["mood"] + kick}


@pytest.mark.parametrize(("dt", "method"), [(0.02, "euler"), (0.005, "euler"), (0.02, "rk4")])
def test_an_ornstein_uhlenbeck_process(dt, method):
    run = sl.simulate(Noisy(), size=100, duration=200, save_every=0.5, dt=dt, method=method)
    mood, steps = run.mood.values[10:], np.diff(run.position.values[9:, :, 0], axis=0)
    assert mood.var() == pytest.approx(3**2 / (2 * 2), rel=0.05)
    assert (mood[1:] * mood[:-1]).mean() / mood.var() == pytest.approx(np.exp(-1), abs=0.02)
    assert abs(np.corrcoef(mood.ravel(), steps.ravel())[0, 1]) < 0.02  # its key is its own
    np.testing.assert_allclose(run.clock[-1], 200)


def test_the_noise_of_the_motion_is_its_own():
    plain = sl.simulate(Moody(), size=3, duration=1)
    assert sl.simulate(Noisy(), size=3, duration=1).position.equals(plain.position)


def test_mistakes_are_named():
    class Quiet(Noisy):
        noisy = sl.FirstOrder.noisy

    class Misspelt(Moody):
        def noisy_rates(self, rates, dt, key):
            return {"moods": rates["mood"]}

    with pytest.raises(ValueError, match="cannot take noise"):
        sl.simulate(Quiet(), size=3, method="dopri5")
    with pytest.raises(ValueError, match="'moods'.*Did you mean 'mood'"):
        sl.simulate(Misspelt(), size=3)
    with pytest.raises(TypeError, match=r"that takes \(self, rates, dt, key\)"):

        class Short(Moody):
            def noisy_rates(self, rates, key):
                return rates
