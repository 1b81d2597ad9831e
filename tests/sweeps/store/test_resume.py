"""What shuts a user out of a store, and what does not."""

import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr

import swarmlab as sl
from swarmlab.measure import polarisation
from swarmlab.sweeps import jobs

SOURCE = """
import jax.numpy as jnp, numpy as np, swarmlab as sl

class Force(sl.Parameters):
    rest: float = sl.parameter(1.0)
    # more in the force
    def __call__(self, x):
        return x - self.rest

class Mine(sl.SecondOrder):
    gain: float = sl.parameter(1.0)
    force: Force = sl.parameter(Force())
    # more in the model
    def attends_to(self):
        return sl.neighbours.Everyone()
    def acceleration(self, state, mates):
        pull = mates.mean(self.force(mates.distance), mates.direction)
        return self.gain * pull

def start(size, rng):
    return sl.State(rng.normal(size=(size, 2)), np.zeros((size, 2)))

def width(run):
    return run.position.std("individual").max("space")
"""
NEW_PARAMETER = [
    ("# more in the model", "drag: float = sl.parameter(0.0)"),
    ("gain * pull", "gain * pull - self.drag * state.velocity"),
]


def swept(folder, edits=(), over=None, given=None, **options):
    source = SOURCE
    for old, new in edits:
        assert old in source
        source = source.replace(old, new)
    exec(source, cell := {"__name__": "__main__"})
    options = {"size": 4, "duration": 1, "runs": 3, "measures": [cell["width"]]} | options
    model = cell["Mine"](**given or {})
    return sl.sweep(model, over or {"gain": [1, 2]}, start=cell["start"], store=folder, **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "edits",
    [
        [("pull", "spring"), ("# more", "# a comment")],
        [("self.gain * pull", "pull * self.gain + 0")],
        [('.max("space")', '.max(dim="space") + 0'), ("np.zeros((size, 2))", "[[0, 0]] * size")],
        NEW_PARAMETER,
        [("# more in the model", "wind: tuple = sl.parameter((0, 0), kind='vector')")],
        [("# more in the force", "slope: float = sl.parameter(1.0)"), ("x -", "self.slope * x -")],
    ],
)
def test_an_edit_that_changes_no_result_carries_on(edits, tmp_path, computed):
    first = swept(tmp_path)
    computed.new.clear()
    more = swept(tmp_path, edits, runs=4)
    xr.testing.assert_equal(more.isel(run=slice(3)), first)
    xr.testing.assert_equal(sl.load(tmp_path), more)
    assert sorted(computed.new) == [(0, 3), (1, 3)]
    computed.replayed.clear()
    swept(tmp_path, edits)
    assert len(computed.replayed) == 2


LATE = ("gain * pull", "gain * pull * jnp.where(state.time > 0.5, 2, 1)")


@pytest.mark.parametrize(
    "edits",
    [
        [("gain * pull", "gain * pull * (1 + 1e-6)")],
        [LATE],
        [("self.gain * pull", "jnp.minimum(self.gain, 1.5) * pull")],  # at one point only
        [('.max("space")', '.min("space")')],
        [('.max("space")', '.max("space") + (run.time > 0.5)')],
        [("rng.normal(", "rng.uniform(")],
        [*NEW_PARAMETER, ("parameter(0.0)", "parameter(0.1)")],
    ],
)
def test_an_edit_that_changes_a_result_is_refused_and_loses_nothing(edits, tmp_path):
    first = swept(tmp_path)
    with pytest.raises(ValueError, match="different sweep"):
        swept(tmp_path, edits)
    xr.testing.assert_equal(sl.load(tmp_path), first)


def test_an_edit_is_seen_though_the_measure_is_blind_to_it(tmp_path):
    swept(tmp_path, measures={"one": lambda run: 1})
    with pytest.raises(ValueError, match="checksum"):
        swept(tmp_path, [LATE], measures={"one": lambda run: 1})


