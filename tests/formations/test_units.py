"""The same problems in other units, and beside a fast rate that feeds nothing back."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import swarmlab as sl
from swarmlab.models import Exponential, LiLukeman
from tests.formations import mills
from tests.formations.test_branches import special
from tests.formations.test_stability import NEAR, g_slope, soldiers

pytestmark = pytest.mark.filterwarnings("error")


def in_any_units(test):
    powers = [st.integers(-9, 9).map(lambda k: 10.0**k)] * 3
    extremes = example(units=(1e-9, 1e9, 1e-9))(example(units=(1e9, 1e-9, 1e9))(test))
    return settings(max_examples=4)(given(units=st.tuples(*powers))(extremes))


class Plain(sl.FirstOrder):
    """Written for units of 1. `units` are those of length, time and the variable u."""

    p: float = sl.parameter(0.0)
    units: tuple = sl.parameter((1.0, 1.0, 1.0))
    fast: float = sl.parameter(1.0)

    def attends_to(self):
        return sl.neighbours.Everyone()

    def velocity(self, state, mates):
        length, time, _ = self.units
        return length / time * self.plain(state.position / length, mates, length)


class Brusselator(Plain):
    """It has a Hopf point at p = 5, and z only copies x."""

    def plain(self, position, mates, length):
        x, y, z = position.T
        made = x * x * y
        return jnp.stack([2 - (self.p + 1) * x + made, self.p * x - made, self.fast * (x - z)], 1)


@pytest.mark.parametrize("fast", [1, 1e11])
@in_any_units
def test_a_hopf_point(fast, units):
    (length, time, _), model = units, Brusselator(4.0, units, fast)
    guess = sl.State(length * np.array([[2.1, 1.8, 2.2]]))
    branch = sl.follow(model, guess, "p", 6, steps=4)
    assert special(branch)[0] == ["hopf"] and special(branch)[1] == pytest.approx([5], abs=1e-7)
    np.testing.assert_allclose(branch.position[-1] / length, [[2, 3, 2]])
    np.testing.assert_allclose(time * branch.growth_rate, (branch.p - 5) / 2, atol=1e-8)
    assert sl.stability(model, guess).verdict == "not a formation"
    assert sl.stability(model, sl.State(branch.isel(step=0))).verdict == "stable"
    slope = jax.grad(lambda p: sl.growth_rate(model.replace(p=p), guess))(4.0)
    assert time * slope == pytest.approx(0.5)


class Spiral(Plain):
    """At rest at the origin, so that the state itself shows no size."""

    def plain(self, position, mates, length):
        return (self.p - (position**2).sum()) * position + position @ mills.QUARTER.T


@in_any_units
def test_a_state_that_is_all_zeros(units):
    model = Spiral(-1.0, units)
    found = sl.find_formation(model, sl.State([[0.2 * units[0], 0]]))
    np.testing.assert_allclose(
        units[1] * sl.stability(model, found).eigenvalues, [-1 + 1j, -1 - 1j]
    )
    assert sl.stability(model, found).verdict == "stable"
    kinds, values = special(sl.follow(model, found, "p", 1, steps=3))
    assert kinds == ["hopf"] and abs(values[0]) < 1e-7


class Cusp(Plain):
    def plain(self, position, mates, length):
        return -self.fast * position

    def rates(self, state, mates):
        _, time, size = self.units
        u = state["u"] / size
        return {"u": size / time * (self.p + u - u**3)}


@in_any_units
def test_the_folds_of_a_variable(units):
    guess = sl.State([[0.0]], variables={"u": [-1.3 * units[2]]})
    kinds, values = special(sl.follow(Cusp(-1.0, units, 1e8), guess, "p", 1, steps=5))
    assert kinds == ["fold", "fold"]
    np.testing.assert_allclose(values, np.array([2, -2]) / 27**0.5, atol=1e-8)


class Bonded(Plain):
    """A stiff pair, drawn gently to a roost at p."""

    def plain(self, position, mates, length):
        return (
            self.fast * mates.sum(mates.distance / length - 1, mates.direction) + self.p - position
        )


@in_any_units
def test_a_weak_tether_on_a_stiff_pair(units):
    model, pair = Bonded(0.0, units, 1e7), units[0] * 1e7 / (2e7 + 1) * np.array([[-1], [1]])
    branch = sl.follow(model, sl.State(pair), "p", 2, steps=3)
    np.testing.assert_allclose(
        branch.position.mean("individual")[:, 0] / units[0], branch.p, atol=1e-7
    )
    astray = sl.State(pair + 0.3 * units[0])
    assert sl.stability(model, astray).verdict == "not a formation"
    assert abs(sl.find_formation(model, astray).position.mean()) < 1e-7 * units[0]


class Window(Plain):
    def plain(self, position, mates, length):
        stiffness = (self.p - self.fast) ** 2 - 0.004**2
        return mates.sum(stiffness * (mates.distance / length - 1), mates.direction)


@pytest.mark.parametrize("middle", [0.006, 0.507, 0.93])
@in_any_units
def test_a_narrow_window_of_instability(middle, units):
    branch = sl.follow(Window(0.0, units, middle), sl.State([[0], [units[0]]]), "p", 1, steps=5)
    np.testing.assert_allclose(special(branch)[1], [middle - 0.004, middle + 0.004], atol=1e-6)


class Sharing(Plain):
    """Two animals pass a resource to each other, so its total stays as it is."""

    def plain(self, position, mates, length):
        return mates.sum(mates.distance / length - 1, mates.direction)

    def rates(self, state, mates):
        given = jnp.array([self.p, 1.0]) * state["u"]
        return {"u": mates.sum(mates.relative(given)) / self.units[1]}


@in_any_units
def test_a_total_is_conserved(units):
    guess = sl.State([[0], [units[0]]], variables={"u": units[2] * np.array([0.9, 0.1])})
    branch = sl.follow(Sharing(2.0, units), guess, "p", 4, steps=3)
    np.testing.assert_allclose(branch.u[:, 0] / units[2], 1 / (1 + branch.p))
    np.testing.assert_allclose(branch.u.sum("individual"), units[2])


def test_a_constant_speed_is_conserved():
    class Steering(sl.SecondOrder):
        turning: float = sl.parameter(1.0)

        def attends_to(self):
            return sl.neighbours.Everyone()

        def acceleration(self, state, mates):
            pull = mates.sum(mates.offset)
            sideways = state.velocity @ mills.QUARTER.T
            return self.turning * (pull * sideways).sum(axis=1, keepdims=True) * sideways

    # A pair at the speed 1 and the radius r turns at 2 × turning × r, which must be 1 / r.
    branch = sl.follow(Steering(), mills.ring(2, 0.5**0.5, 2**0.5), "turning", 4, steps=4)
    np.testing.assert_allclose(np.linalg.norm(branch.velocity, axis=2), 1)
    assert np.linalg.norm(branch.position[-1, 0]) == pytest.approx(8**-0.5)


def rescaled(model, state, length, time):
    pull, force = length / time**2, model.front_force
    thrusts = {k: tuple(pull * np.array(getattr(model, k))) for k in ("thrust", "leader_thrust")}
    force = Exponential(force.attraction * pull, 50 * length, pull, length)
    state = sl.State(length * state.position, length / time * state.velocity)
    return model.replace(drag=model.drag / time, front_force=force, **thrusts), state


@in_any_units
def test_a_line_of_soldiers(units):
    length, time, _ = units
    model, guess = rescaled(LiLukeman(drag=2), soldiers(4, 1.3 * NEAR), length, time)
    assert sl.stability(model, guess).verdict == "not a formation"
    line = sl.find_formation(model, guess)
    result = sl.stability(model, line)
    assert (result.verdict, result.neutral, result.switching) == ("stable", 2, ())
    assert time * result.eigenvalues[2] == pytest.approx(np.roots([1, 2, g_slope(NEAR)]).max())


@in_any_units
def test_a_mill_and_its_fold(units):
    length, time, _ = units
    model, guess = rescaled(mills.HUMPED, mills.mill(6, 1.05 * mills.humped(6)[0]), length, time)
    pull = length / time**2
    branch = sl.follow(model, guess, "front_force.attraction", 0.4 * pull, mills.cycle(6), steps=3)
    kinds, values = special(branch)
    assert kinds[0] == "fold" and values[0] / pull == pytest.approx(0.482005, abs=1e-6)
    assert time * branch.growth_rate[0] == pytest.approx(-0.04454, abs=1e-5)


class Pumped(sl.SecondOrder):
    """Mathieu's equation for the gap, with damping."""

    stiffness: float = sl.parameter(1.0)
    pumping: float = sl.parameter(0.6)
    drag: float = sl.parameter(0.05)
    onset: float = sl.parameter(0.0)

    def attends_to(self):
        return sl.neighbours.Everyone()

    def acceleration(self, state, mates):
        swing = self.pumping * jnp.cos(2 * state.time) * (state.time >= self.onset)
        spring = mates.sum(mates.distance - 1, mates.direction)
        return (self.stiffness + swing) / 2 * spring - self.drag * state.velocity


