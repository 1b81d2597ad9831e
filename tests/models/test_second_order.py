"""Each second-order model against a plain loop written from its paper."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import swarmlab as sl
from swarmlab import models
from swarmlab.models import Exponential, Hill, InversePower, LiLukeman, Tanh
from tests.helpers import Spring, acceleration, unit

seeds = st.integers(0, 10**6)


def draw(seed, dimension=2, scale=3):
    return np.random.default_rng(seed).normal(size=(2, 6, dimension)) * scale


def li_loop(m, x, v):
    result = -m.drag * v
    for i in range(len(x)):
        others = sorted(set(range(len(x))) - {i}, key=lambda j: np.linalg.norm(x[j] - x[i]))
        front = [j for j in others if (x[j] - x[i]) @ v[i] > 0]
        behind = [j for j in others if j not in front]
        mates = (
            others[: m.neighbours] if m.neighbours else front[:1] + behind[:1] * bool(m.rear_force)
        )
        tail = m.tail_thrust is not None and not behind
        result[i] += m.leader_thrust if not front else m.tail_thrust if tail else m.thrust
        for j in mates:
            g, h = (
                (m.front_force, m.front_matching) if j in front else (m.rear_force, m.rear_matching)
            )
            result[i] += float(g(np.linalg.norm(x[j] - x[i]))) * unit(x[j] - x[i])
            result[i] += float(h(np.linalg.norm(v[j] - v[i]))) * unit(v[j] - v[i])
    return result


BOTH = {"rear_force": Hill(), "front_matching": Tanh(0.4), "rear_matching": Tanh(0.2, 2)}


@pytest.mark.parametrize(
    ("dimension", "model"),
    [
        (2, LiLukeman(front_matching=Tanh())),
        (1, LiLukeman(0.1, 0.5, tail_thrust=-0.3, **BOTH)),
        (3, LiLukeman((0, 1, 2), (3, 1, 0), neighbours=3, **BOTH)),
    ],
)
@given(seed=seeds)
def test_li(dimension, model, seed):
    x, v = draw(seed, dimension)
    np.testing.assert_allclose(acceleration(model, x, v), li_loop(model, x, v), atol=1e-10)


def test_the_tail_finds_its_own_thrust():
    run = sl.simulate(LiLukeman(0.1, 0.5, 0.5, Hill(2, 4, 8**0.5, 2), Hill()), size=4, duration=300)
    d = (32 / 3) ** 0.5  # 2 [3d² / (d² + 16) − 1] = 0.4
    np.testing.assert_allclose(np.diff(np.sort(run.position[-1, :, 0])), d)
    np.testing.assert_allclose(0.5 * run.velocity[-1], 0.5 - (3 * d / (d + 4) - 1))


def test_force_families():
    assert Hill(2, 4, 8**0.5, 2)(3.0) == pytest.approx(2 * (3 * 9 / 25 - 1))
    assert Hill(sensing_range=5)(4.0) == Hill()(4.0) and abs(Hill(sensing_range=5)(20.0)) < 1e-9
    assert Exponential()(2.0) == pytest.approx(0.5 * (np.exp(-2 / 50) - 2 * np.exp(-2)))
    assert InversePower(3, 1, 2, 3)(2.0) == 3 / 2 - 2 / 8
    assert LiLukeman().replace(**{"front_force.repulsion": 3, "thrust.1": 1}) == LiLukeman(
        (0, 1), front_force=Exponential(repulsion=3)
    )


def pair_sum(term, x, v):
    return np.array(
        [sum(term(x[j] - x[i], v[j] - v[i]) for j in range(6) if j != i) for i in range(6)]
    )


@given(seed=seeds)
def test_cucker_smale_and_steel(seed):
    x, v = draw(seed)
    expected = pair_sum(lambda r, u: 2 * u / (0.25 + r @ r) ** 0.7, x, v)
    np.testing.assert_allclose(
        acceleration(models.CuckerSmale(2, 0.5, 0.7), x, v), expected, atol=1e-10
    )
    expected = pair_sum(lambda r, u: u / (r @ r) + (r @ r - 3) * r, x, v)
    np.testing.assert_allclose(acceleration(models.SteelOlfatiSaber(3), x, v), expected, atol=1e-9)


@given(seed=seeds)
def test_olfati_saber(seed):
    def sigma(length):
        return (np.sqrt(1 + 0.1 * length**2) - 1) / 0.1

    def term(r, u):
        z = sigma(np.linalg.norm(r))
        s, gap = z / sigma(8.4), z - sigma(7)
        bump = 1 if s < 0.2 else (1 + np.cos(np.pi * (s - 0.2) / 0.8)) / 2 if s <= 1 else 0
        return bump * (5 * gap / np.sqrt(1 + gap**2) * r / np.sqrt(1 + 0.1 * r @ r) + u)

    x, v = draw(seed)
    expected = pair_sum(term, x, v) - 0.25 * x - (v - [1, 0])
    np.testing.assert_allclose(
        acceleration(models.OlfatiSaber(navigation=0.25), x, v), expected, atol=1e-10
    )


@pytest.mark.parametrize(
    "model", [LiLukeman(neighbours=2), models.CuckerSmale(softening=0), models.SteelOlfatiSaber()]
)
def test_two_on_one_spot(model):
    x, v = draw(0)
    x[1] = x[0]
    assert np.isfinite(acceleration(model, x, v)).all()


def test_dormand_prince_meets_its_tolerance_and_refuses_noise():
    pair = sl.State([[-1], [1]], [[0], [0]])
    errors = []
    for tolerance in (1e-4, 1e-11):
        run = sl.simulate(
            Spring(), pair, duration=20, save_every=7, method="dopri5", tolerance=tolerance
        )
        errors.append(abs(run.position[:, 1, 0] - np.cos(run.time)).max())
    assert run.time.values.tolist() == [0, 7, 14, 20] and errors[1] < 1e-9 < errors[0] < 1e-2
    with pytest.raises(ValueError, match="noise"):
        sl.simulate(models.CristianiFrascaPiccoli(noise=1), method="dopri5")
