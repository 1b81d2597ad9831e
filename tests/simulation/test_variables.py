import jax
import jax.numpy as jnp
import numpy as np
import pytest

import swarmlab as sl
from tests.fit_cases import positions_only
from tests.helpers import Spring, assert_continues


class Oscillators(sl.FirstOrder):
    """Each drifts at the speed cos(phase), and the phases follow Kuramoto's equation."""

    coupling: float = sl.parameter(1.0)
    drift: float = sl.parameter(1.0)

    def attends_to(self):
        return sl.neighbours.Everyone()

    def start(self, size, dimension, rng):
        variables = {"phase": rng.uniform(0, 2, size), "frequency": rng.normal(size=size)}
        return sl.State(rng.normal(size=(size, dimension)), variables=variables)

    def velocity(self, state, mates):
        return self.drift * jnp.cos(state["phase"])[:, None] + mates.sum(mates.offset)

    def rates(self, state, mates):
        pull = mates.sum(jnp.sin(mates.relative(state["phase"])))
        return {"phase": state["frequency"] + self.coupling * pull}


class Counting(sl.models.Vicsek):
    def start(self, size, dimension, rng):
        state = super().start(size, dimension, rng)
        variables = {
            "count": np.zeros(size, int),
            "bold": rng.random(size) < 0.5,
            "past": np.zeros((size, 3, dimension)),
        }
        return sl.State(state.position, state.velocity, variables=variables)

    def step(self, state, mates, dt, key):
        moved = super().step(state, mates, dt, key)
        past = jnp.roll(state["past"], 1, axis=1).at[:, 0].set(state.velocity)
        velocity = moved.velocity + past[:, 2] * state["bold"][:, None] / 10
        count = state["count"] + 1
        return state.replace(position=moved.position, velocity=velocity, count=count, past=past)


def pair(phases, frequency=0.0):
    return sl.State([[0], [0]], variables={"phase": phases, "frequency": [frequency] * 2})


@pytest.mark.parametrize(("method", "error"), [("euler", 1e-2), ("rk4", 1e-8), ("dopri5", 1e-7)])
def test_a_rate_is_integrated_and_a_trait_is_not(method, error):
    run = sl.simulate(Oscillators(), pair([0.0, 1.0], 0.3), duration=1, method=method)
    gap = 2 * np.arctan(np.tan(0.5) * np.exp(-2 * run.time))
    np.testing.assert_allclose(run.phase.diff("individual").squeeze(), gap, atol=error)
    assert run.phase.dims == ("time", "individual") and (run.frequency == 0.3).all()


@pytest.mark.parametrize("size", [20, 400], ids=["all pairs", "searched"])
def test_variables_are_saved_and_continued(size, tmp_path):
    whole = sl.simulate(Counting(), size=size, duration=10, seed=3)
    assert whole["count"].dtype == int and whole.bold.dtype == bool
    assert whole.past.dims == ("time", "individual", "past_axis1", "space")
    assert (whole["count"] == whole.time).all() and (whole.bold == whole.bold[0]).all()
    sl.save(whole.assign(mine=2 * whole["count"]), tmp_path / "run.nc")
    state = sl.State(sl.load(tmp_path / "run.nc").sel(time=4))
    assert sorted(state.variables) == ["bold", "count", "past"]
    rest = sl.simulate(Counting(), state, duration=6, seed=3)
    assert_continues(rest, whole)
    after = sl.advance(Counting(), state, 6, seed=3)
    np.testing.assert_allclose(after["past"], whole.past[-1], atol=1e-12)


def test_a_step_that_names_no_variable_carries_them_on():
    start = Counting().start(5, 2, np.random.default_rng(0))
    run, plain = (
        sl.simulate(sl.models.Vicsek(), one, duration=3)
        for one in (start, sl.State(start.position, start.velocity))
    )
    assert (run.bold[-1] == start["bold"]).all() and (run.position == plain.position).all()
    assert "bold" not in plain and "state_variables" not in plain.attrs


