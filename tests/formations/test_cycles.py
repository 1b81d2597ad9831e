import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import mathieu_a, mathieu_b

import swarmlab as sl
from swarmlab.models import Exponential
from tests.formations import mills
from tests.formations.test_stability import soldiers
from tests.formations.test_units import AT_REST, Pumped, Spiral, in_any_units

pytestmark = pytest.mark.filterwarnings("error")


class VanDerPol(sl.SecondOrder):
    mu: float = sl.parameter(1.0)
    units: tuple = sl.parameter((1.0, 1.0, 1.0))

    def attends_to(self):
        return sl.neighbours.Everyone()

    def acceleration(self, state, mates):
        length, time, _ = self.units
        x, v = state.position / length, state.velocity * time / length
        return length / time**2 * (self.mu * (1 - x**2) * v - x)


def by_scipy(mu):
    """The period, and the multiplier from Liouville's formula."""

    def rate(_, y):
        return [y[1], mu * (1 - y[0] ** 2) * y[1] - y[0], mu * (1 - y[0] ** 2)]

    options = {"events": lambda _, y: y[1], "rtol": 1e-12, "atol": 1e-12, "method": "DOP853"}
    solved = solve_ivp(rate, (0, 80), [2, 0, 0], **options)
    times, states = solved.t_events[0], solved.y_events[0]
    return times[-1] - times[-3], np.exp(states[-1, 2] - states[-3, 2])


PERIOD, MULTIPLIER = by_scipy(1)


@pytest.mark.parametrize(("sign", "verdict"), [(1, "stable"), (-1, "unstable")])
@in_any_units
def test_van_der_pol_and_its_reverse(sign, verdict, units):
    length, time, _ = units
    cycle = sl.find_cycle(VanDerPol(sign, units), sl.State([[2.3 * length]], [[0]]), 5 * time)
    assert cycle.period / time == pytest.approx(PERIOD, rel=1e-7) and cycle.verdict == verdict
    assert cycle.multipliers[~cycle.by_symmetry] == pytest.approx([MULTIPLIER**sign], rel=1e-5)
    assert cycle.multipliers[cycle.by_symmetry].tolist() == [1]


@pytest.mark.parametrize("guessed", [9, 13, 20])
def test_the_period_is_the_shortest(guessed):
    cycle = sl.find_cycle(VanDerPol(), sl.State([[2]], [[0]]), guessed)
    assert cycle.period == pytest.approx(PERIOD) and repr(cycle).startswith("stable: period 6.66")


def test_a_relaxation_oscillation():
    cycle = sl.find_cycle(VanDerPol(8.0), sl.State([[2]], [[0]]), 15)
    assert cycle.period == pytest.approx(by_scipy(8)[0], rel=1e-7)


class Lorenz(sl.FirstOrder):
    def attends_to(self):
        return sl.neighbours.Everyone()

    def velocity(self, state, mates):
        x, y, z = state.position.T
        return jnp.stack([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z], axis=1)


def test_the_shortest_orbit_in_lorenzs_attractor():
    cycle = sl.find_cycle(Lorenz(), sl.State([[-13, -19, 27]]), 1.5)
    # Viswanath (2003), Nonlinearity 16, 1035.
    assert cycle.period == pytest.approx(1.558652, abs=1e-6) and cycle.verdict == "unstable"
    assert cycle.multipliers[0] == pytest.approx(4.7129, abs=1e-3)


@pytest.mark.parametrize("edge", [mathieu_b, mathieu_a])
def test_the_first_tongue_of_mathieus_equation(edge):
    for inside in (1, -1):
        stiffness = edge(1, 0.3) + 1e-3 * inside * (1 if edge is mathieu_b else -1)
        cycle = sl.find_cycle(Pumped(stiffness, 0.6, 0), AT_REST, np.pi)
        assert cycle.verdict == ("unstable" if inside > 0 else "marginal")
        assert cycle.period == np.pi and cycle.by_symmetry.sum() == 2  # a shift and a boost


def test_a_driven_spring_has_its_closed_form():
    class Driven(VanDerPol):
        def acceleration(self, state, mates):
            return jnp.cos(2 * state.time) - state.position - 0.5 * state.velocity

    cycle = sl.find_cycle(Driven(), sl.State([[1]], [[0]], time=0.4), np.pi)
    expected = (np.exp(2j * cycle.run.time.values) / (-3 + 1j)).real
    np.testing.assert_allclose(cycle.run.position[:, 0, 0], expected, atol=1e-7)
    np.testing.assert_allclose(abs(cycle.multipliers), np.exp(-np.pi / 4))
    assert cycle.verdict == "stable"
    with pytest.raises(ValueError, match="does not repeat after 3.14"):
        sl.find_cycle(Driven(), sl.State([[1]], [[0]]), 3.14)


