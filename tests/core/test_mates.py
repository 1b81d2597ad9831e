import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import chisquare

import swarmlab as sl
from swarmlab.core.rule import neighbours
from tests.helpers import Spring

pytestmark = pytest.mark.filterwarnings("error")


class Asking(sl.Discrete):
    """Stands still, and notes what each animal finds out about its mates."""

    def attends_to(self):
        return sl.neighbours.Within(1.5, angle=200, facing="ahead")

    def step(self, state, mates, dt, key):
        index, one = mates.theirs(jnp.arange(state.size)), mates.choose(key)
        nearer = mates.compare(lambda this, other: other < this, mates.distance)
        later = mates.compare(lambda a, b: (b[0] > a[0]) * b[1][0], (index, mates.offset))
        return state.replace(
            least=mates.min(mates.distance),
            most=mates.max(mates.offset),
            chosen=one.sum(index + 1) - 1,
            weighted=mates.sum(nearer, index) + mates.sum(later),
        )


@pytest.mark.parametrize("size", [30, 100, 3000])
def test_min_max_choose_and_compare_equal_a_plain_loop(size):
    state = Asking().start(size, 2, np.random.default_rng(size))
    x, zeros = state.position, np.zeros(size)
    variables = {"least": zeros, "most": 0 * x, "chosen": zeros, "weighted": zeros}
    found = sl.simulate(Asking(), sl.State(x, state.velocity, variables=variables), duration=1)
    least, most, chosen, weighted = (found[name].values[-1] for name in variables)
    for i in range(size):
        offset, distance = x - x[i], np.linalg.norm(x - x[i], axis=1)
        in_cone = offset @ state.velocity[i] >= distance * np.cos(np.radians(100))
        mates = np.flatnonzero((distance > 0) & (distance <= 1.5) & in_cone)
        assert least[i] == pytest.approx(distance[mates].min(initial=np.inf))
        np.testing.assert_allclose(most[i], offset[mates].max(axis=0, initial=-np.inf))
        assert chosen[i] in (mates if len(mates) else [-1])
        expected = sum(
            j * (distance[k] < distance[j]) + (k > j) * offset[k, 0] for j in mates for k in mates
        )
        assert weighted[i] == pytest.approx(expected)
    assert np.isinf(least).any()


def test_choose_is_fair_independent_and_the_same_in_every_layout():
    state, rule = sl.State(np.arange(5.0)[:, None]), sl.neighbours.Within(9.0)

    def chosen(links):
        def draw(key):
            one = neighbours(rule, state, None, links).choose(key)
            return one.sum(one.theirs(jnp.arange(5)))

        return np.asarray(jax.vmap(draw)(jax.random.split(jax.random.key(0), 4000)), int)

    draws = chosen(None)
    np.testing.assert_array_equal(draws, chosen(rule.search(state, None)))
    _, together = np.unique(draws[:, :2], axis=0, return_counts=True)
    assert len(together) == 16 and chisquare(together).pvalue > 0.001


def test_a_gradient_passes_min_and_a_comparison_of_true_or_false():
    class Shy(Spring):
        def acceleration(self, state, mates):
            first = mates.where(mates.compare(lambda a, b: b < a, mates.distance) == 0)
            return first.sum(first.offset) + mates.min(mates.distance)[:, None]

    def push(gap):
        state = sl.State([[0.0], [gap], [9.0]], np.zeros((3, 1)))
        return sl.advance(Shy(), state, dt=1, method="euler").velocity[0, 0]

    assert jax.grad(push)(2.0) == pytest.approx(2)
