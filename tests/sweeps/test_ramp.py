import numpy as np
import pytest

import swarmlab as sl
from swarmlab.measure import polarisation
from tests.helpers import Growth

VICSEK = sl.models.Vicsek(box=4)
NOISES = [10, 200, 90, 10]
BRIEF = {"size": 8, "duration": 6, "runs": 2, "measures": [polarisation]}


def chain(models, seed, **options):
    state = None
    for model in models:
        run = sl.simulate(model, state, size=8, duration=6, seed=seed, **options)
        state = sl.State(run.isel(time=-1))
        yield run


def place(run):
    return run.position.isel(space=0)


def test_a_ramp_is_a_chain_of_runs():
    loop = sl.ramp(VICSEK, "noise", NOISES, **BRIEF)
    assert loop.polarisation.dims == ("stage", "run") and loop.noise.values.tolist() == NOISES
    for number in range(2):
        runs = chain([VICSEK.replace(noise=noise) for noise in NOISES], loop.seed[number])
        expected = [polarisation(run)[-1] for run in runs]
        np.testing.assert_array_equal(loop.polarisation[:, number], expected)
    assert (loop.ended_at == 24).all() and loop.noise.units == "°"
    first = sl.sweep(VICSEK, {"noise": [10]}, **BRIEF)
    np.testing.assert_array_equal(loop.polarisation[0], first.polarisation[0])
    assert loop.identical(sl.ramp(VICSEK.replace(noise=3), "noise", NOISES, workers=1, **BRIEF))


def test_parameters_move_together_and_each_stage_has_its_window():
    moved = {"noise": [10, 200, 10], "radius": np.array([1, 0.5, 2])}
    loop = sl.ramp(VICSEK, moved, window=(2, 5), **BRIEF)
    samples = sl.ramp(VICSEK, moved, window=(2, 5), average=False, **BRIEF).polarisation
    models = [VICSEK.replace(noise=n, radius=r) for n, r in zip(*moved.values(), strict=True)]
    expected = [polarisation(run)[2:6] for run in chain(models, loop.seed[0], save_every=1)]
    np.testing.assert_allclose(samples[:, 0], expected)
    np.testing.assert_allclose(loop.polarisation[:, 0], np.mean(expected, axis=1))
    assert samples.time.values.tolist() == [2, 3, 4, 5] and loop.radius.dims == ("stage",)


class Capped(Growth):
    cap: float = 1e300

    def events(self, before, after):
        return {"too far": (after.position > self.cap).any()}


@pytest.mark.filterwarnings("ignore:overflow")
def test_a_failure_or_an_event_keeps_the_stages_before_it():
    options = {"start": sl.State([[1.0]]), "duration": 0.4, "measures": [place]}
    ended = sl.ramp(Capped(), "cap", [9, 2, 9], **options).isel(run=0)
    assert ended.ended == "too far" and np.isnan(ended.place).values.tolist() == [0, 0, 1]
    with pytest.warns(RuntimeWarning, match=r"1 of 1 runs failed.*in stage 2"):
        failed = sl.ramp(Capped(), "cap", [np.finfo(float).max] * 4, **options).isel(run=0)
    assert np.isnan(failed.place).values.tolist() == [0, 0, 1, 1]


def test_a_store_resumes_a_ramp_and_computes_another_afresh(tmp_path):
    sl.ramp(VICSEK, "noise", NOISES, store=tmp_path, **BRIEF | {"runs": 1})
    resumed = sl.ramp(VICSEK, "noise", NOISES, store=tmp_path, **BRIEF)
    assert resumed.identical(sl.ramp(VICSEK, "noise", NOISES, **BRIEF))
    assert sl.load(tmp_path).equals(resumed)
    other = sl.ramp(VICSEK, "noise", [10, 200, 91, 10], store=tmp_path, **BRIEF)
    assert other.identical(sl.ramp(VICSEK, "noise", [10, 200, 91, 10], **BRIEF))
    assert "stage" not in sl.sweep(VICSEK.replace(noise=10), {}, store=tmp_path, **BRIEF).dims
    sl.save(resumed, tmp_path / "loop.nc")
    assert sl.load(tmp_path / "loop.nc").equals(resumed)


@pytest.mark.parametrize(
    ("moved", "message"),
    [
        (["noise"], "a name and its values"),
        ([{"noise": [1]}, [1]], "a name and its values"),
        (["noise", {1, 2}], "in order"),
        (["noise", 5], "must be a list"),
        (["noise", []], "from 1 to 10,000 stages"),
        (["noise", range(10**9)], "from 1 to 10,000 stages"),
        (["nose", [1]], "noise"),
        (["size", [5, 6]], "Unknown parameter 'size'"),
        ([{"noise": [1, 2], "radius": [1]}], "lists of one length"),
        (["noise", [1, -1]], "noise must be"),
        (["radius", [1, 3]], "more than half the box"),
    ],
)
def test_bad_stages_are_refused_before_any_run(moved, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sl.ramp(VICSEK, *moved, **BRIEF | {"duration": 10**9})


def test_results_that_cannot_fit_are_refused_before_the_stages_are_made(monkeypatch):
    monkeypatch.setattr(type(VICSEK), "replace", None)
    with pytest.raises(ValueError, match="fewer runs"):
        sl.ramp(VICSEK, "noise", np.arange(1000) / 10, **BRIEF | {"runs": 10**8})
