import math

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, linear_sum_assignment

import swarmlab as sl
from swarmlab.formations import spectrum
from swarmlab.models import CristianiFrascaPiccoli, CuckerSmale, Hill, LiLukeman, OlfatiSaber, Tanh
from tests.helpers import MODELS, Growth, Spring, rates


def g(x):
    return 0.5 * np.exp(-x / 50) - np.exp(-x)


def g_slope(x):
    return -0.01 * np.exp(-x / 50) + np.exp(-x)


NEAR, FAR = (brentq(lambda x: g(x) - 0.1**0.5, *ends, xtol=1e-15) for ends in [(0, 5), (5, 99)])


def soldiers(size, d=NEAR):
    rank = np.random.default_rng(size).permutation(size)[:, None]
    return sl.State(-d * rank * np.array([1, 3]) / 10**0.5, [[0.2, 0.2]] * size)


def assert_spectrum(found, expected):
    gaps = abs(found[:, None] - np.array(expected))
    assert gaps.shape[0] == gaps.shape[1] and gaps[linear_sum_assignment(gaps)].max() < 1e-9


@pytest.mark.parametrize("size", [2, 20, 500])
@pytest.mark.parametrize("matching", [0, 0.7])
def test_closed_forms_in_shuffled_order(size, matching):
    h = Tanh(matching) if matching else None
    rank = np.random.default_rng(0).permutation(size)[:, None]
    file = sl.stability(
        LiLukeman(0.5 - g(2), 0.5, front_matching=h), sl.State(2.0 * rank, np.ones((size, 1)))
    )
    assert_spectrum(
        file.eigenvalues, [0, -0.5, *np.repeat(np.roots([1, 0.5 + matching, g_slope(2)]), size - 1)]
    )
    line = sl.stability(LiLukeman(front_matching=h), soldiers(size))
    pairs = [np.roots([1, 0.5 + matching, k]) for k in (g_slope(NEAR), g(NEAR) / NEAR)]
    assert_spectrum(line.eigenvalues, [0, 0, -0.5, -0.5, *np.repeat(pairs, size - 1)])
    assert (file.verdict, file.neutral, file.switching) == ("stable", 1, ())
    assert (line.verdict, line.neutral, line.switching) == ("stable", 2, ())


CONTINUOUS = [m for m in MODELS if not isinstance(m, sl.Discrete)]
CONTINUOUS += [LiLukeman(neighbours=2, rear_force=Hill(), front_matching=Tanh())]


@pytest.mark.parametrize("model", CONTINUOUS, ids=lambda model: type(model).__name__)
@given(seed=st.integers(0, 10**6))
def test_jacobian_matches_finite_differences(model, seed):
    y, direction = np.random.default_rng(seed).normal(size=(2, 2, 5, 2)) * 3
    graph, order = sl.attends_to(model, sl.State(*y)), model.order
    ahead, behind = (rates(model, *(y + h * direction), graph=graph) for h in (1e-6, -1e-6))
    jacobian = sl.stability(model, sl.State(*y)).jacobian
    np.testing.assert_allclose(
        jacobian @ direction[:order].ravel(), (ahead - behind) / 2e-6, rtol=1e-5, atol=1e-6
    )


@pytest.mark.parametrize(("d", "drag", "verdict"), [(NEAR, 2.0, "stable"), (FAR, 0.5, "unstable")])
def test_a_nonlinear_run_follows_the_leading_eigenvalue(d, drag, verdict):
    model = LiLukeman(drag=drag)
    state = sl.State(soldiers(2, d).position, [[0.1 / drag] * 2] * 2)
    result = sl.stability(model, state)
    kicked = sl.State(state.position + [[1e-4, 0], [0, 0]], state.velocity)
    gap = (
        sl.simulate(model, kicked, duration=140, save_every=20)
        .position.diff("individual")
        .values[:, 0]
    )
    error = gap - np.diff(state.position, axis=0)
    along = abs(error @ [1, 3])
    leading = max(np.roots([1, drag, g_slope(d)]).real)
    assert result.verdict == verdict
    assert np.log(along[-1] / along[-2]) / 20 == pytest.approx(leading, rel=0.02)
    assert result.eigenvalues[abs(result.eigenvalues) > 1e-9][0].real == pytest.approx(leading)


def test_a_defective_zero_is_not_unstable():
    rng = np.random.default_rng(0)
    for _ in range(20):  # undamped springs: translation is a Jordan block
        position = np.tile(rng.normal(size=2), (5, 1))
        result = sl.stability(Spring(rng.uniform(0.1, 9)), sl.State(position, position))
        assert (result.verdict, result.neutral) == ("marginal", 20)
    assert result.transient_growth == np.inf
    basis = rng.normal(size=(6, 6))
    jordan = np.diag([0, 0, 0, 0, 1e-3, -1]) + np.diag([1, 1, 1, 0, 0], 1)
    found = spectrum.eigenvalues(basis @ jordan @ np.linalg.inv(basis), np.ones(6), 0)[0]
    np.testing.assert_allclose(found, [1e-3, 0, 0, 0, 0, -1], atol=1e-9)


def test_modes_and_transient_growth():
    result = sl.stability(LiLukeman(), soldiers(20))
    np.testing.assert_allclose(
        result.jacobian @ result.modes, result.modes * result.eigenvalues, atol=1e-8
    )
    np.testing.assert_allclose(np.linalg.norm(result.modes, axis=0), 1)
    flow, step, norms = np.eye(80), scipy.linalg.expm(0.25 * result.jacobian), []
    for _ in range(1000):
        norms.append(np.linalg.norm(flow := flow @ step, 2))
    assert result.transient_growth == pytest.approx(max(norms), rel=1e-3)
    assert result._repr_png_().startswith(b"\x89PNG") and repr(result).startswith("stable")


