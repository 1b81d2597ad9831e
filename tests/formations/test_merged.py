"""Oscillators that fall into step end on one point, so their spacing is no unit of length."""

import jax.numpy as jnp
import numpy as np
import pytest

import swarmlab as sl

pytestmark = pytest.mark.filterwarnings("error")


class Oscillators(sl.FirstOrder):
    """Each goes round an ellipse in a time π. It returns to it at the rate 1."""

    stretch: float = sl.parameter(2.0)

    def attends_to(self):
        return sl.neighbours.Everyone()

    def velocity(self, state, mates):
        x, y = state.position[:, 0], state.position[:, 1] / self.stretch
        pull = 0.5 - x**2 - y**2
        own = jnp.stack([pull * x - 2 * y, self.stretch * (pull * y + 2 * x)], axis=1)
        return own + 0.1 * mates.sum(mates.offset)


RATES = np.array([0, -0.3, -0.3, -1, -1.3, -1.3])  # three that differ close up at the rate 0.3


def nearly_merged(spread):
    return sl.State([0.5**0.5, 0] + spread * np.array([[0, 0], [1, 0.3], [-0.4, 1]]))


@pytest.mark.parametrize("spread", [1e-3, 1e-6, 1e-9, 1e-13, 0])
def test_no_result_depends_on_how_nearly_they_have_merged(spread):
    state = nearly_merged(spread)
    cycle = sl.find_cycle(Oscillators(), state, period=3)
    assert cycle.period == pytest.approx(np.pi)
    assert cycle.multipliers == pytest.approx(np.exp(np.pi * RATES), abs=1e-6)

    circling = Oscillators(stretch=1)
    result = sl.stability(circling, sl.find_formation(circling, state, turning=True))
    assert result.eigenvalues == pytest.approx(RATES, abs=1e-6)

    rate = sl.lyapunov(Oscillators(), state)
    assert -0.1 < rate.low < 0 < rate.high < 0.1


def test_one_that_seems_to_circle_at_the_end_of_its_ellipse():
    cycle = sl.find_cycle(Oscillators(), sl.State([[0.5**0.5, 0]]), period=3)
    assert cycle.multipliers == pytest.approx([1, np.exp(-np.pi)], abs=1e-6)


def test_a_group_that_has_all_but_stopped():
    class Tethered(sl.SecondOrder):
        def attends_to(self):
            return sl.neighbours.Everyone()

        def acceleration(self, state, mates):
            return jnp.eye(2) - state.position - state.velocity

    start = sl.State(np.eye(2), np.full((2, 2), 1e-17))
    assert sl.lyapunov(Tethered(), start).value == pytest.approx(-0.5, abs=0.05)
    with pytest.raises(ValueError, match="rounding"):
        sl.lyapunov(Tethered(), start, distance=1e-18)
