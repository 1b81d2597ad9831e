import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

import swarmlab as sl
from swarmlab.models import DOrsogna, Exponential
from tests.formations import mills
from tests.formations.mills import DRAG, HUMPED, Sloped, cycle, fish, mill
from tests.formations.test_stability import assert_spectrum


def jolted(state, size, seed=0):
    change = np.random.default_rng(seed).normal(0, size, (2, *state.position.shape))
    return sl.State(state.position + change[0], state.velocity + change[1])


def gaps(state):
    return np.linalg.norm(state.position - np.roll(state.position, 1, axis=0), axis=1)


@pytest.mark.parametrize("size", [5, 6])
@pytest.mark.parametrize("place", [0, 1e6])
def test_a_mill_has_its_closed_form_spacing_speed_and_spectrum(size, place):
    spacing, slope = mills.humped(size)
    guess = jolted(mill(size, 1.1 * spacing), 0.05)
    found = sl.find_formation(HUMPED, guess.replace(position=guess.position + place), turning=True)
    result, rate = sl.stability(HUMPED, found), DRAG * np.tan(np.pi / size)
    np.testing.assert_allclose(gaps(found), spacing, rtol=1e-8)
    speed = DRAG * spacing / (2 * np.cos(np.pi / size))
    np.testing.assert_allclose(np.linalg.norm(found.velocity, axis=1), speed, rtol=1e-8)
    assert result.angular_velocity == pytest.approx(rate, rel=1e-8)
    assert (result.verdict, result.neutral, result.switching) == ("stable", 3, ())
    assert_spectrum(result.eigenvalues[result.by_symmetry], [0, 1j * rate, -1j * rate])
    assert_spectrum(result.eigenvalues, mills.mill_spectrum(size, slope))
    np.testing.assert_allclose(
        result.jacobian @ result.modes, result.modes * result.eigenvalues, atol=1e-7
    )


@pytest.mark.parametrize(("share", "verdict"), [(0.5, "stable"), (-0.5, "unstable")])
def test_a_perturbed_mill_follows_its_leading_eigenvalue(share, verdict):
    slope = share * mills.stiffness(6)
    model, spacing = fish(Sloped(slope)), 1 / (mills.stiffness(6) - slope)
    result = sl.stability(model, mill(6, spacing), cycle(6))
    rate = result.eigenvalues[~result.by_symmetry][0].real
    start = jolted(mill(6, spacing), 1e-2 if rate < 0 else 1e-7)
    run = sl.simulate(model, start, duration=10 / abs(rate), graph=cycle(6))
    errors = [np.linalg.norm(gaps(sl.State(run.isel(time=k))) - spacing) for k in range(40, 100)]
    assert result.verdict == verdict
    assert np.polyfit(run.time[40:100], np.log(errors), 1)[0] == pytest.approx(rate, rel=0.05)


@pytest.mark.parametrize(("length", "time"), [(1e-6, 1), (1, 1e4), (1e3, 1e-3)])
def test_a_mill_is_found_in_any_units(length, time):
    pull = length / time**2
    model = fish(Exponential(0.7 * pull, 50 * length, pull, length)).replace(drag=DRAG / time)
    guess = jolted(mill(6, 1.1 * mills.humped(6)[0]), 0.05)
    guess = sl.State(length * guess.position, length / time * guess.velocity)
    result = sl.stability(model, sl.find_formation(model, guess, turning=True))
    assert result.verdict == "stable"
    assert time * result.eigenvalues[3].real == pytest.approx(-0.04454, abs=1e-5)


def test_a_very_slow_mode_is_not_taken_for_a_symmetry():
    for share, verdict in [(1 - 1e-6, "stable"), (1 + 1e-6, "unstable")]:
        slope = share * mills.stiffness(6)
        model = fish(lambda x, slope=slope: 3 * mills.stiffness(6) + slope * (x - 3))
        result = sl.stability(model, mill(6, 3), cycle(6))
        assert (result.verdict, result.neutral) == (verdict, 3)


