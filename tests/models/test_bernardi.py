import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import swarmlab as sl
from swarmlab.models import BernardiScianna
from tests.helpers import Spring, unit


def one_step(model, x, v, dt=0.01, time=0.0):
    run = sl.simulate(model, sl.State(x, v, time=time), duration=dt, dt=dt)
    return run.position.values[1], run.velocity.values[1]


def plain_stimuli(m, weights, x, copied):
    """Equations 2.4 to 2.10, 4.1 and 5.1 to 5.7. Alignment averages `copied`."""
    prey, new = range(len(x) - bool(m.predator)), np.zeros_like(x)
    for i in prey:
        sums = np.zeros((4, 2))
        for j in prey:
            r = x[j] - x[i]
            d = np.linalg.norm(r)
            if 0 < d <= 1:
                sums[0] -= unit(r) if m.pairwise else r
            elif 1 < d <= 8 and not m.pairwise:
                sums[1] += copied[j]
            elif 8 < d <= 30:
                sums[2] += unit(r) if m.pairwise else r
        if m.predator and np.linalg.norm(x[i] - x[-1]) <= 30:
            sums[3] = unit(x[i] - x[-1])
        new[i] = weights[i] @ (sums if m.pairwise else [unit(s) for s in sums])
    if m.predator:
        seen = [r for r in x[:-1] - x[-1] if np.linalg.norm(r) <= 30] or [np.zeros(2)]
        new[-1] = sum(seen) if m.predator == "confused" else min(seen, key=np.linalg.norm)
    return new


def plain_loop(m, weights, x, v):
    new = plain_stimuli(m, weights, x, [unit(own) for own in v])
    return m.speed * np.array([unit(w if w.any() else old) for w, old in zip(new, v, strict=True)])


@pytest.mark.parametrize(
    ("predator", "pairwise"), [(None, False), ("confused", False), ("focused", False), (None, True)]
)
@given(seed=st.integers(0, 10**6), scale=st.sampled_from([1, 5, 25]))
def test_one_step_equals_a_plain_loop(predator, pairwise, seed, scale):
    rng = np.random.default_rng(seed)
    x, v, weights = (
        scale * rng.normal(size=(40, 2)),
        rng.normal(size=(40, 2)),
        rng.dirichlet([1] * 4, 40),
    )
    model = BernardiScianna(*weights.T, speed=1.5, predator=predator, pairwise=pairwise)
    expected = plain_loop(model, weights, x, v)
    np.testing.assert_allclose(one_step(model, x, v), [x + 0.01 * expected, expected], atol=1e-10)


@pytest.mark.parametrize("predator", [None, "focused"])
def test_weighted_alignment_averages_the_last_stimuli(predator):
    weights = np.tile([0.3, 0.3, 0.2, 0.2], (40, 1))
    model = BernardiScianna(*weights[0], speed=1.5, predator=predator, weighted_alignment=True)
    run = sl.simulate(model, size=40, duration=0.5, dt=0.1, save_every=0.1)
    x, stimuli = run.position.values[0], run.velocity.values[0] / 1.5
    for _ in range(5):
        stimuli = plain_stimuli(model, weights, x, stimuli)
        x = x + 0.15 * np.array([unit(own) for own in stimuli])
    np.testing.assert_allclose(run.position[-1], x, atol=1e-10)
    headings = sl.simulate(model.replace(weighted_alignment=False), size=40, duration=0.5, dt=0.1)
    assert abs(headings.position[-1] - x).max() > 0.01


def test_zone_edges_are_closed_above():
    graphs = sl.attends_to(
        BernardiScianna(), sl.State([[0], [1], [8], [30], [0], [31]], np.ones((6, 1)))
    )
    assert [graph[0] for graph in graphs.values()] == [[1], [2], [3]]


def test_nothing_to_go_by_keeps_the_heading():
    x, v = np.array([[0.3, 0], [0.1, 0], [0.5, 0], [99, 0]]), np.array([[0, 1.0]] * 4)
    for predator in ("confused", "focused"):  # the first is pushed both ways, the last sees no one
        np.testing.assert_array_equal(
            one_step(BernardiScianna(predator=predator), x, v)[1][[0, 3]], v[:2]
        )


def test_turning_solves_appendix_a():
    model, x, v = BernardiScianna(turning_time=0.2), [[0, 0], [0.5, 0]], [[0.6, 0.8]] * 2
    wish = np.array([-0.35, 0])
    exact = solve_ivp(
        lambda _, n: (wish - (wish @ n) * n) / 0.2, (0, 0.3), v[0], rtol=1e-11, atol=1e-11
    )
    np.testing.assert_allclose(one_step(model, x, v, dt=0.3)[1][0], exact.y[:, -1], atol=1e-9)


def test_a_capped_speed():
    model = BernardiScianna(0.4, 0, 0.6, pairwise=True, constant_speed=False)
    np.testing.assert_allclose(
        one_step(model, [[0], [0.5], [99]], np.ones((3, 1)))[1], [[-0.4], [0.4], [0]]
    )


