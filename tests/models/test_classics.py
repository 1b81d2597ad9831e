import numpy as np
import pytest
from scipy.spatial.distance import pdist

import swarmlab as sl
from swarmlab import measure
from swarmlab.models import Boids, Couzin, DOrsogna, Vicsek
from tests.helpers import acceleration, frame, unit

X, V = (
    np.random.default_rng(0).uniform(0, 10, (40, 2)),
    np.array([unit(v) for v in np.random.default_rng(1).normal(size=(40, 2))]),
)


def stepped(model, x=X, v=V):
    end = sl.simulate(model, sl.State(x, v), duration=model.usual_dt).isel(time=-1)
    return end.position.values, end.velocity.values


def around(i, radius):
    offsets = (X - X[i] + 5) % 10 - 5
    return [(j, r) for j, r in enumerate(offsets) if j != i and np.linalg.norm(r) <= radius]


def test_vicsek_step_and_noise():
    expected = np.array([unit(V[i] + sum(V[j] for j, _ in around(i, 2))) for i in range(40)])
    shifted = X + [30, -10]  # positions outside the box are wrapped
    np.testing.assert_allclose(
        stepped(Vicsek(0, 2, 0.5, box=10), shifted),
        [(X + 0.5 * V) % 10, 0.5 * expected],
        atol=1e-12,
    )
    turns = np.angle(
        (stepped(Vicsek(90, 2, 0.5, box=10))[1] @ [1, 1j]) / (expected @ [1, 1j]), deg=True
    )
    assert -45 <= turns.min() < -35 and 35 < turns.max() <= 45


def test_boids_step():
    expected = V.copy()
    for i in range(40):
        if mates := around(i, 1.5):
            terms = [0.03 * r - 0.015 * r * (np.linalg.norm(r) < 1) + 0.05 * V[j] for j, r in mates]
            expected[i] = unit(V[i] + np.mean(terms, axis=0))
    np.testing.assert_allclose(
        stepped(Boids(1.5, box=10)), [(X + expected) % 10, expected], atol=1e-12
    )


@pytest.mark.parametrize("rate", [40, 900])
def test_couzin_step(rate):
    expected = []
    for i in range(40):
        near = [-unit(r) for _, r in around(i, 0.7)]
        seen = [(j, r) for j, r in around(i, 3.7) if unit(r) @ V[i] >= np.cos(np.radians(135))]
        wish = sum(
            near or [V[j] if np.linalg.norm(r) <= 1.7 else unit(r) for j, r in seen] or [V[i]]
        )
        turn = np.clip(
            np.angle((wish @ [1, 1j]) / (V[i] @ [1, 1j]), deg=True), -rate / 10, rate / 10
        )
        expected.append(3 * (V[i] @ [1, 1j]) * np.exp(1j * np.radians(turn)))
    np.testing.assert_allclose(
        stepped(Couzin(0.7, 1, 2, turning_rate=rate, noise=0, box=10))[1] @ [1, 1j],
        expected,
        atol=1e-10,
    )


def test_dorsogna_descends_the_morse_potential():
    def energy(x):
        return (2 * np.exp(-pdist(x) / 0.5) - np.exp(-pdist(x) / 2)).sum()

    slope = [(energy(X + h) - energy(X - h)) / 2e-6 for h in 1e-6 * np.eye(80).reshape(80, 40, 2)]
    np.testing.assert_allclose(
        acceleration(DOrsogna(), X, 2 * V),
        (1.6 - 0.5 * 4) * 2 * V - np.reshape(slope, (40, 2)),
        atol=1e-6,
    )


def test_measures_in_a_box():
    run = frame([[0.5, 5], [9.5, 5.5], [5, 5]], box=10)
    assert measure.nearest_neighbour_distance(run)[0, 0] == pytest.approx(1.25**0.5)
    assert measure.group_count(run, 2) == 2 and measure.group_count(run, 2, box=99) == 3
    assert measure.elongation(run.isel(individual=[0, 1]), heading="x") == pytest.approx(0.5)
    assert sl.plot.snapshot(run).get_xlim() == (0, 10)


def test_milling():
    ring = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    assert measure.milling(frame(ring % 10, ring[:, ::-1] * [-3, 3], box=10)) == pytest.approx(1)
    assert measure.milling(frame(ring, np.ones((4, 2)))) == pytest.approx(0)


def test_velocity_correlation():
    swing, edges = V - V.mean(axis=0), [0, 2, 5, 9]
    products, distance = (swing @ swing.T)[np.triu_indices(40, 1)], pdist(X)
    expected = [
        products[np.digitize(distance, edges) == k].mean() / (swing**2).sum(1).mean()
        for k in (1, 2, 3)
    ]
    gap = [[np.nan] * 2]
    np.testing.assert_allclose(
        measure.velocity_correlation(frame([*X, *gap], [*V, *gap]), edges)[0], expected
    )
    x = np.linspace(0, 100, 400, endpoint=False)[:, None]
    wave = frame(x, 5 + np.sin(2 * np.pi * x / 50), box=100)
    assert measure.correlation_length(wave, 50) == pytest.approx(50 / 4, abs=0.2)
