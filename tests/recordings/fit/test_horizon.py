"""Fitting through runs, and the windows that they are cut into."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import swarmlab as sl
from swarmlab.measure.frames import Frames
from swarmlab.recordings.fit import windows
from tests.learn_cases import Fish, read, recording

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_gaps_tracking_noise_and_swapped_identities():
    tracks = recording(size=6, duration=30, noise=2.0)
    position = tracks.position.values.copy()
    apart = np.linalg.norm(position[:, 0] - position[:, 1], axis=-1) > 2
    for frame in np.flatnonzero(apart)[50::60]:
        position[frame:, [0, 1]] = position[frame:, [1, 0]]
    start = Fish(social=0.5, relaxation=1.0, noise=0.0)
    found = sl.fit(start, read(position, 25), ["social", "relaxation"], horizon=0.4)
    assert found.model.social == pytest.approx(1, rel=0.15)
    assert found.model.relaxation == pytest.approx(2, rel=0.25)
    assert found.error < 0.5 * found.straight_error
    position[round(0.8 * len(position)) :] *= 0.5
    spoilt = sl.fit(start, read(position, 25), ["social", "relaxation"], horizon=0.4)
    assert spoilt.estimates == found.estimates and spoilt.error > found.error


@pytest.mark.parametrize(
    ("model", "name", "every"),
    [
        (sl.models.Vicsek(box=4, speed=0.3, noise=0, radius=0.5), "speed", 1),
        (sl.models.CuckerSmale(coupling=0.02), "coupling", 0.05),
    ],
)
@pytest.mark.parametrize("only_positions", [False, True])
def test_a_noiseless_run_gives_its_value_back(model, name, every, only_positions):
    run = sl.simulate(model, size=8, duration=60 * every, save_every=every)
    if only_positions:
        run = run.drop_vars("velocity").drop_attrs().assign_attrs(box=model.box)
    truth = getattr(model, name)
    found = sl.fit(model.replace(**{name: 1.1 * truth}), run, [name], horizon=4 * every)
    # A start between two frames is off by 1 part in (2 × 4.5 frames)².
    assert found.estimates[name].value == pytest.approx(
        truth, rel=0.015 if only_positions else 1e-3
    )


def test_the_errors_are_distances_one_horizon_later():
    model = sl.models.CuckerSmale(coupling=0.02)
    run = sl.simulate(model, size=5, duration=4.95, save_every=0.05)
    found = sl.fit(model.replace(decay=1.0), run, ["coupling"], horizon=0.5)
    start, end = run.isel(time=slice(80, 90)), run.position.values[90:]
    ahead = [sl.advance(found.model, sl.State(start.isel(time=k)), 50).position for k in range(10)]
    for error, guess in {
        found.error: np.array(ahead),
        found.straight_error: (start.position + 0.5 * start.velocity).values,
    }.items():
        assert error == pytest.approx(np.sqrt(((guess - end) ** 2).sum(-1).mean()))


def test_neighbours_from_a_search_are_held_through_a_window():
    class Meshed(sl.models.CuckerSmale):
        def attends_to(self):
            return sl.neighbours.Delaunay()

    run = sl.simulate(Meshed(coupling=0.1), size=8, duration=2, save_every=0.02)
    found = sl.fit(Meshed(coupling=0.2), run, ["coupling"], horizon=0.06)
    assert found.model.coupling == pytest.approx(0.1, rel=0.05)


def test_an_equation_that_reads_the_absent_is_still_caught():
    class Homing(sl.models.CuckerSmale):
        def acceleration(self, state, mates):
            return self.coupling * (state.position.mean(0)[None] - state.position)

    position = sl.simulate(Homing(), size=4, duration=10, save_every=0.05).position.values.copy()
    position[20:30, 0] = np.nan
    with pytest.warns(UserWarning, match="reads absent animals"):
        found = sl.fit(Homing(coupling=0.7), read(position, 20), ["coupling"], horizon=0.5)
    assert found.model.coupling == pytest.approx(1, rel=0.01)


def test_windows_of_straight_tracks_with_a_gap_and_a_jump():
    time = np.arange(100.0)[:, None, None]
    position = time * [[1, 0], [0, 1], [-1, 0]] + [[0, 0], [0, 0], [50, 9]]
    position[30, 0], position[60:, 1] = np.nan, position[60:, 1] + 40
    cut = windows.cut(Frames(read(position), False), 8, 0.2)
    assert cut.training().max() + 8 < 80 <= cut.testing().min()
    origins = np.arange(1, 90)
    _, velocity, outcome = cut.at(origins)
    known = ~np.isnan(outcome[..., 0])
    assert_allclose(outcome[known], velocity[known])
    assert origins[~known[:, 0]].tolist() == [22, 30, 31]
    assert origins[~known[:, 1]].tolist() == list(range(51, 62)) and known[:, 2].all()
