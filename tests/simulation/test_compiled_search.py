"""Searching from inside the compiled loop gives what searching from Python gives."""

import itertools

import numba
import numpy as np
import pytest

import swarmlab as sl
from swarmlab.neighbours.search import ffi
from swarmlab.simulation import stepping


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


def lattice(side, spacing, jitter):
    points = spacing * np.array(list(itertools.product(range(side), repeat=2)), float)
    points += np.random.default_rng(0).uniform(-jitter, jitter, points.shape)
    return sl.State(points, np.zeros_like(points))


@pytest.fixture
def from_python(monkeypatch):
    """The steps at which runs went over to the loop in Python."""
    steps, in_python = [], stepping._Runner.in_python

    def noted(runner):
        if len(runner.stops):
            steps.append(runner.step)
        yield from in_python(runner)

    monkeypatch.setattr(stepping._Runner, "in_python", noted)
    return steps


@pytest.mark.parametrize(
    ("model", "options", "handed_over"),
    [
        (sl.models.PearceTurner(), {"size": 60, "duration": 300, "save_every": 1}, []),
        (sl.models.Vicsek(box=(30, 10)), {"size": 300, "duration": 50, "save_every": 7}, []),
        (Gathering(), {"start": lattice(15, 3, 0.1), "duration": 50}, []),
        (Snapping(), {"start": lattice(5, 1, 0.1), "duration": 20, "save_every": 4}, [6]),
    ],
    ids=["Pearce", "Vicsek", "more and more pairs, then an event", "a kernel that gives up"],
)
def test_both_loops_agree_bit_for_bit(model, options, handed_over, from_python, monkeypatch):
    inside = sl.simulate(model, **options)
    assert from_python == handed_over
    monkeypatch.setattr(ffi, "target", lambda *_: None)
    assert inside.identical(sl.simulate(model, **options))
    assert from_python == [*handed_over, 0]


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
    assert ffi.target(from_the_future, 2) is None