def test_switching_surfaces():
    model = CristianiFrascaPiccoli(spacing=1, neighbours=1)
    tie = sl.State([[0, 0], [1, 0], [2, 0]])
    assert sl.stability(model, tie).switching == (1,)
    assert "one side" in repr(sl.stability(model, tie))
    assert sl.stability(model, tie, {0: [1], 1: [0], 2: [1]}).switching == ()
    edge = sl.State([[0, 0], [2, 2], [9, 1]])
    assert sl.stability(model.replace(cohesion_angle=90), edge).switching == (0,)
    kink = model.replace(max_speed=1.5)  # at a distance of 2 the speed is exactly the cap
    assert sl.stability(kink, sl.State([[0, 0], [2, 0], [3, 0]])).switching == (0,)


def test_what_is_not_a_formation():
    result = sl.stability(CuckerSmale(coupling=0), sl.State([[0, 0], [1, 0]], [[1, 0], [0, 0]]))
    assert (result.verdict, result.residual) == ("not a formation", 0.5)
    assert sl.stability(Growth(), sl.State([[1.0]])).verdict == "not a formation"


def test_a_moving_target_leaves_no_neutral_mode():
    result = sl.stability(OlfatiSaber(navigation=0.25), sl.State([[3, 0]], [[1, 0]], time=3))
    assert (result.verdict, result.neutral) == ("stable", 0)
    np.testing.assert_allclose(result.eigenvalues, -0.5, atol=1e-7)


def test_finding_a_formation():
    guess = sl.State(np.arange(4)[:, None] * [1.0, 1.2], [[0.1, 0.3]] * 4)
    found = sl.find_formation(LiLukeman(), guess)
    np.testing.assert_allclose(
        np.diff(found.position, axis=0), [NEAR * np.array([1, 3]) / 10**0.5] * 3
    )
    np.testing.assert_allclose(found.velocity, 0.2)
    with pytest.raises(sl.NoFormation, match="smallest residual"):
        sl.find_formation(LiLukeman(thrust=(-1, -1)), guess)  # no force is that strong


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (LiLukeman(), {"graph": {0: [2]}}, "animal 2.*from 0 to 1"),
        (LiLukeman(), {"graph": {0: [-1]}}, "animal -1"),
        (LiLukeman(), {"graph": {1: [1]}}, "self-loop"),
        (LiLukeman(), {"graph": {0: 1}}, "list of indices"),
        (LiLukeman(), {"graph": {0: [1, 1]}}, "twice"),
        (LiLukeman(), {"state": sl.State([[0, 0]])}, r"State\(position, velocity\)"),
        (LiLukeman(), {"state": sl.State([[0]], [[1]])}, "thrust is.*dimension 1"),
        (LiLukeman(front_force=math.exp), {}, "jax.numpy"),
        (LiLukeman(front_force=lambda x: 1.0 if x > 2 else 0.0), {}, "jnp.where"),
        (LiLukeman(front_force=lambda x: jnp.log(x - 5)), {}, "not finite for animal"),
    ],
)
def test_bad_input(model, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        sl.stability(model, **{"state": soldiers(2)} | options)


class Chain(sl.SecondOrder):
    """Damped, with springs that are ten times as stiff to the front as to the back."""

    matching_behind: float = sl.parameter(0.0)

    def attends_to(self):
        return sl.neighbours.Within(1.5)

    def acceleration(self, state, mates):
        ahead = mates.offset[..., 0] > 0
        springs = mates.sum(jnp.where(ahead, 10, 1), mates.distance - 1, mates.direction)
        behind = mates.where(~ahead)
        matching = self.matching_behind * behind.sum(behind.relative(state.velocity))
        return springs + matching - 0.5 * state.velocity


def line(size):
    return sl.State(np.arange(size)[:, None], np.zeros((size, 1)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [30, 200, 700])
def test_a_lopsided_chain_has_its_closed_form_spectrum(size):
    result = sl.stability(Chain(), line(size))
    stiffness = 11 - 2 * np.sqrt(10) * np.cos(np.pi * np.arange(1, size) / size)
    assert (result.verdict, result.neutral) == ("stable", 1)
    np.testing.assert_allclose(result.eigenvalues.real[1:-1], -0.25, atol=1e-8)
    np.testing.assert_allclose(
        np.sort(result.eigenvalues.imag)[-(size - 1) :], np.sqrt(stiffness - 1 / 16), atol=1e-8
    )
    if size <= 200:
        modes = result.modes
        np.testing.assert_allclose(result.jacobian @ modes, modes * result.eigenvalues, atol=1e-4)


def test_eigenvalues_that_rounding_moves_are_refused():
    with pytest.raises(ValueError, match="cannot be trusted"):
        sl.stability(Chain(matching_behind=3), line(300))


class Slow(sl.SecondOrder):
    rate: float = sl.parameter(1.0)

    def attends_to(self):
        return sl.neighbours.Everyone()

    def acceleration(self, state, mates):
        return self.rate * (mates.sum(mates.distance - 1, mates.direction) - state.velocity)


@pytest.mark.parametrize("rate", [1e-7, 1e-12])
def test_a_slow_model_is_judged_by_its_own_rates(rate):
    stretched = sl.State([[0], [3]], [[0], [0]])
    assert sl.stability(Slow(rate), stretched).verdict == "not a formation"
    found = sl.find_formation(Slow(rate), stretched)
    assert np.ptp(found.position) == pytest.approx(1)
    assert sl.stability(Slow(rate), found).verdict == "stable"