class Breathing(sl.SecondOrder):
    """A travelling pair whose gap, less 5, obeys van der Pol's equation."""

    mu: float = sl.parameter(1.0)

    def attends_to(self):
        return sl.neighbours.Everyone()

    def acceleration(self, state, mates):
        x, v = mates.distance - 5, (mates.relative(state.velocity) * mates.direction).sum(axis=-1)
        common = (state.velocity + mates.mean(mates.theirs(state.velocity))) / 2
        return 1 - common - mates.sum(self.mu * (1 - x**2) * v - x, mates.direction) / 2


def growth_in_a_run(model, cycle, shape, periods, graph=None):
    """By what factor a kick grows in each period, as seen in some numbers that give the shape."""
    start = sl.State(cycle.run.isel(time=0))
    kick = 1e-4 * np.random.default_rng(0).normal(size=start.position.shape)
    options = {"duration": periods * cycle.period, "save_every": cycle.period, "graph": graph}
    run = sl.simulate(
        model, start.replace(position=start.position + kick), dt=cycle.period / 500, **options
    )
    changes = np.linalg.norm(np.diff(shape(run), axis=0), axis=1)  # which a delay leaves at zero
    return changes[-1] / changes[-2]


@pytest.mark.parametrize(("mu", "verdict"), [(0.1, "stable"), (-0.1, "unstable")])
def test_a_travelling_cycle_does_as_its_verdict_says(mu, verdict):
    model = Breathing(mu, box=20)
    cycle = sl.find_cycle(model, sl.State([[10], [16.8]], [[0.7], [0.7]]), 6)
    assert cycle.verdict == verdict and cycle.period == pytest.approx(2 * np.pi, rel=1e-3)
    np.testing.assert_allclose(cycle.run.velocity.mean("individual"), 1)
    seen = growth_in_a_run(
        model, cycle, lambda run: run.position.diff("individual").values[:, 0] % 20, 4
    )
    assert seen == pytest.approx(abs(cycle.multipliers[~cycle.by_symmetry][0]), rel=0.03)


def gaps(run):
    return np.linalg.norm(run.position.values - np.roll(run.position.values, 1, axis=1), axis=2)


def five_fish(attraction=10.0):
    """Li's mill a little past its Hopf point, and a state near the wave that then runs round it."""
    model = mills.fish(Exponential(attraction, 50, 1, 1))
    ring = mills.mill(5, mills.humped(5, attraction)[0])
    mode = sl.stability(model, ring).modes[:, 0].real.reshape(2, 5, 2)
    change = 1.5 * mode / abs(mode[0]).max()
    period = 2 * np.pi / abs(sl.stability(model, ring).eigenvalues[0].imag)
    return model, sl.State(ring.position + change[0], ring.velocity + change[1]), period


def test_five_fish_past_their_hopf_point(tmp_path):
    model, guess, period = five_fish()
    cycle = sl.find_cycle(model, guess, period)
    assert cycle.verdict == "stable" and cycle.by_symmetry.sum() == 4
    run = sl.simulate(model, guess, duration=20_000, save_every=1).isel(time=slice(-2000, None))
    assert np.ptp(gaps(run)) == pytest.approx(np.ptp(gaps(cycle.run)), rel=1e-2)
    np.testing.assert_allclose(gaps(cycle.run)[0], gaps(cycle.run)[-1], atol=1e-6)
    sl.save(cycle.run, tmp_path / "cycle.nc")
    assert sl.load(tmp_path / "cycle.nc").identical(cycle.run)
    assert sl.measure.milling(cycle.run).min() > 0.9


def test_a_swing_without_friction_is_marginal():
    class Pendulum(VanDerPol):
        def acceleration(self, state, mates):
            return -jnp.sin(state.position)

    assert sl.find_cycle(Pendulum(), sl.State([[1]], [[0]]), 6.5).verdict == "marginal"


def test_what_is_no_cycle_is_refused():
    line = soldiers(3)
    near = line.replace(position=1.05 * line.position)
    for model, guess in [
        (sl.models.LiLukeman(), line),
        (sl.models.LiLukeman(), near),
        (Spiral(1.0), sl.State([[1.1, 0]])),  # a circle is a formation that turns
        (VanDerPol(-1.0), sl.State([[0.0]], [[0.0]])),
    ]:
        with pytest.raises(sl.NoCycle, match="formation"):
            sl.find_cycle(model, guess, 6)
    with pytest.raises(sl.NoCycle):
        sl.find_cycle(Lorenz(), sl.State([[1, 1, 1]]), 0.1)
    with pytest.raises(TypeError, match="discrete"):
        sl.find_cycle(sl.models.Vicsek(), line, 6)
    with pytest.raises(ValueError, match="period"):
        sl.find_cycle(VanDerPol(), sl.State([[2]], [[0]]), 0)


def test_a_jump_in_the_equation_is_refused():
    class Relay(VanDerPol):
        def acceleration(self, state, mates):
            return jnp.sign(state.velocity + 0.3 * state.position) - state.position - state.velocity

    with pytest.raises(sl.NoCycle, match="jump"):
        sl.find_cycle(Relay(), sl.State([[1]], [[0.5]]), 7)