@pytest.mark.parametrize("bound", [np.minimum, np.maximum])
def test_a_cap_or_a_floor_on_a_measure_is_seen(bound, tmp_path):
    def first(run):
        return run.position[-1, 0, 0]

    middle = swept(tmp_path, measures=[first])["first"].median().item()
    with pytest.raises(ValueError, match="measure first was"):
        swept(
            tmp_path,
            measures={
                "first": lambda run: bound(first(run), middle) if run.time[-1] == 1 else first(run)
            },
        )


def test_an_edit_is_refused_when_only_new_points_are_asked_for(tmp_path):
    swept(tmp_path)
    with pytest.raises(ValueError, match="different sweep"):
        swept(tmp_path, [LATE], over={"gain": [3]})


def test_a_new_parameter_off_its_default_is_refused_by_name(tmp_path):
    swept(tmp_path)
    with pytest.raises(ValueError, match="drag was not set, and is now 0.5"):
        swept(tmp_path, NEW_PARAMETER, given={"drag": 0.5})


@pytest.mark.filterwarnings("error")
def test_a_new_jax_carries_on_but_an_edit_with_it_does_not(tmp_path, monkeypatch):
    first = swept(tmp_path)
    monkeypatch.setattr(jax, "__version__", "99.0")
    xr.testing.assert_equal(swept(tmp_path), first)
    with pytest.raises(ValueError, match="different sweep"):
        swept(tmp_path, [LATE])


def test_chaos_under_another_rounding_carries_on_with_a_warning(tmp_path, monkeypatch):
    class Logistic(sl.models.Vicsek):
        def step(self, state, mates, dt, key):
            return sl.State(3.9 * state.position * (1 - state.position), state.velocity)

    model, over = Logistic(box=1, radius=0.1), {}
    options = {"size": 5, "duration": 200, "measures": [polarisation], "store": tmp_path}
    first, setup = sl.sweep(model, over, **options), jobs.Job.setup

    def rounded_otherwise(*args):
        run = setup(*args)
        run.state.position[...] *= 1 + 1e-15
        return run

    monkeypatch.setattr(jobs.Job, "setup", rounded_otherwise)
    with pytest.raises(ValueError, match="different sweep"):
        sl.sweep(model, over, **options)
    monkeypatch.setattr(jax, "__version__", "99.0")
    with pytest.warns(RuntimeWarning, match="amplifies differences of rounding"):
        xr.testing.assert_equal(sl.sweep(model, over, **options), first)


def test_a_measure_that_cannot_be_repeated_carries_on_with_a_warning(tmp_path):
    measures = {"luck": lambda run: np.random.default_rng().random()}
    first = swept(tmp_path, measures=measures)
    with pytest.warns(RuntimeWarning, match="measure luck differs each time"):
        xr.testing.assert_equal(swept(tmp_path, measures=measures), first)


def test_an_edited_function_among_the_swept_values_is_a_new_point(tmp_path, computed):
    swept(tmp_path, over=[{"force": lambda x: x - 1}, {"force": lambda x: x - 2}], runs=1)
    computed.new.clear()
    over = [{"force": lambda x: x - 2}, {"force": lambda x: x - 3}]
    xr.testing.assert_equal(swept(tmp_path, over=over, runs=1), swept(None, over=over, runs=1))
    assert computed.new == [(1, 0)] and sl.load(tmp_path).width.size == 3


def test_version_1_is_judged_by_replaying_it(tmp_path):
    fixture = Path(__file__).parents[2] / "fixtures" / "store-format-1-pearce"

    class PearceTurner(sl.models.PearceTurner):
        def step(self, state, mates, dt, key):
            after = super().step(state, mates, dt, key)
            return sl.State(after.position, sign * after.velocity)

    options = {"size": 12, "duration": 5, "runs": 2, "measures": [polarisation]}
    options["store"] = shutil.copytree(fixture, tmp_path / "store")
    sign = 1
    xr.testing.assert_equal(
        sl.sweep(PearceTurner(), {"noise": [0.2, 0.6]}, **options), sl.load(fixture)
    )
    sign = -1
    with pytest.raises(ValueError, match="the model's code"):
        sl.sweep(PearceTurner(), {"noise": [0.2, 0.6]}, **options)
