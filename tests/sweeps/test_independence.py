"""A sweep's numbers do not depend on the process, and it says when a measure cannot work."""

import functools
import json
import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr

import swarmlab as sl
from swarmlab.sweeps import pooling
from swarmlab.sweeps.budget import Budget
from swarmlab.system import machine
from tests.helpers import Growth, Spring

P = sl.measure.polarisation
TINY = {"size": 3, "duration": 0.1, "measures": [P]}


@pytest.mark.parametrize("window", [None, (10, 30)])
@pytest.mark.parametrize(
    "measure",
    [
        lambda run: P(run).mean("time"),
        lambda run: P(run).var("time"),
        lambda run: P(run).rolling(time=5).mean().isel(time=-1),
        lambda run: sl.measure.binder_cumulant(P(run)),
    ],
)
def test_a_measure_gets_the_frames_of_the_run_or_of_its_window_once(measure, window):
    model, options, calls = sl.models.Vicsek(box=5), {"size": 20, "duration": 40}, []
    measures = {"value": lambda run: calls.append(1) or measure(run), "order": P}
    table = sl.sweep(model, {}, measures=measures, window=window, **options)
    run = sl.simulate(model, seed=table.seed.item(), **options).sel(time=slice(*window or [None]))
    assert table.value.item() == measure(run) and len(calls) == 1
    assert table.order.item() == (P(run).mean() if window else P(run)[-1])


def test_frames_that_would_not_fit_are_refused_unless_the_measure_is_per_frame():
    def width(run):
        return run.position.std("individual").max("space")

    options = {"size": 10**5, "duration": 10**5, "save_every": 1, "window": (0, 10**5)}
    model = sl.models.Vicsek(box=200)
    with pytest.raises(ValueError, match="mark width with .*per_frame"):
        sl.sweep(model, {}, measures=[width], **options)
    options = {"size": 300, "duration": 250, "save_every": 1, "window": (0, 250), "average": False}
    seen = []
    marked = sl.measure.per_frame(lambda run: seen.append(run.sizes["time"]) or width(run))
    streamed = sl.sweep(model, {}, measures={"width": marked}, **options)
    assert sum(seen) == 251 > max(seen)
    xr.testing.assert_identical(streamed, sl.sweep(model, {}, measures=[width], **options))


def test_a_measure_that_is_wrongly_marked_or_copies_a_mark_gives_no_wrong_number():
    with pytest.raises(RuntimeError, match="marked per_frame"):
        sl.sweep(Spring(), {}, **TINY | {"measures": [sl.measure.per_frame(lambda run: 1.0)]})

    @functools.wraps(P)
    def total(run):
        return P(run).sum("time")

    assert sl.sweep(Spring(), {}, **TINY | {"measures": [total]}).polarisation > 1


def test_the_absent_are_masked():
    variables = {"present": np.array([True, True, False]), "age": np.array([1, 3, 50])}
    start = sl.State(np.eye(3, 2), np.ones((3, 2)), variables=variables)
    measures = {
        "mean_age": lambda run: run.age,
        "oldest": lambda run: run.age.max("individual"),
        "young": lambda run: run.age < 2,
        "there": lambda run: run.present,
    }
    table = sl.sweep(Spring(), {}, start=start, duration=0.1, measures=measures)
    assert [table[name].item() for name in measures] == pytest.approx([2, 3, 0.5, 2 / 3])


@pytest.mark.parametrize(
    ("model", "over", "options"),
    [
        (sl.models.Vicsek(box=5), {"noise": [10, 200], "box": [4, 5]}, {"duration": 300}),
        (sl.models.Vicsek(box=5), {"size": [5, 20]}, {"duration": 30, "window": (10, 20)}),
        (sl.models.DOrsogna(), {"propulsion": [1, 4]}, {"duration": 10}),
        (sl.models.PearceTurner(), {"noise": [0.1, 0.5]}, {"duration": 20}),
        (
            sl.models.BernardiScianna(predator="focused", capture_distance=0.3),
            {"predator_speed": [0.5, 2]},
            {"duration": 8},
        ),
    ],
    ids=["two names", "a window", "subdivided", "searched", "an event"],
)
def test_runs_in_batches_are_those_of_simulate(model, over, options, monkeypatch):
    pools, measured = [], pooling.measured
    monkeypatch.setattr(
        pooling, "measured", lambda *a: pools.append(result := measured(*a)) or result
    )
    measures = [P, sl.measure.nearest_neighbour_distance, sl.measure.centroid]
    options = {"size": 20, "measures": measures} | options
    table = sl.sweep(model, over, runs=32, **options)
    assert sum(map(len, pools)) > 32
    xr.testing.assert_identical(table, sl.sweep(model, over, runs=32, workers=1, **options))
    xr.testing.assert_identical(table.isel(run=slice(4)), sl.sweep(model, over, runs=4, **options))


def test_a_run_that_blows_up_in_a_batch_fails_alone():
    options = {"start": sl.State([[1.0], [0.5]]), "duration": 2, "dt": 0.1, "measures": [P]}
    with pytest.warns(RuntimeWarning, match="32 of 64 runs failed.*blew up"):
        table = sl.sweep(Growth(), {"rate": [1, -1]}, runs=32, **options)
    assert (table.polarisation.sel(rate=-1) == 1).all()


