"""Searching from inside the compiled loop gives what searching from Python gives."""

import itertools
import os
import subprocess
import sys

import jax
import numba
import numpy as np
import pytest
import xarray as xr

import swarmlab as sl
from swarmlab.neighbours.search import ffi
from swarmlab.simulation import rules


class Gathering(sl.Discrete):
    """Everyone closes in on the origin, so the pairs go from none to many."""

    def attends_to(self):
        return sl.neighbours.Within(1.0, beyond=0.2)

    def step(self, state, mates, dt, key):
        return sl.State(0.9 * state.position, mates.sum(mates.offset))

    def events(self, before, after):
        return {"gathered": abs(after.position).max() < 3}


class Snapping(sl.Discrete):
    """After five steps the group stands on a lattice, where the fast kernel gives up."""

    def attends_to(self):
        return sl.neighbours.Delaunay()

    def step(self, state, mates, dt, key):
        position = state.position + (state.time == 5) * (state.position.round() - state.position)
        return sl.State(position, mates.sum(mates.offset))


class Closing(sl.FirstOrder):
    """The group shrinks, so the frames' own searches outgrow their room too."""

    angle: float = sl.parameter(360.0)
    rate: float = sl.parameter(5.0)

    def attends_to(self):
        return sl.neighbours.Within(1.0, angle=self.angle, facing="ahead")

    def velocity(self, state, mates):
        return mates.mean(mates.offset) - self.rate * state.position


class Collapsing(Closing):
    """It ends in a jump that leaves far more pairs than there is room for."""

    def velocity(self, state, mates):
        return mates.mean(mates.offset) - 95 * (state.time > 0.05) * state.position

    def events(self, before, after):
        return {"collapsed": abs(after.position).max() < 5}


class Blinkered(sl.models.Vicsek):
    def attends_to(self):
        return sl.neighbours.Within(self.radius, angle=200, facing="ahead")


class Unboxed(Blinkered):
    box: None = sl.parameter(None)

    def start(self, size, dimension, rng):
        return sl.State(rng.uniform(0, 15, (size, 2)), rng.normal(size=(size, 2)))


class Dwindling(sl.models.Vicsek):
    """Ten birds leave at each step, until none is left."""

    def start(self, size, dimension, rng):
        state = super().start(size, dimension, rng)
        return sl.State(state.position, state.velocity, variables={"present": np.ones(size, bool)})

    def step(self, state, mates, dt, key):
        moved = super().step(state, mates, dt, key)
        stays = np.arange(state.size) >= 10 * state.time
        return state.replace(position=moved.position, velocity=moved.velocity, present=stays)


def lattice(side, spacing, jitter):
    points = spacing * np.array(list(itertools.product(range(side), repeat=2)), float)
    points += np.random.default_rng(0).uniform(-jitter, jitter, points.shape)
    return sl.State(points, np.zeros_like(points))


@pytest.fixture
def from_python(monkeypatch):
    """An entry for each search that was made from Python."""
    searches, among_present = [], rules._among_present
    monkeypatch.setattr(rules, "_among_present", lambda *a: searches.append(1) or among_present(*a))
    return searches


CASES = {
    "Pearce": (sl.models.PearceTurner(), {"size": 60, "duration": 300, "save_every": 1}),
    "Vicsek": (sl.models.Vicsek(box=(30, 10)), {"size": 300, "duration": 50, "save_every": 7}),
    "more and more pairs": (Gathering(), {"start": lattice(15, 3, 0.1), "duration": 50}),
    "a kernel that gives up": (Snapping(), {"start": lattice(5, 1, 0.1), "duration": 20}),
    "first order": (Closing(), {"start": lattice(15, 3, 0.1), "duration": 0.5}),
    "a cone": (Closing(angle=120, box=100), {"start": lattice(15, 3, 0.1), "duration": 0.5}),
    "an event that overflows": (Collapsing(), {"start": lattice(15, 3, 0.1), "duration": 0.5}),
    "a cone in open space": (Unboxed(), {"size": 400, "duration": 40}),
    "the absent": (Dwindling(box=15), {"size": 400, "duration": 45}),
}


@pytest.mark.parametrize("case", CASES)
def test_searching_from_compiled_code_changes_nothing(case, from_python, monkeypatch):
    model, options = CASES[case]
    inside, few = sl.simulate(model, **options), len(from_python)
    monkeypatch.setattr(ffi, "_target", lambda *_: None)
    outside = sl.simulate(type("Copy", (type(model),), {})(**model.parameters()), **options)
    assert len(from_python) - few > few
    assert inside.attrs["ended"] == outside.attrs["ended"]
    xr.testing.assert_allclose(inside, outside, rtol=1e-9, atol=1e-9)


def test_a_blow_up_is_reported_though_its_frame_is_searched():
    class Escaping(Closing):
        def velocity(self, state, mates):
            return mates.mean(mates.offset).at[0, 1].set(1 / (state.time < 0.1))

    with pytest.raises(sl.BlowUp):
        sl.simulate(Escaping(), lattice(15, 3, 0.1), duration=0.5, save_every=0.5)


LARGE = """
import hashlib, numpy as np, swarmlab as sl
class Following(sl.models.Vicsek):
    def step(self, state, mates, dt, key):
        moved = super().step(state, mates, dt, key)
        return sl.State(moved.position, moved.velocity + state.velocity.mean(axis=0)[None])
run = sl.simulate(Following(box=200), size=45_001, duration=3)
print(hashlib.sha256(run.position.values).hexdigest())
"""


def test_a_large_flock_gives_the_same_numbers_on_any_number_of_cores():
    """A sum over the whole flock would round otherwise if XLA shared it among the cores."""
    envs = [os.environ | {"PJRT_NPROC": cores} for cores in ("1", "3")]
    one, three = (subprocess.check_output([sys.executable, "-c", LARGE], env=env) for env in envs)
    assert one == three != b""


@pytest.mark.parametrize("size", [1, 64, 128])
def test_a_cheap_step_compiles_on_either_side_of_xlas_limit_for_small_loops(size):
    class Coasting(sl.Discrete):
        def attends_to(self):
            return sl.neighbours.Everyone()

        def step(self, state, mates, dt, key):
            spread = jax.lax.fori_loop(
                0, 3, lambda k, x: x + mates.sum(k * mates.distance).sum(), 0.0
            )
            return sl.State(state.position + 1, state.velocity + spread)

    run = sl.simulate(Coasting(), sl.State(np.zeros((size, 1)), np.zeros((size, 1))), duration=3)
    assert (run.position[-1] == 3).all()


def test_a_users_own_search_is_never_passed_over():
    class Blind(sl.neighbours.Delaunay):
        def search(self, state, box):
            links = super().search(state, box)
            return links._replace(mate=0 * links.mate + links.own[:, None])

    class Alone(Snapping):
        def attends_to(self):
            return Blind()

    assert not sl.simulate(Alone(), lattice(5, 1, 0.1), duration=30).velocity.any()


def test_a_version_that_xla_refuses_gives_no_target(monkeypatch):
    def from_the_future(axes):
        """Only its name is used."""

    @numba.cfunc("int64(int64)")
    def handler(frame):
        metadata = ffi._word(ffi._word(frame, ffi._EXTENSION), ffi._METADATA)
        numba.carray(ffi._pointer(metadata + 8 * ffi._VERSION_FIELD), 1, np.int32)[0] = 99
        return 0

    monkeypatch.setattr(ffi, "_c_function", lambda *_: handler)
    assert ffi._target(from_the_future, 2) is None
