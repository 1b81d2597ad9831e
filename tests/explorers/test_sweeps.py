import threading
import time

import numpy as np
import pytest

import swarmlab as sl
from swarmlab.measure import polarisation
from swarmlab.sweeps.jobs import Job

VICSEK = sl.models.Vicsek(box=5)
BRIEF = {"size": 8, "duration": 16, "runs": 2, "points": 3, "measures": [polarisation]}


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def started(*given, **options):
    swept = sl.explore_sweep(*given, **BRIEF | options)
    swept._shown()
    return swept


def by_code(swept):
    exec(swept.code, namespace := {})
    return namespace["table"]


@pytest.fixture
def computed(monkeypatch):
    runs, outcomes = [], Job.outcomes

    def counted(job, some, cancel):
        runs.extend((repr(job.at(point)[0]), seed) for point, seed in some)
        return outcomes(job, some, cancel)

    monkeypatch.setattr(Job, "outcomes", counted)
    return runs


def test_a_map_sharpens_and_its_code_gives_each_table(monkeypatch):
    swept = sl.explore_sweep(VICSEK, ("noise", "speed"), **BRIEF | {"points": 5, "window": (2, 9)})
    shown = []
    monkeypatch.setattr(swept._picture, "show", lambda *_: shown.append((swept.table, swept.code)))
    swept._shown()
    swept.wait()
    assert [table.polarisation.shape for table, _ in shown] == [(3, 3, 1), (5, 5, 1), (5, 5, 2)]
    for table, code in shown:
        assert table.noise[[0, -1]].values.tolist() == [0, 360]
        exec(code, namespace := {})
        assert namespace["table"].identical(table)


def test_no_run_is_computed_twice(computed):
    swept = started(VICSEK, ("noise", "speed"))
    first = swept.wait()
    swept.zoom(noise=(0, 180))
    assert swept.table is None
    assert swept.wait().noise.values.tolist() == [0, 90, 180] and len(computed) == 18 + 6
    swept.back()
    assert swept.wait().identical(first)
    swept.controls["radius"].value = 2
    assert not swept.wait().equals(first)
    swept.controls["radius"].value = VICSEK.radius
    swept.more_runs()
    assert swept.wait().isel(run=[0, 1]).equals(first)
    assert len(computed) == len(set(computed)) == 18 + 6 + 18 + 18
    assert by_code(swept).identical(swept.table)


def test_an_edited_model_is_not_answered_from_memory():
    class Drifting(sl.FirstOrder):
        a: float = sl.parameter(1.0, slider=(1, 2))
        size: float = 1.0  # which a run's seed does not depend on

        def attends_to(self):
            return sl.neighbours.Everyone()

        def velocity(self, state, mates):
            return 0 * state.position + self.a * self.size * factor

    factor, measures = 1, {"x": lambda run: run.velocity.isel(space=0)}
    swept = started(Drifting(), "a", measures=measures, duration=0.1)
    before = swept.wait().x
    factor = 2
    swept.back()
    np.testing.assert_allclose(swept.wait().x, 2 * before)
    swept.controls["size"].value = 1.5
    np.testing.assert_allclose(swept.wait().x, 3 * before)
    assert "'x': ..." in swept.code and swept.code.startswith("# Put your own function")


def test_the_chosen_flock_is_the_run_that_was_measured():
    swept = started(VICSEK, ("noise", "speed"))
    for radius in (1, 0.5):
        swept.controls["radius"].value = radius
        one = swept.wait().isel(noise=1, speed=2, run=0)
        if swept.flock is None:
            swept.watch(noise=170, speed=99)
        swept.flock.step()
        wait = int(16 - swept.flock.run.time[-1])
        for _ in range(wait):
            swept.flock.step()
        assert swept.flock.run.seed == one.seed and swept.flock.model.radius == radius
        assert polarisation(swept.flock.run).sel(time=16) == one.polarisation
    flock = swept.flock
    swept._menus.y.value = None
    assert swept.flock is None and flock.closed and swept.wait().polarisation.ndim == 2


