"""Where a cone faces, whom a rule chooses among, and soft edges: in all pairs and in a search."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import swarmlab as sl
from swarmlab.neighbours import Delaunay, Everyone, Nearest, Within

SIZES = [20, 400]  # the larger group is searched


def counting(rule, **members):
    """A model whose velocity along x is its number of mates."""

    def velocity(self, state, mates):
        return mates.count[:, None] * np.eye(state.dimension)[:1]

    body = {"attends_to": lambda self: rule, "velocity": velocity} | members
    return type("Counting", (sl.FirstOrder,), body)()


def cloud(size, dimension):
    rng = np.random.default_rng(size)
    position = rng.uniform(0, size ** (1 / dimension), (size, dimension))
    variables = {"gaze": rng.normal(size=position.shape), "ripe": rng.random(size) < 0.4}
    return sl.State(position, variables=variables)


def geometry(state):
    """For each pair, the distance, and the degrees from the animal's gaze."""
    offset = state.position[None] - state.position[:, None]
    distance = np.linalg.norm(offset, axis=-1) + np.diag(np.full(state.size, np.inf))
    gaze = state["gaze"] / np.linalg.norm(state["gaze"], axis=1, keepdims=True)
    return distance, np.degrees(np.arccos((offset * gaze[:, None]).sum(-1) / distance))


@pytest.mark.parametrize("rule", [lambda: Within(5, angle=180), lambda: Nearest(1, 90)])
def test_a_cone_must_say_where_it_faces(rule):
    with pytest.raises(ValueError, match="facing='ahead'"):
        rule()


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (Within(1, angle=90, facing="gase"), "Did you mean 'gaze'"),
        (Within(1, angle=90, facing="ripe"), "a vector for each animal"),
        (Everyone(among="rip"), "Did you mean 'ripe'"),
        (Everyone(among="gaze"), "True or False"),
    ],
)
def test_a_name_that_does_not_suit_is_refused(rule, words):
    with pytest.raises((ValueError, TypeError), match=words):
        sl.simulate(counting(rule), cloud(5, 2), duration=0)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_cone_along_a_variable_among_one_kind(size, dimension):
    state = cloud(size, dimension)
    distance, degrees = geometry(state)
    distance = np.where((degrees <= 60) & state["ripe"][None], distance, np.inf)
    within = sl.attends_to(counting(Within(2, angle=120, facing="gaze", among="ripe")), state)
    nearest = sl.attends_to(counting(Nearest(2, 120, facing="gaze", among="ripe")), state)
    for k, row in enumerate(distance):
        assert within[k] == np.flatnonzero(row <= 2).tolist()
        assert nearest[k] == sorted(j for j in row.argsort()[:2] if row[j] < np.inf)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("dimension", [2, 3])
def test_soft_edges_weigh_each_mate(size, dimension):
    def faded(depth):
        share = np.clip(depth, 0, 1)
        return share**3 * (10 - 15 * share + 6 * share**2)

    state = cloud(size, dimension)
    distance, degrees = geometry(state)
    weight = faded((1.5 - distance) / 0.3) * faded((distance - 0.4) / 0.3)
    weight *= faded((100 - degrees) / 20)
    model = counting(Within(1.5, beyond=0.4, angle=200, facing="gaze", softness=0.2))
    run = sl.simulate(model, state, duration=0.02, dt=0.01, method="euler")
    assert run.velocity[0, :, 0].values == pytest.approx(weight.sum(axis=1), abs=1e-9)
    later = sl.simulate(model, sl.State(run.isel(time=-1)), duration=0)  # searched from Python
    assert np.allclose(run.velocity[-1], later.velocity[0])


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_far_predator_is_left_out_of_the_preys_triangulation(dimension):
    class Hunted(sl.models.PearceTurner):
        def attends_to(self):
            return Delaunay(among="prey")

        def roles(self, size):
            return {"predator": np.arange(size) == size - 1}

    alone = sl.models.PearceTurner(noise=0)
    prey = alone.start(60, dimension, np.random.default_rng(0))
    far = np.full((1, dimension), 1000.0)
    both = sl.State(np.vstack([prey.position, far]), np.vstack([prey.velocity, far / 1000]))
    with_it, without = (
        sl.simulate(Hunted(noise=0), both, duration=3),
        sl.simulate(alone, prey, duration=3),
    )
    assert np.allclose(with_it.position[:, :60], without.position)
    assert sl.attends_to(Hunted(), both)[60]


def test_a_noisy_swimmers_cone_follows_its_swimming_and_not_its_noise():
    model = counting(
        Within(100.0, angle=90, facing="ahead"),
        velocity=lambda self, state, mates: 0.2 * jnp.array([[1.0, 0], [1, 0]]),
        noisy=lambda self, rate, dt, key: rate + 0.14 * jax.random.normal(key, (2, 2)) / dt**0.5,
        rates=lambda self, state, mates: {"seen": mates.count},
    )
    start = sl.State([[0, 0], [20, 0]], [[0.2, 0]] * 2, variables={"seen": np.zeros(2)})
    assert sl.simulate(model, start, duration=20).seen[-1].values == pytest.approx([20, 0])


class Zonal(sl.FirstOrder):
    radius: float = sl.parameter(1.5)
    angle: float = sl.parameter(200.0)
    softness: float = sl.parameter(0.0)
    pull: float = sl.parameter(1.0)

    def attends_to(self):
        return Within(self.radius, angle=self.angle, facing="gaze", softness=self.softness)

    def velocity(self, state, mates):
        return self.pull * mates.sum(mates.offset)


def spread_by(model, name, **options):
    def spread(value):
        after = sl.advance(model.replace(**{name: value}), cloud(12, 2), 20, 0.01, **options)
        return after.position.var(axis=0).sum()

    return spread


@pytest.mark.parametrize(("name", "value"), [("radius", 1.5), ("angle", 200.0)])
def test_a_soft_edge_has_the_gradient_of_finite_differences(name, value):
    spread = spread_by(Zonal(softness=0.3), name, method="euler")
    slope = float(spread(value * 1.01) - spread(value * 0.99)) / (0.02 * value)
    assert abs(slope) > 1e-4
    assert jax.grad(spread)(value) == pytest.approx(slope, rel=0.01)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (Zonal(), "radius"),
        (Zonal(), "angle"),
        (sl.models.CristianiFrascaPiccoli(), "cohesion_angle"),
        (sl.models.CristianiFrascaPiccoli(), "neighbours"),
    ],
)
@pytest.mark.parametrize("derive", [jax.grad, jax.jacfwd, lambda f: jax.grad(jax.jit(f))])
def test_the_gradient_in_a_sharp_edge_or_a_count_is_refused(model, name, derive):
    with pytest.raises(ValueError, match=f"{name} acts only .*softness"):
        derive(spread_by(model, name))(3.0)


def test_a_sharp_edge_may_be_traced_and_leaves_the_other_gradients():
    assert np.ptp(jax.vmap(spread_by(Zonal(), "radius"))(jnp.array([1.0, 2.0]))) > 0
    assert jax.grad(spread_by(Zonal(), "pull"))(1.0) < 0
    assert jax.grad(spread_by(Zonal(), "radius", graph={0: [1]}))(1.0) == 0  # it is not used