def test_variables_are_swept_and_measured():
    options = {"size": 4, "duration": 0.5, "measures": {"mean": lambda run: run.frequency}}
    table = sl.sweep(Oscillators(), {}, runs=2, window=(0, 0.5), **options)
    run = sl.simulate(Oscillators(), seed=table.seed[1], **options)
    assert table["mean"][0] != table["mean"][1] == pytest.approx(run.frequency.mean().item())
    with pytest.raises(ValueError, match="'phase' is taken"):
        sl.simulate(Oscillators(), measures={"phase": lambda run: 0})


def test_a_gradient_reaches_a_variable():
    def gap(first):
        after = sl.advance(Oscillators(), pair(jnp.array([0, first])), 100, method="rk4")
        return after["phase"][1] - after["phase"][0]

    expected = jax.grad(lambda a: 2 * jnp.arctan(jnp.tan(a / 2) * np.exp(-2)))(1.0)
    assert jax.grad(gap)(1.0) == pytest.approx(float(expected), rel=1e-6)


def test_stability_includes_the_variables_that_have_a_rate():
    model = Oscillators(coupling=0.3, drift=0)
    result = sl.stability(model, pair([1.0, 1.0], frequency=2.0))
    np.testing.assert_allclose(result.eigenvalues, [0, 0, -0.6, -2], atol=1e-12)
    assert result.verdict == "marginal"
    assert sl.stability(model, pair([0, np.pi])).verdict == "unstable"
    assert sl.stability(model, pair([0, 1.0])).verdict == "not a formation"
    assert sl.stability(model.replace(drift=1), pair([0.0, 0.0], 2.0)).verdict == "not a formation"
    locked = sl.find_formation(model, pair([0.0, 0.0]).replace(frequency=[1.0, 1.3]))
    assert np.diff(locked["phase"]) == pytest.approx(np.pi / 6)


def test_fit_uses_the_variables_or_says_which_is_lacking():
    run = sl.simulate(Oscillators(drift=2), size=4, duration=1)
    for tracks in (run, positions_only(run)):
        assert sl.fit(Oscillators(), tracks, ["drift"]).model.drift == pytest.approx(2)
    with pytest.raises(ValueError, match="variable 'phase', which the tracks lack"):
        sl.fit(Oscillators(), run.drop_vars("phase"), ["drift"])
    assert "phase" in sl.compare(Oscillators(), run[["position", "velocity"]]).run


@pytest.mark.parametrize("body", ["def rates(self): ...", "rates: float = 2.0"])
def test_a_hooks_name_cannot_be_used_for_something_else(body):
    with pytest.raises(TypeError, match="rates must be a method.*another name"):
        exec(f"class Mine(Spring):\n {body}", {"Spring": Spring})


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"phase": [1, 2, 3]}, "'phase' must have an entry for each of the 2"),
        ({"phase": 1.0}, "'phase' must have an entry"),
        ({"time": [1, 2]}, "'time' has another use"),
        ({"velocity": [1, 2]}, "'velocity' has another use"),
        ({"a b": [1, 2]}, "like a Python name"),
        ({"kind": ["a", "b"]}, "'kind' must hold real numbers"),
        ({"present": [1, 0]}, "True or False"),
    ],
)
def test_a_bad_variable_is_refused_by_name(variables, words):
    with pytest.raises((ValueError, TypeError), match=words):
        sl.State([[0], [1]], variables=variables)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"count": jnp.full(5, 0.5)}, "'count' starts as int64.*returns float64"),
        ({"bold": jnp.ones((5, 2), bool)}, "'bold' starts as bool of shape"),
        ({"cuont": jnp.ones(5)}, "no variable 'cuont'. Did you mean 'count'"),
    ],
)
def test_a_step_cannot_change_a_variables_form(change, words):
    class Wrong(Counting):
        def step(self, state, mates, dt, key):
            return state.replace(**change)

    with pytest.raises(ValueError, match=words):
        sl.simulate(Wrong(), size=5, duration=1)


def test_a_variable_that_blows_up_stops_the_run():
    class Explosive(Oscillators):
        def velocity(self, state, mates):
            return 0 * state.position

        def rates(self, state, mates):
            return {"phase": state["phase"] ** 2}

    with pytest.raises(sl.BlowUp):
        sl.simulate(Explosive(), pair([1.0, 1.0]), duration=5)
    with pytest.raises(ValueError, match="must start as floats"):
        sl.simulate(Explosive(), pair([1, 1]), duration=5)