def test_the_last_frame_of_a_run_is_a_guess_even_across_the_side_of_a_box():
    spacing, _ = mills.humped(6)
    model = HUMPED.replace(box=40)
    run = sl.simulate(model, jolted(mill(6, spacing), 0.1), duration=30)
    last = sl.State(run.isel(time=-1))
    assert np.ptp(last.position) > 30 and sl.stability(model, last).verdict == "not a formation"
    assert sl.stability(model, sl.find_formation(model, last, turning=True)).verdict == "stable"


def test_a_tilted_mill_that_climbs_along_its_axis():
    axes = Rotation.from_rotvec([0.3, -0.8, 0.5]).as_matrix()
    flat = mill(6, mills.humped(6)[0])
    tilted = sl.State(flat.position @ axes[:2], flat.velocity @ axes[:2])
    level = fish(HUMPED.front_force, 3)
    for climb in (0.0, 0.2):
        model = level.replace(thrust=tuple(DRAG * climb * axes[2]))
        found = sl.find_formation(model, jolted(tilted, 0.02), cycle(6), turning=True)
        result = sl.stability(model, found, cycle(6))
        np.testing.assert_allclose(found.velocity.mean(axis=0), climb * axes[2], atol=1e-9)
        np.testing.assert_allclose(
            result.angular_velocity,
            DRAG * np.tan(np.pi / 6) * axes[2],
            atol=1e-9 if climb else 0.01,
        )
        assert result.by_symmetry.sum() == 6  # three shifts and three turns


@pytest.mark.parametrize(("size", "verdict"), [(6, "marginal"), (8, "unstable")])
def test_thomsons_ring_of_vortices(size, verdict):
    result = sl.stability(mills.Vortices(), sl.State(mills.ring(size, 1, 0).position))
    assert result.angular_velocity == pytest.approx((size - 1) / 2)
    assert result.verdict == verdict


def test_a_heading_that_is_a_variable_turns_with_the_group():
    guess = sl.State(np.eye(3, 2), variables={"angle": [0.1, 0.0, -0.1]})
    found = sl.find_formation(mills.Circlers(), guess, turning=True)
    result = sl.stability(mills.Circlers(), found)
    assert (result.verdict, result.neutral) == ("stable", 3)
    assert result.angular_velocity == pytest.approx(0.5)


def test_a_tether_leaves_only_the_rotation_about_it():
    found = sl.find_formation(mills.Tethered(), sl.State([[3.6, 3]], [[0, 1.1]]), turning=True)
    result = sl.stability(mills.Tethered(), found)
    assert np.linalg.norm(found.position - 3) == pytest.approx(0.5)
    assert (result.verdict, result.neutral) == ("stable", 1)
    assert result.angular_velocity == pytest.approx(2)


def test_the_ring_of_dorsogna():
    model, chords = DOrsogna(attraction=1.2), 2 * np.sin(np.pi * np.arange(1, 49) / 49)

    def excess(radius):  # of the inward pull, over what a circle at the speed √3.2 needs
        pull = 0.6 * np.exp(-radius * chords / 2) - 4 * np.exp(-2 * radius * chords)
        return (pull * chords / 2).sum() - 3.2 / radius

    radius = brentq(excess, 1, 2)
    found = sl.find_formation(model, mills.ring(49, 1.05 * radius, -1.8 / radius), turning=True)
    assert sl.stability(model, found).angular_velocity == pytest.approx(-(3.2**0.5) / radius)


def test_what_cannot_turn_says_so():
    state = mill(6, mills.humped(6)[0])
    pushed = HUMPED.replace(thrust=(0.1, 0))
    with pytest.raises(ValueError, match="not symmetric under rotation"):
        sl.find_formation(pushed, state, turning=True)
    with pytest.raises(ValueError, match="not symmetric under rotation"):
        sl.stability(pushed, state)

    upwind = sl.models.CristianiFrascaPiccoli(cohesion_angle=120)
    with pytest.raises(ValueError, match="not symmetric under rotation: its rule"):
        sl.find_formation(upwind, sl.State(jolted(state, 0.3).position), turning=True)
    with pytest.raises(ValueError, match="one dimension"):
        sl.find_formation(DOrsogna(), sl.State([[0], [1]], [[1], [0]]), turning=True)
    with pytest.raises(sl.NoFormation):  # this pull is too weak for any mill
        sl.find_formation(fish(Exponential(0.3, 50, 1, 1)), state, cycle(6), turning=True)
