import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import swarmlab as sl
from swarmlab.models import LiLukeman, OlfatiSaber, SteelOlfatiSaber
from tests.formations import mills
from tests.formations.mills import HUMPED, Sloped, cycle, fish, mill
from tests.formations.test_stability import soldiers

pytestmark = pytest.mark.filterwarnings("error")
PULL = "front_force.attraction"
V = sl.State([[-2, 2], [-1, 1], [0, 0], [-1, -1], [-2, -2]], [[1, 0]] * 5)
CHAIN = {0: [1], 1: [2], 3: [2], 4: [3]}


def special(branch):
    marked = branch.isel(step=branch.bifurcation != "")
    return marked.bifurcation.values.tolist(), marked[branch.followed].values


@pytest.mark.parametrize("size", [5, 6])
def test_a_mill_folds_where_the_line_touches_the_force(size, tmp_path):
    branch = sl.follow(HUMPED, mill(size, mills.humped(size)[0]), PULL, 0.4, cycle(size), steps=8)
    s = mills.stiffness(size)
    d = brentq(lambda d: np.exp(-d) - (s * d + np.exp(-d)) / 50 - s, 0.5, 5, xtol=1e-15)
    fold = int(np.flatnonzero(branch.bifurcation == "fold")[0])
    assert branch[PULL][fold] == pytest.approx((s * d + np.exp(-d)) * np.exp(d / 50), abs=1e-9)
    assert special(branch.isel(step=slice(fold)))[0] == []
    assert branch.stable.values.tolist() == [k < fold for k in range(branch.sizes["step"])]
    assert branch[PULL][-1] == 0.7 and "came back" in branch.ended
    gap = np.linalg.norm(branch.position[:, 0] - branch.position[:, 1], axis=1)
    assert gap[fold] == pytest.approx(d, abs=1e-6) and (np.diff(gap) < 0).all()
    slopes = np.exp(-gap) - branch[PULL].values / 50 * np.exp(-gap / 50)
    expected = [mills.mill_rate(size, slope) for slope in slopes]
    np.testing.assert_allclose(branch.growth_rate, expected, atol=1e-6)
    np.testing.assert_allclose(branch.position.mean("individual"), 0, atol=1e-9)
    assert sl.stability(HUMPED, sl.State(branch.isel(step=-1)), cycle(size)).verdict == "unstable"
    sl.save(branch, tmp_path / "branch.nc")
    assert sl.load(tmp_path / "branch.nc").identical(branch)


@pytest.mark.parametrize(
    ("size", "limit"), [(5, -0.580488), (6, -1 / 3), (8, -(np.tan(np.pi / 8) ** 2))]
)
def test_a_mill_loses_its_stability_at_the_closed_form_slope(size, limit):
    s = mills.stiffness(size)
    start = mill(size, 1 / s)
    branch = sl.follow(fish(Sloped()), start, "front_force.slope", 1.05 * limit * s, steps=5)
    kinds, values = special(branch)
    exact = brentq(lambda slope: mills.mill_rate(size, slope), 1.05 * limit * s, 0, xtol=1e-14)
    beyond = mills.mill_spectrum(size, 1.001 * exact)
    swings = abs(beyond[beyond.real.argmax()].imag) > 1e-6
    assert kinds[0] == ("hopf" if swings else "branch point")
    assert values[0] == pytest.approx(exact, abs=1e-7)
    assert values[0] / s == pytest.approx(limit, abs=1e-6)


class Lone(sl.FirstOrder):
    """The normal forms, for one animal on a line."""

    a: float = sl.parameter(-1.0)
    square: float = sl.parameter(0.0)
    cube: float = sl.parameter(0.0)
    push: float = sl.parameter(0.0)

    def attends_to(self):
        return sl.neighbours.Everyone()

    def velocity(self, state, mates):
        x = state.position - jnp.sin(self.a)  # so that no branch is a straight line
        return self.push + self.a * x - self.square * x**2 - self.cube * x**3


@pytest.mark.parametrize(
    "model", [Lone(square=1), Lone(cube=1)], ids=["transcritical", "pitchfork"]
)
def test_branch_points(model):
    branch = sl.follow(model, sl.State([[np.sin(-1)]]), "a", 1, steps=10)
    kinds, values = special(branch)
    assert kinds == ["branch point"] and abs(values[0]) < 1e-6
    assert branch.position[-1].item() == pytest.approx(np.sin(1))


def test_the_tip_of_a_pitchfork_is_no_fold():
    class Pair(Lone):
        def velocity(self, state, mates):
            return mates.sum(mates.squared_distance - self.a, mates.offset)

    branch = sl.follow(Pair(a=1), sl.State([[0], [1]]), "a", -1, steps=10)
    kinds, values = special(branch)
    assert kinds == ["branch point"] and abs(values[0]) < 1e-6
    assert branch.position[-1].diff("individual").item() == pytest.approx(-1)


@pytest.mark.parametrize("push", [1e-3, 1e-5])
def test_an_imperfect_pitchfork_is_not_leapt_across(push):
    model, start = Lone(cube=1, push=push), sl.State([[np.sin(-1)]])
    branch = sl.follow(model, start, "a", 1, steps=10)
    assert special(branch)[0] == [] and branch.stable.all()
    panel = sl.explore_stability(model, start)
    panel._controls._moved("a", 1.0)
    for end in (branch.position[-1].item(), panel.state.position.item()):
        assert end == pytest.approx(np.sin(1) + 1 + push / 2, abs=1e-6)