AT_REST = sl.State([[0], [1]], [[0], [0]])


@pytest.mark.parametrize("onset", [0, 500])
@pytest.mark.parametrize("analyse", [sl.stability, sl.find_formation, sl.growth_rate])
def test_an_equation_that_changes_in_time_is_refused(analyse, onset):
    with pytest.raises(ValueError, match="changes in time"):
        analyse(Pumped(onset=onset), AT_REST)


def test_a_branch_may_not_lead_to_one():
    assert sl.stability(Pumped(pumping=0), AT_REST).verdict == "stable"
    with pytest.raises(ValueError, match="changes in time"):
        sl.follow(Pumped(pumping=0), AT_REST, "pumping", 0.6)


class Folding(Plain):
    """The gap obeys d' = p − (d − 2)², so its rate is −2√p. `fast` tethers the pair."""

    def plain(self, position, mates, length):
        gap = mates.sum((mates.distance / length - 2) ** 2 - self.p, mates.direction)
        return gap / 2 - self.fast * position.mean()


class Tied(Plain):
    def plain(self, position, mates, length):
        return -position * jnp.array([[1 + self.p, 1 + self.fast * self.p]])


@in_any_units
def test_a_derivative_that_does_not_exist_is_nan(units):
    def slopes(model, position):
        state = sl.State(units[0] * np.array(position))
        found = jax.grad(lambda both: sl.growth_rate(model.replace(**both), state))(
            {"p": model.p, "fast": model.fast}
        )
        return units[1] * np.array([found["p"], found["fast"]])

    assert np.isnan(slopes(Folding(0.0, units, 0.0), [[-1], [1]])[0])  # at the fold
    np.testing.assert_allclose(slopes(Folding(1.0, units, 0.0), [[-1.5], [1.5]]), [-1, np.nan])
    np.testing.assert_allclose(slopes(Tied(0.0, units, 1.0), [[0, 0]]), [-1, 0])
    np.testing.assert_allclose(slopes(Tied(0.0, units, 2.0), [[0, 0]]), [np.nan, 0])
