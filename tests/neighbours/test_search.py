"""Every fast search against all pairs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swarmlab as sl
from swarmlab.core.box import wrapped
from swarmlab.core.rule import neighbours
from swarmlab.neighbours import Nearest, Within, metric
from swarmlab.simulation.compiling.program import compiled

SIZE = 90
CLOUDS = {
    "random": lambda rng, shape: rng.uniform(0, 8, shape),
    "on cell edges, with ties": lambda rng, shape: rng.integers(0, 9, shape).astype(float),
    "a lattice with rounding": lambda rng, shape: 0.1 * rng.integers(0, 9, shape) + 0.7,
    "across the wrap": lambda rng, shape: rng.normal(0, 0.7, shape),
    "in one cell": lambda rng, shape: 4 + 1e-3 * rng.random(shape),
    "one far away": lambda rng, shape: (
        rng.uniform(0, 8, shape) + 1e15 * np.eye(*shape[:1], 1, -rng.integers(2))
    ),
}


def all_pairs(context, state):
    rule, box = context
    return neighbours(rule, state, box)._mask


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("box", [None, 8.0])
@settings(max_examples=12)
@given(seed=st.integers(0, 10**6))
def test_searches_equal_all_pairs(dimension, box, seed):
    rng = np.random.default_rng(seed)
    for name, cloud in CLOUDS.items():
        velocity = rng.integers(-1, 2, (SIZE, dimension))  # some are at rest
        state = sl.State(wrapped(cloud(rng, (SIZE, dimension)), box), velocity)
        count, angle = rng.choice([1, 7, 200]), rng.choice([20, 90, 180, 270, 360.0])
        radius = rng.choice([0.1, 1, 2, 4, rng.uniform(0, 4)])
        rules = [Within(radius), Within(radius, radius * rng.choice([0, 0.5]))]
        rules += [
            Nearest(count, angle, "x", or_within=radius / 2),
            Nearest(count, angle, "behind", strict=True),
        ]
        for rule in rules:
            expected = np.argwhere(
                np.asarray(compiled(all_pairs, (rule, box), "", optimise=False)(state))
            ).tolist()
            assert sorted(rule.search(state, box).pairs().tolist()) == expected, (name, rule)


@pytest.mark.parametrize(
    "model", [sl.models.Boids(vision=6), sl.models.CristianiFrascaPiccoli(repulsion_angle=60)]
)
def test_a_run_is_the_same_on_either_side_of_the_crossover(model, monkeypatch):
    options = {"size": 320, "duration": 5 * model.usual_dt}
    searched = sl.simulate(model, **options)
    monkeypatch.setattr(metric, "CROSSOVER", 1000)
    selected = sl.simulate(model, **options)
    for name in ("position", "velocity"):
        np.testing.assert_allclose(searched[name], selected[name], atol=1e-9)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (sl.models.Vicsek(radius=6), {}, "radius 6 is more than half the box of 10"),
        (sl.models.Vicsek(), {"start": sl.State([[0]], [[1]])}, "dimension 1"),
        (sl.models.Vicsek(box=3), {"size": 500_000}, "so dense.*smaller radius"),
        (sl.models.CuckerSmale(), {"size": 500_000}, "All pairs of 500,000"),
    ],
)
def test_bad_input(model, options, words):
    with pytest.raises(ValueError, match=words):
        sl.simulate(model, duration=1, **options)


def test_the_adaptive_solver_sees_neighbours_change_above_the_crossover(monkeypatch):
    model, options = sl.models.OlfatiSaber(), {"size": 12, "duration": 20, "save_every": 20}
    expected = sl.simulate(model, dt=0.005, **options).position
    monkeypatch.setattr(metric, "CROSSOVER", 0)
    monkeypatch.setattr(metric, "_MOST_FOR_ALL_PAIRS", 0)
    np.testing.assert_allclose(
        sl.simulate(model, method="dopri5", **options).position, expected, atol=1e-3
    )
