"""A sweep's numbers do not depend on the process, and it says when a measure cannot work."""

import json
import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr

import swarmlab as sl
from swarmlab.sweeps.budget import Budget
from swarmlab.system import machine
from tests.helpers import Spring

P = sl.measure.polarisation
TINY = {"size": 3, "duration": 0.1, "measures": [P]}


def binder(run):
    return sl.measure.binder_cumulant(P(run))


def test_a_measure_of_many_frames_that_gets_two_is_warned_of():
    options = {"size": 100, "duration": 500, "measures": [binder]}
    model, over = sl.models.Vicsek(box=5), {"noise": [115]}
    with pytest.warns(RuntimeWarning, match="binder combines several frames"):
        sl.sweep(model, over, **options)
    with warnings.catch_warnings(action="error"):
        table = sl.sweep(model, over, save_every=5, **options)
    assert table.binder.item() == pytest.approx(0.65, abs=0.02)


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


def test_parameters_that_hold_functions_give_the_same_seeds_in_every_process(tmp_path):
    def printed(folder, padding):
        command = [sys.executable, "-c", SCRIPT, str(tmp_path / folder), padding]
        return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout

    assert printed("a", "0") == printed("a", "5000") == printed("b", "70") != ""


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
    assert len(computed.new) == 2
    with pytest.raises(ValueError, match="slope"):
        sl.sweep(model.replace(front_force=Named(2.0)), over, store=tmp_path, **TINY)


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
    header = json.loads((tmp_path / "store.json").read_text())
    assert len(computed.new) == 3 and header["determinants"]["parameter repulsion"] == "0.35"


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
