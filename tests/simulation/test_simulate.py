import json
import signal
import subprocess
import sys
import time
import tracemalloc

import jax
import numpy as np
import pytest
import xarray as xr

import swarmlab as sl
from swarmlab.models import CristianiFrascaPiccoli
from tests.helpers import MODELS, Growth, Spring

MODEL = CristianiFrascaPiccoli(noise=5)
PAIR = sl.State([[-1.0], [1.0]], [[0.0], [0.0]])


def test_the_dataset():
    run = sl.simulate(MODEL, size=12, duration=1.005, save_every=0.3, seed=4)
    assert run.position.dims == run.velocity.dims == ("time", "individual", "space")
    assert run.time.values.tolist() == [0, 0.3, 0.6, 0.9, 1.005]
    assert (run.model, run.seed, run.dt, run.ended) == (
        "CristianiFrascaPiccoli",
        4,
        0.01,
        "duration",
    )
    assert CristianiFrascaPiccoli(**json.loads(run.parameters)) == MODEL
    assert run.swarmlab_version == sl.__version__ and run.position.dtype == np.float64


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_every_model_runs_with_no_arguments(model):
    run = sl.simulate(model, duration=5 * model.usual_dt)
    assert np.isfinite(run.position).all() and (run.position[0] != run.position[-1]).any()
    assert eval(repr(model), vars(sl.models)) == model


def test_a_frame_continues_its_run_bit_for_bit():
    whole = sl.simulate(MODEL, size=12, duration=4, save_every=0.01)
    for start in (sl.State(whole.sel(time=1)), sl.State(whole.position.sel(time=1))):
        rest = sl.simulate(MODEL, start, duration=3)
        xr.testing.assert_equal(rest.isel(time=-1), whole.isel(time=-1))


def test_seeds_differ():
    a, b = (
        sl.simulate(MODEL, sl.State([[0, 0], [1, 1]]), duration=1, seed=s) for s in (1, 2**32 + 1)
    )
    assert (a.position[-1] != b.position[-1]).all()


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk4", 4)])
def test_order_of_convergence(method, order):
    ends = [
        sl.simulate(Spring(), PAIR, duration=2.03, dt=dt, method=method).position[-1, 1, 0]
        for dt in (0.04, 0.02)
    ]
    coarse, fine = np.abs(np.array(ends) - np.cos(2.03))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


def test_changing_numbers_compiles_nothing(compilations):
    with compilations() as first:
        sl.simulate(MODEL, size=13, duration=1, dt=0.01)
    with compilations() as later:
        other = CristianiFrascaPiccoli(3, 12, 200, 50.5, 2, 4, 0, 1, 2)
        sl.simulate(other, size=13, duration=7.77, dt=0.02, save_every=0.02, seed=2**40)
    assert first and not later


def test_memory_follows_frames_not_steps():
    sl.simulate(Spring(), PAIR, duration=1)
    tracemalloc.start()
    sl.simulate(Spring(), PAIR, duration=10_000, save_every=5000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500_000  # a million steps


def test_measuring_while_running_equals_measuring_afterwards():
    options = {"size": 12, "duration": 5, "save_every": 0.01}
    measures = {
        "p": sl.measure.polarisation,
        "d": sl.measure.nearest_neighbour_distance,
        "end": lambda run: run.ended_at,
    }
    kept, passing = sl.simulate(MODEL, **options), sl.simulate(MODEL, measures=measures, **options)
    np.testing.assert_allclose(passing.p, sl.measure.polarisation(kept))
    np.testing.assert_allclose(passing.d, measures["d"](kept).mean("individual"))
    xr.testing.assert_equal(passing.position, kept.position[[0, -1]])
    assert passing.end == 5


def test_a_tuple_that_is_no_vector_does_not_set_the_dimension():
    class Zoned(Spring):
        zones: tuple = (1.0, 2.0, 3.0)

    assert sl.simulate(Zoned(), size=3, duration=0).sizes["space"] == 2


def test_a_blow_up_says_when():
    with pytest.raises(sl.BlowUp, match=r"time 1\.\d+ .* smaller step"):
        sl.simulate(Growth(), sl.State([[1.0]]), duration=5, dt=0.01)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"size": 0}, "size must be at least 1"),
        ({"size": 2.5}, "size must be a whole"),
        ({"size": 10**9}, "size must be"),
        ({"dt": 0}, "dt must be above 0"),
        ({"duration": -1}, "duration"),
        ({"duration": float("inf")}, "duration must be finite"),
        ({"seed": "a"}, "seed must be a number"),
        ({"save_every": 0}, "save_every"),
        ({"duration": 1e9, "save_every": 0.01}, "larger save_every"),
        ({"dimension": 1}, "dimension"),
        ({"start": np.zeros((3, 2))}, "start must be a State"),
        ({"start": sl.State([[0], [1]])}, "start has dimension 1"),
        ({"start": sl.State([[0, 1]]), "size": 4}, "size is 4"),
        ({"method": "rk5"}, "Did you mean 'rk4'"),
        ({"measures": sl.measure.elongation}, "list"),
    ],
)
def test_bad_arguments_are_named_before_compiling(options, words, compilations):
    with compilations() as seen, pytest.raises((ValueError, TypeError), match=words):
        sl.simulate(MODEL, **options)
    assert not seen


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([[0, np.nan]],), r"position must be finite.*\[0, 1\]"),
        (([1, 2, 3],), "position must have shape"),
        ((np.zeros((2, 30)),), "position must have shape"),
        (([[1, 2], [3]],), "differ in length"),
        (([["a", "b"]],), "real numbers"),
        (([[1, 2]], [[1, 2, 3]]), "velocity must have the shape"),
    ],
)
def test_bad_states(arguments, words):
    with pytest.raises((ValueError, TypeError), match=words):
        sl.State(*arguments)