@pytest.mark.parametrize("gain", [0.5, 2, 5])
def test_a_limited_speed_equals_a_plain_loop(gain):
    rng = np.random.default_rng(0)
    x, v, weights = 5 * rng.normal(size=(40, 2)), rng.normal(size=(40, 2)), [0.35, 0.62, 0.03, 0]
    model = BernardiScianna(*weights, constant_speed=False, speed_gain=gain)
    stimuli = plain_stimuli(model, np.tile(weights, (40, 1)), x, [unit(own) for own in v])
    expected = [min(1, gain * np.linalg.norm(own)) * unit(own) for own in stimuli]
    np.testing.assert_allclose(one_step(model, x, v)[1], expected, atol=1e-10)


def test_weights_that_change_with_time():
    def early(time):
        return jnp.where(time < 1, 1.0, 0.0)

    model, x, v = BernardiScianna(0, lambda t: 1 - early(t), early), [[0, 0], [10, 0]], [[0, 1]] * 2
    assert one_step(model, x, v)[1][0] == pytest.approx([1, 0])
    assert one_step(model, x, v, time=2)[1][0] == pytest.approx([0, 1])
    with pytest.raises(ValueError, match="sum at time 1 is 0"):
        sl.simulate(BernardiScianna(0, 0, early), duration=2)


def test_a_capture_between_two_steps_ends_the_run():
    # They meet head on at t = 2.6, and are never within 0.2 at the end of a step.
    start = sl.State([[5.2, 0], [0, 0]], [[-1, 0], [1, 0]])
    run = sl.simulate(
        BernardiScianna(predator="focused"), start, duration=1e6, dt=0.5, save_every=2
    )
    assert (run.ended, run.ended_at, run.time.values.tolist()) == ("capture", 3, [0, 2, 3])
    assert run.predator.values.tolist() == [False, True]


def test_measures_leave_the_predator_out_and_plots_mark_it(tmp_path):
    start = sl.State([[0, 0], [3, 0], [-1, 0]], [[1, 0], [1, 0], [-1, 0]])
    sl.save(
        sl.simulate(BernardiScianna(predator="focused"), start, duration=0), tmp_path / "run.nc"
    )
    run = sl.load(tmp_path / "run.nc")
    assert sl.measure.nearest_neighbour_distance(run).values.tolist() == [[3, 3]]
    assert sl.measure.polarisation(run) == 1
    assert sl.measure.polarisation(run, predators=True) == pytest.approx(1 / 3)
    prey, hunter = (
        tuple(arrows.get_facecolor()[0]) for arrows in sl.plot.snapshot(run).collections
    )
    assert prey != hunter


def test_an_uncaught_run_is_censored():
    start, points = (
        sl.State([[5, 0], [0, 0]], [[1, 0]] * 2),
        [{"predator_speed": 1}, {"predator_speed": 2}],
    )
    table = sl.sweep(
        BernardiScianna(predator="focused"),
        points,
        start=start,
        duration=9,
        measures=[sl.measure.event_time],
    )
    assert table.ended.values.ravel().tolist() == ["duration", "capture"]
    np.testing.assert_allclose(table.event_time.squeeze(), [np.nan, 5], atol=0.02)


def test_a_users_model_can_have_roles_and_events():
    class Colliding(Spring):
        def roles(self, size):
            return {"leader": np.arange(size) == 0}

        def events(self, before, after):
            return {"never": False, "crossing": after.position[0] > 0}

    run = sl.simulate(Colliding(), sl.State([[-1], [1]], [[0], [0]]))
    assert run.ended == "crossing" and run.ended_at == pytest.approx(np.pi / 2, abs=0.01)
    assert run.leader.values.tolist() == [True, False]


def test_changing_one_weight_keeps_the_sum_and_compiles_nothing(compilations):
    model = BernardiScianna(0.2, 0.6, 0.2).replace(alignment=0.2)
    assert (model.repulsion, model.attraction, model.escape) == pytest.approx((0.4, 0.4, 0))
    assert model.replace(alignment=1).replace(alignment=0.62).repulsion == pytest.approx(0.35)
    sl.simulate(model, size=40, duration=1)
    with compilations() as seen:
        sl.sweep(
            model, {"escape": [0, 0.5, 1]}, size=40, duration=1, measures=[sl.measure.polarisation]
        )
    assert not seen


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"repulsion": -0.1}, "repulsion must be at least 0"),
        ({"repulsion": 0.5}, "sum is 1.15"),
        ({"alignment_radius": 40}, "alignment_radius"),
        ({"predator": "focussed"}, "predator 'focussed'. Did you mean 'focused'"),
        ({"repulsion": [0.35] * 3}, "repulsion has 3 values, but there are 100"),
        ({"repulsion": [0.35] * 3, "alignment": [0.62] * 2}, "one length"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(ValueError, match=words):
        sl.simulate(BernardiScianna(**options))


def test_a_map_has_no_jacobian():
    with pytest.raises(TypeError, match="discrete map.*simulate"):
        sl.stability(BernardiScianna(), sl.State([[0, 0]], [[1, 0]]))