def test_a_measure_of_the_first_and_last_frame_needs_no_more():
    def gain(run):
        return P(run).isel(time=-1) - P(run).isel(time=0)

    model, options = sl.models.Vicsek(box=5), {"size": 20, "duration": 30}
    with warnings.catch_warnings(action="error"):
        table = sl.sweep(model, {}, measures=[gain], **options)
    assert table.gain.item() == gain(sl.simulate(model, seed=table.seed.item(), **options))


SCRIPT = """
import functools, sys, swarmlab as sl
padding = [object() for _ in range(int(sys.argv[2]))]  # so that addresses differ
def one(x): return x
def two(x, k=2): return k * x
class Plain:
    def __call__(self, x): return x
class Summed(sl.FirstOrder):
    forces: object = sl.parameter(None)
    gain: float = sl.parameter(1.0)
    def attends_to(self): return sl.neighbours.Everyone()
    def velocity(self, state, mates): return self.gain * mates.sum(mates.offset)
for k, forces in enumerate([(one, two), (one, (two, functools.partial(two, k=3))), (Plain(), 1)]):
    table = sl.sweep(Summed(forces), {"gain": [1, 2]}, size=3, duration=0.1,
                     measures=[sl.measure.extent], store=f"{sys.argv[1]}/{k}")
    print(table.seed.values.tolist(), table.extent.values.tolist())
"""


def test_parameters_that_hold_functions_give_the_same_results_in_every_process(tmp_path):
    def printed(folder, padding):
        command = [sys.executable, "-c", SCRIPT, str(tmp_path / folder), padding]
        return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout

    assert printed("a", "0") == printed("a", "5000") != ""
    assert len(list(tmp_path.glob("a/*/*/batch-*.json"))) == 3  # the second reused them


class Named(sl.Parameters):
    slope: float = sl.parameter(1.0)

    def __call__(self, distance):
        return self.slope * distance

    def __repr__(self):
        return "a linear force"


def test_a_force_with_its_own_repr_can_be_stored(tmp_path, computed):
    model, over = sl.models.LiLukeman(front_force=Named()), {"drag": [0.5, 1]}
    first = sl.sweep(model, over, store=tmp_path, **TINY)
    xr.testing.assert_identical(sl.sweep(model, over, store=tmp_path, **TINY), first)
    assert len(computed) == 2
    sl.sweep(model.replace(front_force=Named(2.0)), over, store=tmp_path, **TINY)
    assert len(computed) == 4


def test_a_parameter_named_size_is_not_taken_for_the_groups():
    class Sized(Spring):
        size: float = sl.parameter(1.0)

    with pytest.raises(ValueError, match="'size' cannot be swept"):
        sl.sweep(Sized(), {"size": [2, 3]}, duration=0.1, measures=[P])


def test_a_typo_in_a_measure_stops_the_sweep_early_and_shows_its_line():
    calls = []

    def mistyped(run):
        calls.append(1)
        return run.positoin

    with pytest.raises(RuntimeError, match="positoin") as caught:
        sl.sweep(Spring(), {}, runs=500, **TINY | {"measures": [mistyped]})
    assert len(calls) < 100 and "return run.positoin" in caught.value.__notes__[0]


def test_a_measure_that_fails_only_in_some_runs_does_not_stop_it():
    def late(run):
        return None if json.loads(run.attrs["parameters"])["stiffness"] < 8 else 1.0

    with pytest.warns(RuntimeWarning, match="failed"):
        table = sl.sweep(Spring(), {"stiffness": range(10)}, **TINY | {"measures": [late]})
    assert table.late.count() == 2


def test_a_store_of_one_weight_takes_further_values(tmp_path, computed):
    model = sl.models.BernardiScianna()
    for values in ([0.3, 0.5], [0.1, 0.3, 0.5]):
        sl.sweep(model, {"alignment": values}, store=tmp_path, **TINY)
    assert len(computed) == 3


def test_too_many_samples_are_refused_before_any_run():
    options = {"duration": 1e3, "save_every": 0.01, "window": (0, 1e3), "average": False}
    with pytest.raises(ValueError, match="fewer samples"):
        sl.sweep(Spring(), {}, runs=10**5, **TINY | options)


def test_a_run_keeps_within_its_workers_memory():
    with Budget(4e8).shared(), pytest.raises(ValueError, match="memory_limit"):
        machine.must_fit(3e8, "A run", "")


def test_messages_show_plain_numbers():
    calls = [
        lambda: machine.must_fit(np.inf, "It", ""),
        lambda: Spring(np.float64("nan")),
        lambda: sl.simulate(Spring(), duration=np.float64("nan")),
        lambda: sl.simulate(Spring(), size=np.float64(2.5)),
        lambda: sl.sweep(Spring(), {"stiffness": np.array([np.nan])}, **TINY),
    ]
    for call in calls:
        with pytest.raises((ValueError, TypeError)) as caught:
            call()
        assert "np." not in str(caught.value) and "inf GB" not in str(caught.value)