def test_values_that_the_model_refuses_are_left_out():
    swept = started(VICSEK, "noise", points=5)
    swept.wait()
    swept._menus.x.value = "radius"
    assert swept.table is None and swept.controls["radius"].disabled
    table = swept.wait()
    assert table.sizes["radius"] == 5 and 1.5 < table.radius.max() <= 2.5
    swept._menus.y.value = "radius"
    assert swept._menus.names == ["radius"]
    swept._menus.y.value = "noise"
    swept._menus.x.value = "noise"
    assert swept._menus.names == ["noise", "radius"]
    swept.close()


@pytest.mark.parametrize("explorer", [sl.explore, sl.explore_sweep])
def test_a_value_with_which_no_run_can_start_springs_back(explorer):
    live = explorer(VICSEK, size=8)
    live.controls["radius"].value = 3
    assert "half the box" in live.message and live.model == VICSEK
    assert live.controls["radius"].value == 1 and "radius=1.0" in live.code


def test_a_map_of_weights_has_a_hole_where_they_sum_to_more_than_one():
    swept = started(sl.models.BernardiScianna(), ("repulsion", "alignment"), runs=1, duration=0.1)
    table = swept.wait()
    assert table.sizes["point"] == 6 and (table.repulsion + table.alignment <= 1).all()
    assert by_code(swept).identical(table)


def test_when_every_run_fails_nothing_old_is_shown():
    def fussy(run):
        if '"radius": 2' in run.parameters:
            raise ZeroDivisionError("not there")
        return 1

    swept = started(VICSEK, "noise", measures=[fussy])
    swept.wait()
    swept.controls["radius"].value = 2
    with pytest.raises(RuntimeError, match="not there"):
        swept.wait()
    assert swept.table is None and not swept._picture.drawing.svg


def test_moving_a_slider_cancels_the_sweep_and_closing_stops_it():
    def working():
        return sum(thread.name.startswith("swarmlab") for thread in threading.enumerate())

    swept = started(VICSEK, "noise", duration=1e12)
    wait_until(working)
    first = {thread for thread in threading.enumerate() if thread.name.startswith("swarmlab")}
    swept.controls["radius"].value = 2
    wait_until(lambda: working() and not first & set(threading.enumerate()))
    swept.close()
    wait_until(lambda: not working())


@pytest.mark.parametrize(
    "names", [("noise", "noise"), ("noise", "speed", "radius"), ("noise", "x")]
)
def test_bad_names_are_refused_in_the_cell(names):
    with pytest.raises(ValueError, match="parameter"):
        sl.explore_sweep(VICSEK, names)


def test_browse_opens_two_swept_names_as_a_map_and_a_ramp_as_a_loop():
    options = {"size": 8, "duration": 2, "measures": [polarisation]}
    browser = sl.browse(sl.sweep(VICSEK, {"noise": [0, 9], "speed": [1, 2]}, **options))
    ax, bar = browser._still().axes
    assert (ax.get_xlabel(), bar.get_ylabel()) == ("noise (°)", "polarisation")
    browser._y.value = None
    (ax,) = browser._still().axes
    title = ax.get_title("left") or ax.get_title()  # whichever the style has chosen
    assert title == "One run at each point\nspeed = 1" and not browser.controls["speed"].disabled
    (ax,) = sl.browse(sl.ramp(VICSEK, "noise", [0, 9, 0], **options))._still().axes
    assert len(ax.get_legend().get_texts()) == 2


def test_the_weight_that_takes_the_rest_is_disabled_and_browse_opens_such_a_map():
    options = {"size": 4, "duration": 0.02, "points": 3, "runs": 1}
    live = sl.explore_sweep(sl.models.BernardiScianna(), ("repulsion", "alignment"), **options)
    table = live.wait()
    assert live.controls["attraction"].disabled and not live.controls["speed"].disabled
    browser = sl.browse(table)
    assert {browser._x.value, browser._y.value} == {"repulsion", "alignment"}


def test_a_typed_value_widens_the_sweep_and_leaves_the_model():
    live = sl.explore_sweep(sl.models.Vicsek(), "speed", size=4, duration=2, points=3, runs=1)
    live.wait()
    live._controls._boxes["speed"].value = 7
    assert live.wait().speed[-1] == 7
    live.zoom(speed=(1, 2))
    live.wait()
    live._controls._boxes["speed"].value = 9
    assert live.wait().speed.values.tolist() == [1, 5, 9] and live.model == sl.models.Vicsek()
