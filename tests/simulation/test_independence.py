"""A result does not depend on the frames saved, the path that a size takes, or the precision."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swarmlab as sl
from tests.helpers import field

M, N = sl.models, sl.neighbours


class Coasting(sl.SecondOrder):
    def attends_to(self):
        return N.Everyone()

    def acceleration(self, state, mates):
        return jnp.zeros_like(state.velocity)


class Hopping(sl.Discrete):
    wraps: bool = sl.parameter(False)

    def attends_to(self):
        return N.Everyone()

    def step(self, state, mates, dt, key):
        position = state.position + dt * state.velocity
        return sl.State(position % self.box if self.wraps else position, state.velocity)


@given(
    st.sampled_from(
        [
            (Coasting(box=10), "dopri5"),
            (Coasting(box=10), "rk4"),
            (Hopping(box=10), None),
            (Hopping(box=10, wraps=True), None),
        ]
    ),
    st.sampled_from([1, 7, 10, 70]),
    st.sampled_from([1.0, -6.5, 23.0]),
)
def test_the_distance_flown_does_not_depend_on_the_frames_saved(case, save_every, speed):
    (model, method), start = case, sl.State([[1.0, 1.0]], [[speed, 0.0]])
    run = sl.simulate(
        model, start, duration=70, save_every=save_every, method=method, unwrapped=True
    )
    np.testing.assert_allclose(run.unwrapped_position[-1, 0], [1 + 70 * speed, 1], atol=1e-7)


@settings(max_examples=10)
@given(st.sampled_from([M.Vicsek(box=4), M.CristianiFrascaPiccoli(noise=10)]), st.integers(1, 25))
def test_a_run_ends_in_one_place_whatever_frames_are_saved(model, every):
    options = {"size": 8, "duration": 24 * model.usual_dt}
    usual = sl.simulate(model, **options)
    other = sl.simulate(model, save_every=every * model.usual_dt, **options)
    np.testing.assert_array_equal(other.position, usual.position.sel(time=other.time))


class WithinAhead(N.Within):
    def select(self, state, everyone):
        return super().select(state, everyone.where(everyone.offset[..., 0] > 0))


class NearestAhead(N.Nearest):
    def select(self, state, everyone):
        return super().select(state, everyone.where(everyone.offset[..., 0] > 0))


class Counting(sl.FirstOrder):
    rule: object = sl.parameter(None)

    def attends_to(self):
        return self.rule

    def velocity(self, state, mates):
        return jnp.stack([mates.count, mates.sum(mates.distance)], axis=-1)


@pytest.mark.parametrize("size", [20, 140, 400])  # on each side of each switch of path
@pytest.mark.parametrize("rule", [WithinAhead(1.0), WithinAhead(1.0, beyond=0.4), NearestAhead(3)])
def test_a_narrowed_rule_holds_at_any_size(rule, size):
    position = np.random.default_rng(size).uniform(0, size**0.5, (size, 2))
    offset = position[None] - position[:, None]
    distance = np.where(offset[..., 0] > 0, np.linalg.norm(offset, axis=-1), np.inf)
    if isinstance(rule, N.Within):
        chosen = (distance <= 1) & (distance > (rule.beyond or 0))
    else:
        chosen = (distance <= np.sort(distance)[:, 2:3]) & np.isfinite(distance)
    expected = np.c_[chosen.sum(1), np.where(chosen, distance, 0).sum(1)]
    np.testing.assert_allclose(field(Counting(rule), position), expected)


class Remembering(sl.FirstOrder):
    def attends_to(self):
        return N.Everyone()

    def velocity(self, state, mates):
        total = mates.sum(mates.theirs(state["past"]))
        assert total.shape == mates.mean(mates.theirs(state["past"])).shape == state["past"].shape
        return total.sum(axis=1)


@settings(max_examples=6)
@given(st.sampled_from([3, 5, 40]), st.sampled_from([1, 3, 5]))
def test_a_sum_of_matrices_is_the_same_over_all_pairs_and_over_a_graph(size, length):
    rng = np.random.default_rng(size)
    past = rng.normal(size=(size, length, 2))
    start = sl.State(rng.normal(size=(size, 2)), variables={"past": past})
    everyone = {i: [j for j in range(size) if j != i] for i in range(size)}
    for graph in (None, everyone):
        velocity = sl.simulate(Remembering(), start, duration=0, graph=graph).velocity[0]
        np.testing.assert_allclose(velocity, (past.sum(0) - past).sum(1), atol=1e-12)


def test_single_precision_is_refused():
    model = M.Vicsek(box=20)
    start = model.start(2000, 2, np.random.default_rng(0))
    calls = [
        lambda: sl.simulate(model, start, duration=200),
        lambda: sl.advance(model, start, 1),
        lambda: sl.sweep(model, {"noise": [1]}, measures=[sl.measure.polarisation]),
    ]
    for call in calls:
        with jax.enable_x64(False), pytest.raises((ValueError, RuntimeError), match="x64"):
            call()


def half_present():
    present = np.arange(6) < 3
    position = np.where(present[:, None], np.arange(12.0).reshape(6, 2) / 4, np.nan)
    variables = {"present": present, "energy": present * 1.0}
    return sl.State(position, np.ones((6, 2)), variables=variables)


def test_a_mean_over_animals_leaves_out_the_absent():
    measures = {"mean_energy": lambda run: run.energy, "share": lambda run: run.present}
    measures["lost"] = lambda run: run.position.isnull().any("space")
    measures["renamed"] = lambda run: run.present.rename("alive")
    measures["relabelled"] = lambda run: (run.energy / 2).assign_coords(individual=list("abcdef"))
    options = {"duration": 2, "dt": 1, "measures": measures}
    run = sl.simulate(Coasting(), half_present(), **options)
    table = sl.sweep(Coasting(), {}, start=half_present(), **options)
    for result in (run, table):
        assert (result.mean_energy == 1).all()
        assert all((result[name] == 0.5).all() for name in list(measures)[1:])


def test_a_gradient_in_the_box_leaves_out_the_absent():
    def total(side):
        return sl.advance(Coasting(box=side), half_present(), 3, dt=1.0).position[:3].sum()

    # Three coordinates pass the side of 3.6 once, and so lose its length.
    assert jax.grad(total)(3.6) == pytest.approx((total(3.601) - total(3.6)) / 0.001) == -3
