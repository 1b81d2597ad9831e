import jax
import numpy as np
import pytest

import swarmlab as sl
from swarmlab.models import DOrsogna, LiLukeman
from tests.formations import mills
from tests.formations.mills import HUMPED, cycle, mill
from tests.formations.test_stability import NEAR, Chain, Slow, g_slope, line, soldiers


def difference(function, at, step=1e-5):
    return float(function(at + step) - function(at - step)) / (2 * step)


def test_a_mills_rate_and_gradient_match_the_closed_form():
    state = mill(6, mills.humped(6)[0])

    def ours(attraction, drag):
        model = HUMPED.replace(drag=drag, **{"front_force.attraction": attraction})
        return sl.growth_rate(model, state, cycle(6))

    def exact(attraction, drag):
        return mills.mill_rate(6, mills.humped(6, attraction, drag)[1], drag)

    assert ours(0.7, 0.5) == pytest.approx(-0.04454, abs=1e-5)
    value, gradient = jax.value_and_grad(ours, (0, 1))(0.65, 0.52)  # where the mill has moved
    expected = (
        difference(lambda a: exact(a, 0.52), 0.65),
        difference(lambda d: exact(0.65, d), 0.52),
    )
    assert value == pytest.approx(exact(0.65, 0.52), abs=1e-10)
    np.testing.assert_allclose(gradient, expected, rtol=1e-6)
    np.testing.assert_allclose(jax.jacfwd(ours, (0, 1))(0.65, 0.52), expected, rtol=1e-6)


@pytest.mark.parametrize("size", [2, 40])
def test_the_gradient_on_a_defective_chain(size):
    state = soldiers(size).replace(velocity=np.full((size, 2), 0.05))
    gradient = jax.grad(lambda model: sl.growth_rate(model, state))(LiLukeman(drag=2))
    assert gradient.drag == pytest.approx(
        difference(lambda drag: np.roots([1, drag, g_slope(NEAR)]).max(), 2), rel=1e-6
    )

    def by_thrust(thrust):  # which acts only by moving the formation
        return sl.growth_rate(LiLukeman(drag=2, thrust=(0, thrust)), state)

    assert gradient.thrust[1] == pytest.approx(difference(by_thrust, -0.2), rel=1e-5)
    assert abs(gradient.thrust[1]) > 0.1


def test_a_coupling_that_is_exactly_zero():
    class Heeding(sl.FirstOrder):
        back: float = sl.parameter(0.0)

        def attends_to(self):
            return sl.neighbours.Everyone()

        def velocity(self, state, mates):
            pull = mates.sum(mates.theirs(state.position))
            return (
                np.array([[1.0], [0]]) * pull
                + self.back * np.array([[0], [1.0]]) * pull
                - (np.array([[1.0], [3]]) * state.position)
            )

    def rate(back):
        return sl.growth_rate(Heeding(back), sl.State([[0], [0]]))

    assert jax.grad(rate)(0.0) == pytest.approx(0.5)  # (λ + 1)(λ + 3) = back


def test_a_lopsided_chain():
    def rate(matching):
        return sl.growth_rate(Chain(matching), line(30))

    assert jax.grad(rate)(0.05) == pytest.approx(difference(rate, 0.05), rel=1e-5)


def test_every_symmetry_is_set_aside_and_a_hinge_is_not():
    class Springs(sl.SecondOrder):
        def attends_to(self):
            return sl.neighbours.Everyone()

        def acceleration(self, state, mates):
            springs = mates.sum(mates.distance - 1, mates.direction)
            return springs + 0.25 * mates.sum(mates.relative(state.velocity))

    # Shifts, boosts and a turn are symmetries. The pair's spin, which decays at 1/2, is not.
    pair = sl.State([[0, 0], [1, 0]], [[1, 0]] * 2)
    assert sl.growth_rate(Springs(), pair) == pytest.approx(-0.25)
    assert sl.growth_rate(sl.models.CuckerSmale(), pair) == 0
    assert sl.growth_rate(DOrsogna(), sl.State([[0, 0], [1, 1]], [[1.8, 0]] * 2)) <= 0


@pytest.mark.parametrize(("stiffness", "field"), [(1, 1e-4), (1, 1e-7), (1e4, 1e-2)])
def test_a_weak_field_is_not_taken_for_a_symmetry(stiffness, field):
    class Hill(Slow):
        field: float = sl.parameter(0.0)

        def acceleration(self, state, mates):
            springs = self.rate * mates.sum(mates.distance - 1, mates.direction)
            return springs - state.velocity + self.field * state.position

    rate = sl.growth_rate(Hill(stiffness, field), sl.State([[-0.5], [0.5]], [[0], [0]]))
    assert rate == pytest.approx(np.roots([1, 1, -field]).max(), rel=1e-5)


def test_what_it_cannot_do_it_refuses():
    def rate(drag):
        return sl.growth_rate(LiLukeman(drag=drag), soldiers(2))

    for transformed, at in [(jax.jit(rate), 0.5), (jax.vmap(rate), np.ones(2))]:
        with pytest.raises(TypeError, match="jit or vmap"):
            transformed(at)
    with pytest.raises(TypeError, match="twice"):
        jax.grad(jax.grad(rate))(0.5)
    with pytest.raises(TypeError, match="declared parameters"):
        jax.grad(lambda k: sl.growth_rate(LiLukeman(front_force=lambda x: k * x), soldiers(2)))(0.2)