def test_a_group_at_rest_can_begin_to_turn():
    class Spinning(Rods):
        sideways: float = sl.parameter(0.0)

        def velocity(self, state, mates):
            turn = self.sideways * mates.sum(mates.direction) @ mills.QUARTER
            return super().velocity(state, mates) + turn

    branch = sl.follow(Spinning(), sl.State([[0, 0], [1, 0]]), "sideways", 0.3, steps=2)
    np.testing.assert_allclose(branch.angular_velocity, 2 * branch.sideways, atol=1e-12)


def test_both_folds_of_an_s_curve():
    model = Lone(a=3, cube=1, push=-18)
    branch = sl.follow(model, sl.State([[np.sin(3) - 3]]), "push", 18, steps=10)
    assert special(branch)[0] == ["fold", "fold"] and branch.push[-1] == 18
    np.testing.assert_allclose(special(branch)[1], [2, -2], atol=1e-9)


def test_all_the_links_of_a_chain_cross_at_once():
    model = LiLukeman(front_matching=sl.models.Tanh(0.0))
    branch = sl.follow(model, soldiers(8), "front_matching.strength", -1, steps=4)
    kinds, values = special(branch)
    assert kinds == ["hopf"] and values[0] == pytest.approx(-0.5, abs=1e-7)


class Rods(sl.FirstOrder):
    length: float = sl.parameter(1.0)
    smooth: bool = sl.parameter(False)

    def attends_to(self):
        return sl.neighbours.Within(1.5)

    def velocity(self, state, mates):
        fading = (1.5 - mates.distance) if self.smooth else 1.0
        return mates.sum(fading * (mates.distance - self.length), mates.direction)


def test_a_switch_ends_the_branch_unless_the_formation_survives_it():
    three = sl.State([[0], [1], [2]])
    with pytest.warns(RuntimeWarning, match="length = 0.75, because the rule chooses other mates"):
        branch = sl.follow(Rods(), three, "length", 0.5, steps=5)
    assert special(branch)[0] == ["switch"] and branch.bifurcation[-1] == "switch"
    assert branch.length[-1] == pytest.approx(0.75, abs=1e-8) and "other mates" in branch.ended
    held = sl.follow(Rods(), three, "length", 0.5, {0: [1], 1: [0, 2], 2: [1]}, steps=5)
    assert special(held)[0] == [] and np.ptp(held.position[-1].values) == pytest.approx(1)
    pair = sl.follow(Rods(), sl.State([[0], [1]]), "length", 2, steps=5)
    assert special(pair)[0] == ["switch"] and np.ptp(pair.position[-1].values) == pytest.approx(1.5)


def test_a_hinged_v_keeps_its_shape():
    branch = sl.follow(SteelOlfatiSaber(), V, "squared_spacing", 5, CHAIN, steps=3)
    shape = branch.position - branch.position[:, 2]
    np.testing.assert_allclose(shape[-1], V.position * 2.5**0.5, atol=1e-9)
    np.testing.assert_allclose(branch.velocity[-1], V.velocity, atol=1e-9)
    assert special(branch)[0] == [] and not branch.stable.any()


def test_the_motion_may_change_along_the_branch():
    chasing = sl.State([[3, 0]], [[1, 0]], time=3)
    branch = sl.follow(OlfatiSaber(navigation=0.25), chasing, "target_velocity", 2, steps=2)
    np.testing.assert_allclose([branch.position[-1, 0, 0], branch.velocity[-1, 0, 0]], [6, 2])
    branch = sl.follow(mills.Tethered(), sl.State([[3.5, 3]], [[0, 1]]), "centre", 4, steps=2)
    assert np.linalg.norm(branch.position[-1] - 4) == pytest.approx(0.5)


def test_a_parameter_that_breaks_the_symmetry_ends_a_mill_at_once():
    with pytest.warns(RuntimeWarning, match="break a symmetry"):
        branch = sl.follow(HUMPED, mill(6, mills.humped(6)[0]), "thrust.0", 0.1, cycle(6))
    assert branch.sizes["step"] == 1


@pytest.mark.parametrize(
    ("name", "to", "words"),
    [
        ("darg", 1, "Unknown parameter 'darg'.*drag"),
        ("drag", -1, "outside the parameter's range.*at least 0"),
        ("front_force.attraction_range", 0, "outside the parameter's range"),
        ("drag", 0.5, "must differ"),
        ("drag", np.nan, "finite"),
        ("front_force", 1, "Follow one of front_force.attraction,"),
        ("neighbours", 3, "whole number"),
        ("tail_thrust", 3, "is None"),
    ],
)
def test_bad_input(name, to, words):
    with pytest.raises(ValueError, match=words):
        sl.follow(LiLukeman(), soldiers(2), name, to)


def test_a_guess_that_leads_nowhere():
    with pytest.raises(sl.NoFormation):
        sl.follow(LiLukeman(thrust=(-1, -1)), soldiers(2), "drag", 1)
