"""Learning a model from tracks alone, and what can be done with it."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import swarmlab as sl
from swarmlab.measure.frames import Frames
from swarmlab.recordings.fit import observations, windows
from swarmlab.recordings.learn import arena
from tests.learn_cases import Fish, read, recording, response_errors

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FIXTURE = Path(__file__).parents[2] / "fixtures" / "learnt-format-1.json"


@pytest.fixture(scope="module")
def tracks():
    return recording(size=6, duration=30, noise=6.0)


@pytest.fixture(scope="module")
def found(tracks):
    return sl.learn(tracks, horizon=0.4)


def test_it_finds_the_tank_the_responses_and_the_noise(found, tracks):
    assert isinstance(found, sl.Fit) and isinstance(found.model.wall, sl.Disc)
    assert np.hypot(*found.model.wall.centre) < 2 and 26 < found.model.wall.radius < 32
    assert max(response_errors(found.model, tracks).values()) < 0.6  # the benchmark has more data
    curves = found.responses.sel(estimate="value", bearing="beside")
    assert curves.speed_control.interp(speed=9) > 0 > curves.speed_control.interp(speed=11)
    assert curves.attraction.interp(distance=3) < 0 < curves.attraction.interp(distance=5)
    assert found.estimates["noise"].value == found.model.noise == pytest.approx(6, rel=0.2)
    assert found.error < found.alone_error < found.straight_error
    assert found.social and "The neighbours improve the forecast" in str(found)


def test_the_held_out_frames_teach_it_nothing(found, tracks):
    position = tracks.position.values.copy()
    position[round(0.8 * len(position)) :] *= -3
    other = sl.learn(read(position, 25).assign_attrs(tracks.attrs), horizon=0.4)
    assert repr(other.model) == repr(found.model) and other.error > found.error


def test_fish_that_ignore_each_other():
    found = sl.learn(recording(size=6, duration=30, social=0), horizon=0.4)
    assert not found.social and "add nothing" in str(found)
    assert found.error == pytest.approx(found.alone_error, rel=0.1)


def test_running_free_it_stays_in_the_tank_and_resembles_the_fish(found, tracks):
    comparison = sl.compare(found.model, tracks, duration=60)
    assert comparison.table.model.spacing == pytest.approx(comparison.table.data.spacing, rel=0.2)
    assert comparison.run.length_unit == "cm"
    reckless = sl.simulate(found.model.replace(wall_response=0), size=20, duration=20)
    assert -1e-9 < found.model.wall.distance(reckless.position.values).min() < 1e-9


def test_it_is_an_ordinary_model(found):
    model, order = found.model, [sl.measure.polarisation]
    table = sl.sweep(
        model, {"noise": [1, 50]}, duration=30, window=(20, 30), runs=3, measures=order
    )
    calm, shaken = table.polarisation.mean("run")
    assert calm > shaken + 0.2
    explorer = sl.explore(model)
    assert {"speed_control", "wall_response", "attraction", "alignment", "noise"} <= {
        *explorer.controls
    }
    explorer.controls["alignment"].value = 0.5
    explorer.step()
    exec(explorer.code, scope := {})
    assert_allclose(scope["run"].position[-1], explorer.run.position[-1])


def test_pictures_of_the_responses(found):
    curves = found.responses.attraction
    assert (curves.sel(estimate="low") <= curves.sel(estimate="high")).all()
    assert curves.units == "cm/s²" and len(found.plot().axes) == 5
    # The curve is the model's own acceleration, for a pair at the usual speed.
    learnt, distance = found.model.responses, curves.distance.values[2]
    only = found.model.replace(speed_control=0, wall_response=0, alignment=0, noise=0)
    crowd = (2 - distance / learnt["crowd_radius"]) / (1 + learnt["usual_crowd"])
    pair = sl.State([[0, 0], [distance, 0]], [[learnt["usual_speed"], 0]] * 2)
    change = (sl.advance(only, pair, dt=1e-6).velocity - pair.velocity)[:, 0] / 1e-6
    expected = curves.sel(estimate="value", bearing=["ahead", "behind"])[:, 2] * [1, -1]
    assert_allclose(change, expected * crowd ** -learnt["crowd_exponent"], rtol=1e-3)


def test_it_is_saved_as_plain_numbers(found, tmp_path):
    model = found.model.replace(alignment=0.5)
    model.save(path := tmp_path / "fish.json")
    runs = [sl.simulate(one, duration=1, seed=3) for one in (model, sl.Learnt.load(path))]
    assert_array_equal(*(run.position for run in runs))
    whole = json.loads(path.read_text())
    for text, words in {
        path.read_text()[:99]: "not a whole file",
        json.dumps(whole | {"format": 3}): "newer format",
        json.dumps(whole | {"responses": whole["responses"] | {"attraction": [1]}}): "shape",
        json.dumps({k: v for k, v in whole.items() if k != "noise"}): "lacks noise",
        json.dumps({k: v for k, v in whole.items() if k != "wall"}): "lacks wall",
    }.items():
        path.write_text(text)
        with pytest.raises(ValueError, match=words):
            sl.Learnt.load(path)


def test_format_1_still_opens_and_runs_alike():
    model = sl.Learnt.load(FIXTURE).replace(noise=0)
    assert_allclose(sl.simulate(model, duration=1).position[-1].mean(), -1.1163581, rtol=1e-6)


@pytest.mark.parametrize("size", [9, 40])
def test_the_short_list_holds_the_nearest(size):
    whole = sl.Learnt.load(FIXTURE)
    model = whole.replace(responses=whole.responses.plain() | {"neighbours": 3}, noise=0)
    position, velocity = np.random.default_rng(0).normal(size=(2, size, 2)) * 5
    present = np.arange(size) != 1
    state = sl.State(position, velocity, variables={"present": present})
    distance = np.linalg.norm(position[:, None] - position, axis=-1) + 1e9 * ~present
    graph = {k: np.argsort(distance[k])[1:4].tolist() for k in np.flatnonzero(present).tolist()}
    assert_allclose(*(sl.advance(model, state, graph=g).position for g in (None, graph)))
    chosen = sl.attends_to(model, state)
    assert all(sorted(chosen[k]) == sorted(graph[k]) for k in graph)


def test_format_2_still_opens_and_is_what_is_written(tmp_path):
    model = sl.Learnt.load(FIXTURE.with_name("learnt-format-2.json"))
    assert model.wall == sl.Rectangle((0, 0), (70, 60), 30)
    for wall in model.wall, sl.Rectangle((0, 0), (70, 60)):
        model.replace(wall=wall).save(tmp_path / "a.json")
        assert json.loads((tmp_path / "a.json").read_text())["format"] == 2
        assert sl.Learnt.load(tmp_path / "a.json").wall == wall


def wall_of(model):
    run = sl.simulate(model, size=8, duration=32, save_every=0.04)
    cut = windows.cut(Frames(run, False), 0.4, 0.2)
    origins = cut.training(400)
    return arena.find_wall(cut.track, observations.cases(None, origins, {}, *cut.at(origins)))


def test_a_wall_is_found_from_a_few_turns():
    class Pond(Fish):
        tank = sl.Disc((10, 0), 60)

    class Askew(Fish):
        tank = sl.Rectangle((5, 0), (70, 50), angle=25)

    pond = wall_of(Pond())
    assert_allclose([*pond.centre, pond.radius], [10, 0, 60], atol=4)
    assert wall_of(Askew()).angle == pytest.approx(25, abs=4)


class Square(Fish):
    tank = sl.Rectangle((5, 0), (70, 50))


class Ocean(Fish):
    tank = sl.Disc(radius=1e4)


@pytest.mark.parametrize(
    ("model", "shape"),
    [(Square(social=0), sl.Rectangle), (Ocean(), type(None)), (sl.models.Couzin(), type(None))],
)
def test_which_wall_is_found(model, shape):
    every = 0.1 if isinstance(model, sl.models.Couzin) else 0.04
    run = sl.simulate(model, size=12, dimension=2, duration=1000 * every, save_every=every)
    cut = windows.cut(Frames(run, False), 10 * every, 0.2)
    origins = cut.training()
    cases = observations.cases(None, origins, {}, *cut.at(origins))
    assert type(arena.find_wall(cut.track, cases)) is shape


WALK = np.random.default_rng(0).normal(size=(200, 3, 2)).cumsum(0).cumsum(0)


@pytest.mark.parametrize(
    ("position", "options", "words"),
    [
        (WALK[:, :1], {}, "at least two animals"),
        (WALK[:12], {"horizon": 1}, "at least 20 frames"),
        (WALK[:40], {"horizon": 10, "held_out": 0.5}, "too few frames"),
        (WALK, {"horizon": 40}, "shorter than the held-out part"),
        (WALK, {"horizon": 0.5}, "shorter than one frame.*time is in frames"),
        (WALK, {"horizon": -1}, "horizon must be above 0"),
        (0 * WALK + WALK[5], {}, "never move"),
        (np.where(np.arange(200)[:, None, None] < 160, WALK, np.nan), {}, "held-out frames"),
        (WALK, {"wall": sl.Disc()}, "wrong side"),
    ],
)
def test_bad_input_names_its_cause(position, options, words):
    with pytest.raises(ValueError, match=words):
        sl.learn(read(position), **{"horizon": 5} | options)


def test_a_gradient_passes_through_a_learnt_model():
    model = sl.Learnt.load(FIXTURE).replace(noise=0)
    start = sl.State(sl.simulate(model, duration=0))

    def spread(attraction):
        return sl.advance(model.replace(attraction=attraction), start, 3).position.std(0).sum()

    difference = float(spread(1.001) - spread(0.999)) / 0.002
    assert float(jax.jvp(spread, (1.0,), (1.0,))[1]) == pytest.approx(difference, rel=1e-3)


def test_the_held_out_frames_do_not_shape_a_wall_that_is_seen_in_part(monkeypatch):
    class Pond(Fish):
        tank = sl.Disc((10, 0), 60)

    def stop(frames, cases, wall, *_):
        raise StopIteration(wall)

    monkeypatch.setattr("swarmlab.recordings.learn.scales.blank", stop)
    run, walls = sl.simulate(Pond(), size=8, duration=32, save_every=0.04), []
    for stretch in (1, 2):
        ramp = np.interp(run.time, [26, 32], [1, stretch])[:, None, None]
        with pytest.raises(StopIteration) as stopped:
            sl.learn(run.assign(position=ramp * run.position), 0.4)
        walls.append(stopped.value.value)
    assert walls[0] == walls[1] and isinstance(walls[0], sl.Disc)
