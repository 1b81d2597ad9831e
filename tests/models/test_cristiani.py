import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import swarmlab as sl
from swarmlab.models import CristianiFrascaPiccoli
from tests.helpers import field


def double_loop(m, x):
    """Equation 2 of the paper."""
    result = np.zeros_like(x)
    for i in range(len(x)):
        pulling, pushing = [], []
        for j in range(len(x)):
            if j != i:
                r = x[j] - x[i]
                d = np.linalg.norm(r)
                bearing = np.degrees(np.arccos(r[0] / d))
                if bearing <= m.cohesion_angle / 2:
                    pulling.append((d, j))
                if bearing <= m.repulsion_angle / 2 or d <= m.short_range:
                    pushing.append((d, j))
        for _, j in sorted(pulling)[: m.neighbours]:
            result[i] += m.cohesion * (x[j] - x[i])
        for d, j in sorted(pushing)[: m.neighbours]:
            if (force := m.cohesion * m.spacing**2 / d) >= m.repulsion_cutoff:
                result[i] -= force * (x[j] - x[i]) / d
        if (speed := np.linalg.norm(result[i])) > m.max_speed:
            result[i] *= m.max_speed / speed
    return result


@pytest.mark.parametrize("shape", [(12, 2), (12, 3), (40, 2)])
@given(seed=st.integers(0, 10**6))
def test_field_equals_a_double_loop(shape, seed):
    rng = np.random.default_rng(seed)
    model = CristianiFrascaPiccoli(
        spacing=rng.uniform(0.5, 8),
        neighbours=rng.integers(1, 15),
        cohesion_angle=rng.uniform(10, 360),
        repulsion_angle=rng.uniform(10, 360),
        short_range=rng.uniform(0, 3),
        max_speed=rng.uniform(1, 60),
        repulsion_cutoff=rng.uniform(0, 4),
        cohesion=rng.uniform(0.2, 2),
    )
    x = rng.uniform(0, 10, shape)
    np.testing.assert_allclose(field(model, x), double_loop(model, x), atol=1e-10)


def test_a_mate_on_the_edge_of_a_cone_counts():
    model = CristianiFrascaPiccoli(cohesion_angle=90, repulsion_angle=90, short_range=0)
    graphs = sl.attends_to(model, sl.State([[0, 0], [1, 1], [1, -1], [1, 1.000001]]))
    assert graphs["cohesion"][0] == graphs["repulsion"][0] == [1, 2]


def test_ties_go_to_the_lower_index_and_never_give_more_than_n():
    state = sl.State([[0, 0], [0, 1], [1, 0], [0, -1], [-1, 0], [0.6, 0.8]])
    assert sl.attends_to(CristianiFrascaPiccoli(neighbours=2), state)["cohesion"][0] == [1, 2]


def test_the_zone_filters_before_the_nearest_are_taken():
    model = CristianiFrascaPiccoli(neighbours=1, repulsion_angle=60, short_range=1)
    assert sl.attends_to(model, sl.State([[0, 0], [-2, 0], [9, 0]]))["repulsion"][0] == [2]
    assert sl.attends_to(model, sl.State([[0, 0], [-1, 0], [9, 0]]))["repulsion"][0] == [1]


def test_more_neighbours_than_animals_and_a_lone_animal():
    x = np.random.default_rng(0).random((12, 2))
    np.testing.assert_array_equal(
        *(field(CristianiFrascaPiccoli(neighbours=n), x) for n in (11, 10**9))
    )
    assert not field(CristianiFrascaPiccoli(), [[1, 2]]).any()


def test_two_animals_on_one_spot():
    run = sl.simulate(
        CristianiFrascaPiccoli(noise=5), sl.State([[0, 0], [0, 0], [3, 1]]), duration=1
    )
    assert np.isfinite(run.position).all() and np.isfinite(run.velocity).all()


@pytest.mark.parametrize("dimension", [2, 3])
def test_noise_turns_by_a_uniform_angle_and_keeps_the_speed(dimension):
    run = sl.simulate(
        CristianiFrascaPiccoli(noise=10), size=12, dimension=dimension, duration=1, dt=0.01
    )
    moved, intended = np.diff(run.position, axis=0) / 0.01, run.velocity.values[:-1]
    speed = np.linalg.norm(intended, axis=-1)
    np.testing.assert_allclose(np.linalg.norm(moved, axis=-1), speed, rtol=1e-8)
    turn = np.degrees(np.arccos(np.clip((moved * intended).sum(-1) / speed**2, -1, 1)))
    assert 9.9 < turn.max() < 10.001
    assert turn.mean() == pytest.approx(5, abs=0.3)


@given(seed=st.integers(0, 10**6))
def test_relabelling_translation_and_rotation(seed):
    rng, model = np.random.default_rng(seed), CristianiFrascaPiccoli(neighbours=3)
    x, order = rng.uniform(0, 15, (12, 2)), rng.permutation(12)
    turn = np.linalg.qr(rng.normal(size=(2, 2)))[0]
    np.testing.assert_allclose(
        field(model, x[order] @ turn + 40), field(model, x)[order] @ turn, atol=1e-9
    )