@pytest.mark.parametrize(
    "call",
    [
        "sl.simulate(m, duration=1e7)",
        "sl.sweep(m, {}, runs=9, duration=1e7, measures=[sl.measure.elongation])",
    ],
)
def test_ctrl_c_stops_a_long_run(call):
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); import swarmlab "
        "as sl; "
        "m = sl.models.CristianiFrascaPiccoli(); sl.simulate(m, duration=1); print(flush=True); "
        f"{call}"
    )
    process = subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    try:
        process.stdout.readline()
        time.sleep(1.5)
        process.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in process.communicate(timeout=20)[1]
    finally:
        process.kill()


@pytest.mark.parametrize(
    "measure", [lambda run: run.position.mean(), lambda run: run.position - run.position[0]]
)
def test_a_measure_that_combines_frames_gets_them_all(measure):
    options = {"start": sl.State([[0], [1]], [[1], [1]]), "duration": 3, "save_every": 0.01}
    got = sl.simulate(Spring(), measures={"value": measure}, **options).value
    expected = measure(sl.simulate(Spring(), **options))
    np.testing.assert_allclose(got, expected.mean("individual") if expected.dims else expected)


class Follower(Growth):
    """A first-order model whose rule, and so whose next step, depends on its last step."""

    def attends_to(self):
        return sl.neighbours.Nearest(2, 200, "ahead")

    def velocity(self, state, mates):
        return mates.sum(mates.direction) + 0.1

    def noisy(self, rate, dt, key):
        return rate + jax.random.normal(key, rate.shape)


@pytest.mark.parametrize("size", [12, 400], ids=["all pairs", "searched"])
def test_a_noisy_first_order_run_that_reads_its_velocity_continues(size, tmp_path):
    whole = sl.simulate(Follower(), size=size, duration=0.4, save_every=0.1)
    sl.save(whole, tmp_path / "run.nc")
    rest = sl.simulate(
        Follower(), sl.State(sl.load(tmp_path / "run.nc").sel(time=0.2)), duration=0.2
    )
    np.testing.assert_array_equal(rest.position[-1], whole.position[-1])
    np.testing.assert_array_equal(rest.velocity[-1], whole.velocity[-1])
    assert "last_velocity" not in sl.simulate(MODEL, size=12, duration=0.1)


@pytest.mark.parametrize(
    "equation",
    [
        lambda state, mates: sl.norm(state.velocity) * state.velocity,
        lambda state, mates: mates.sum(mates.distance * mates.direction),
    ],
)
def test_a_number_times_vectors_says_how_to_write_it(equation):
    class Mistaken(sl.models.CuckerSmale):
        def acceleration(self, state, mates):
            return equation(state, mates)

    with pytest.raises(ValueError, match=r"number\[:, None\] \* vectors"):
        sl.simulate(Mistaken(), size=5, duration=1)
