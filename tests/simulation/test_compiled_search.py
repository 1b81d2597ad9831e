"""Searching from inside the compiled loop gives what searching from Python gives."""

import itertools

import jax
import numba
import numpy as np
import pytest

import swarmlab as sl
from swarmlab.neighbours.search import cells, ffi
from swarmlab.simulation import stepping
from swarmlab.system import machine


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
        (Closing(), {"start": lattice(15, 3, 0.1), "duration": 0.5}, []),
        (Closing(angle=120, box=100), {"start": lattice(15, 3, 0.1), "duration": 0.5}, []),
        (Collapsing(), {"start": lattice(15, 3, 0.1), "duration": 0.5}, [7]),
        (Blinkered(box=15), {"size": 400, "duration": 40}, []),
        (Unboxed(), {"size": 400, "duration": 40}, [0]),
        (Dwindling(box=15), {"size": 400, "duration": 45}, []),
    ],
    ids=[
        "Pearce",
        "Vicsek",
        "more and more pairs, then an event",
        "a kernel that gives up",
        "first order",
        "first order in a cone",
        "an event with no room for its frame",
        "a cone",
        "a cone in open space",
        "the absent",
    ],
)
def test_both_loops_agree_bit_for_bit(model, options, handed_over, from_python, monkeypatch):
    inside = sl.simulate(model, **options)
    assert from_python == handed_over
    monkeypatch.setattr(ffi, "target", lambda *_: None)
    assert inside.identical(sl.simulate(model, **options))
    assert from_python == [*handed_over, 0]


@pytest.mark.parametrize(("angle", "is_compiled"), [(360, True), (200, False)])
def test_a_rules_own_select_keeps_only_a_cone_out_of_the_loop(angle, is_compiled):
    class Own(sl.neighbours.Within):
        def select(self, state, everyone):
            return super().select(state, everyone)

    search = Own(1.0, angle=angle)._compiled_search(lattice(5, 1, 0.1), 10.0)
    assert (search is not None) == is_compiled


def test_a_blow_up_is_reported_though_its_frame_is_searched():
    class Escaping(Closing):
        def velocity(self, state, mates):
            return mates.mean(mates.offset).at[0, 1].set(1 / (state.time < 0.1))

    with pytest.raises(sl.BlowUp):
        sl.simulate(Escaping(), lattice(15, 3, 0.1), duration=0.5, save_every=0.5)


def test_a_large_flock_gives_the_same_numbers_on_any_number_of_cores(monkeypatch):
    class Following(sl.models.Vicsek):
        """A sum over the whole flock would round otherwise if XLA shared it among the cores."""

        def step(self, state, mates, dt, key):
            moved = super().step(state, mates, dt, key)
            return sl.State(moved.position, moved.velocity + state.velocity.mean(axis=0)[None])

    # An odd number of birds, crowded into one corner, so that the threads' shares are uneven.
    model, rng = Following(box=200), np.random.default_rng(0)
    start = sl.State(200 * rng.random((45_001, 2)) ** 2, rng.normal(size=(45_001, 2)))
    used, on_threads = [], cells._on_threads
    monkeypatch.setattr(cells, "_on_threads", lambda f, n: used.append(n) or on_threads(f, n))
    monkeypatch.setattr(machine, "cores", lambda: 3)
    swept = sl.sweep(model, {}, start=start, duration=3, measures=[sl.measure.polarisation])
    assert set(used) == {1}  # the sweep's other runs want the other cores
    runs = []
    for cores in (1, 3):
        monkeypatch.setattr(machine, "cores", lambda cores=cores: cores)
        runs.append(sl.simulate(model, start, duration=3, seed=swept.seed.item()))
        assert used.pop() == cores
    assert runs[0].identical(runs[1])
    assert swept.polarisation.item() == sl.measure.polarisation(runs[0])[-1]


@pytest.mark.parametrize("size", [1, 64, 128])
def test_a_cheap_step_compiles_on_either_side_of_xlas_limit_for_small_loops(size):
    class Coasting(sl.Discrete):
        def attends_to(self):
            return sl.neighbours.Everyone()

        def step(self, state, mates, dt, key):
            spread = jax.lax.fori_loop(0, 3, lambda k, x: x + (k * mates.distance).sum(), 0.0)
            return sl.State(state.position + 1, state.velocity + spread)

    with pytest.warns(UserWarning, match="by hand"):
        run = sl.simulate(
            Coasting(), sl.State(np.zeros((size, 1)), np.zeros((size, 1))), duration=3
        )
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
    assert ffi.target(from_the_future, 2) is None
