import sys
import threading
from types import SimpleNamespace

import imageio_ffmpeg
import numpy as np
import pytest
from matplotlib.path import Path
from PIL import Image

import swarmlab as sl
from swarmlab.core.box import shortest
from swarmlab.explorers.widgets import surface
from swarmlab.models import SteelOlfatiSaber
from swarmlab.system.progress import live_notebook
from tests.formations import mills
from tests.formations.test_branches import CHAIN, V
from tests.helpers import MODELS, Growth, Spring

VEES = sl.models.CristianiFrascaPiccoli(repulsion_angle=60, noise=3)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_every_slider_of_every_model_works_at_both_ends(model):
    live = sl.explore(model)
    for name, control in live.controls.items():
        for value in [control.min, control.max, control.value] if hasattr(control, "min") else []:
            control.value = value
            assert not live.message or "must hold" in live.message or "box" in live.message, name
    live.step()
    assert live.run.sizes["time"] == 2 and not live.message


def test_a_slider_acts_on_the_running_flock_and_the_code_repeats_it(compilations):
    live = sl.explore(VEES, size=12, seed=3)
    with compilations() as seen:
        for moves in (3, 25):
            for k in range(moves):
                live.step()
                live.controls["neighbours"].value = 1 + k % 9
            exec(live.code, namespace := {})
            np.testing.assert_array_equal(namespace["run"].position[-1], live.run.position[-1])
            assert namespace["model"] == live.model and "position" not in live.code
            assert "size=12" in live.code and len(live.code) < 1500
    assert not seen and live.run.time[-1] == pytest.approx(28 * 0.08)


def test_weights_keep_their_sum_and_a_bad_combination_springs_back():
    live = sl.explore(sl.models.BernardiScianna(alignment_radius=3), size=12)
    live.controls["escape"].value = 0.5
    assert live.controls["alignment"].value == live.model.alignment == pytest.approx(0.31)
    live.controls["alignment_radius"].min = 0.1
    live._canvas.playing = True
    live.controls["alignment_radius"].value = 0.5
    assert "alignment_radius" in live.message and live._canvas.playing
    assert live.controls["alignment_radius"].value == live.model.alignment_radius == 3


def test_a_switch_that_needs_a_new_variable_asks_for_a_reset():
    live = sl.explore(sl.models.BernardiScianna(), size=12)
    live.controls["weighted_alignment"].value = True
    live.step()
    assert "'stimulus'. Press Reset" in live.message
    live.reset()
    live.step()
    assert not live.message and "stimulus" in live.run


@pytest.mark.filterwarnings("ignore:overflow")
def test_a_blow_up_pauses_and_keeps_the_last_good_state():
    live = sl.explore(Growth(), sl.State([[1.0]]))
    live._canvas.playing = True
    for _ in range(20):
        live.step()
    assert "blew up" in live.message and not live._canvas.playing
    assert "press Reset" in live.message and "dt" not in live.message
    assert np.isfinite(live.run.position).all() and live.run.time[-1] > 0.9


def test_messages_and_labels_stay_text():
    class Odd(Spring):
        stiffness: float = sl.parameter(0.5, symbol="<b>k</b>", slider=(0, 2))

        def check(self):
            if self.stiffness > 1:
                raise ValueError("<img src=x>")

    live = sl.explore(Odd(), size=2)
    live.controls["stiffness"].value = 2
    assert "&lt;img" in live._notice.value and not live.controls["stiffness"].description_allow_html


def test_without_a_person_there_is_a_still_picture_and_no_thread():
    table = sl.sweep(
        VEES,
        {"spacing": [1, 2], "noise": [0, 1]},
        size=12,
        duration=1,
        runs=2,
        measures=[sl.measure.elongation],
    )
    before = set(threading.enumerate())
    for panel in (
        sl.explore(VEES, size=12),
        sl.explore_sweep(VEES, size=12, duration=1),
        sl.browse(table),
    ):
        assert set(panel._repr_mimebundle_()) == {"text/plain", "image/png"}
    assert set(threading.enumerate()) <= before


def test_frames_come_in_bursts_only_while_playing(monkeypatch):
    live, sent = sl.explore(VEES, size=12), []
    monkeypatch.setattr(live._canvas, "send", lambda message, _: sent.append(message["times"]))
    live._asked("next")
    live._canvas.playing = True
    for _ in range(130):
        live._asked("next")
    assert sent[:2] == [[0], [0.08, 0.16, 0.24, 0.32]] and live.run.sizes["time"] == 500


def sent_by(live, monkeypatch):
    messages = []
    monkeypatch.setattr(live._canvas, "send", lambda message, _: messages.append(message))
    return messages


def test_the_code_repeats_moves_of_weights_to_the_bit():
    live = sl.explore(sl.models.BernardiScianna(), size=12)
    for name, value in [("attraction", 0.3), ("escape", 0.17), ("alignment", 0.9)]:
        live.step()
        live.controls[name].value = value
    exec(live.code, namespace := {})
    np.testing.assert_array_equal(namespace["run"].position[-1], live.run.position[-1])
    assert namespace["model"] == live.model


def test_a_typed_value_widens_the_range_and_one_button_undoes_it_all():
    live = sl.explore(VEES, size=12)
    box, slider = live._controls._boxes["spacing"], live.controls["spacing"]
    top = slider.max
    box.value = 123.456
    assert live.model.spacing == slider.value == slider.max == 123.456
    box.value = -1
    assert "spacing must be" in live.message and live.model.spacing == box.value == 123.456
    live._controls._boxes["neighbours"].value = 2.5
    assert "whole number" in live.message and live.model.neighbours == VEES.neighbours
    live._controls.widget.children[-1].children[0].click()
    assert live.model == VEES and slider.max == top and box.value == VEES.spacing


def test_none_is_a_choice_in_its_menu():
    live = sl.explore(sl.models.BernardiScianna(), size=12)
    menu = live.controls["predator"]
    assert menu.label == "None"
    menu.index = 1
    assert live.model.predator == menu.value == menu.label
    menu.index = 0
    assert live.model.predator is menu.value is None and menu.index == 0
    menu.value = "focused"
    menu.value = None
    assert live.model.predator is None and menu.index == 0


def test_a_wall_moves_while_the_flock_is_paused(monkeypatch):
    class Tank(Spring):
        wall: sl.Disc = sl.parameter(sl.Disc(radius=5))

    live = sl.explore(Tank(), size=2, dimension=2)
    sent = sent_by(live, monkeypatch)
    live.controls["wall.radius"].value = 8
    assert np.max(sent[-1]["about"]["walls"][0]["points"]) == pytest.approx(8)
    assert live.run.sizes["time"] == 1


@pytest.mark.parametrize(
    "model",
    [VEES, sl.models.BernardiScianna(), sl.models.Vicsek(box=4)],
    ids=lambda model: type(model).__name__,
)
def test_a_chosen_animal_shows_the_zones_that_hold_its_mates(model, monkeypatch):
    live = sl.explore(model, size=12)
    sent, state = sent_by(live, monkeypatch), sl.State(live.run)
    graphs, seen = sl.attends_to(model, state), 0
    for own in range(12):
        live._asked({"chosen": own})
        offsets = shortest(state.position - state.position[own], model.box)
        for rule in sent[-1]["chosen"][0]["rules"]:
            assert rule["mates"] == graphs.get(rule["name"], graphs)[own]
            # A polygon cuts the corners of its arcs, so allow 1% at the edges.
            inside = [
                np.any([Path(one).contains_points(scale * offsets) for one in rule["zone"]], axis=0)
                for scale in (0.99, 1.01)
            ]
            surely, maybe = (set(np.flatnonzero(f(inside, axis=0))) for f in (np.all, np.any))
            assert surely - {own} <= set(rule["mates"]) <= maybe
            seen += len(rule["mates"])
    assert seen > 12


def test_a_drawing_that_never_answers_is_replaced(monkeypatch):
    monkeypatch.setattr(surface, "PATIENCE", [0])
    live = sl.explore(VEES, size=12)
    first = live._canvas
    first.trails = False
    live._surface._replace_while_silent()
    second = live._canvas
    assert first.comm is None and live._surface.children == (second,) and not second.trails
    second._handle_custom_msg("heard", [])
    live._surface._replace_while_silent()
    assert live._canvas is second


@pytest.mark.parametrize(
    ("kind", "content", "server", "live"),
    [
        ("execute_request", {"allow_stdin": True}, "", True),
        ("execute_request", {"allow_stdin": False}, "", False),
        ("execute_request", {"allow_stdin": False}, "voila/0.5", True),
        ("comm_msg", {}, "", True),
    ],
)
def test_who_counts_as_being_at_the_notebook(kind, content, server, live, monkeypatch):
    kernel = SimpleNamespace(get_parent=lambda: {"msg_type": kind, "content": content})
    monkeypatch.setattr("IPython.get_ipython", lambda: SimpleNamespace(kernel=kernel))
    monkeypatch.setenv("SERVER_SOFTWARE", server)
    assert bool(live_notebook()) is live


def test_the_stability_explorer_follows_the_formation():
    panel = sl.explore_stability(Spring(), sl.State([[0], [1]], [[0], [0]]))
    assert panel.result.verdict == "marginal" and np.ptp(panel.state.position) < 1e-9
    panel.controls["stiffness"].min = -2
    panel.controls["stiffness"].value = -2
    assert panel.result.verdict == "unstable" and panel.result.eigenvalues[0] == pytest.approx(2)


def test_a_jump_and_a_slow_drag_end_at_the_same_v():
    jumped, dragged = (sl.explore_stability(SteelOlfatiSaber(), V, CHAIN) for _ in range(2))
    for value in (0.5, 5):
        jumped.controls["squared_spacing"].value = value
    for value in (2.5, 3.7, 5):
        dragged.controls["squared_spacing"].value = value
    for one in (jumped, dragged):
        shape = one.state.position - one.state.position[2]
        np.testing.assert_allclose(shape, 2.5**0.5 * V.position, atol=1e-8)
        assert one.result.verdict == "marginal" and not one.message


def test_a_mill_plays_and_past_its_fold_there_is_none():
    guess = mills.mill(6, 1.05 * mills.humped(6)[0])
    panel = sl.explore_stability(mills.HUMPED, guess, mills.cycle(6))
    panel._shown()
    first, pull = panel.state, panel.controls["front_force.attraction"]
    panel.flock.step()
    assert panel.result.verdict == "stable" and sl.measure.milling(panel.flock.run)[-1] > 0.99
    pull.value = 0.3
    assert "no such formation" in panel.message and "0.482005, because it folds" in panel.message
    assert panel.result.verdict == "not a formation" and not panel.flock._canvas.playing
    pull.value = 0.49
    assert panel.result.verdict == "stable" and panel.flock.model == panel.model
    pull.value = 0.7
    np.testing.assert_allclose(panel.state.position, first.position, atol=1e-7)
    assert not panel.message and panel.flock._canvas.playing


def test_animate(tmp_path, monkeypatch):
    run = sl.simulate(VEES, size=12, duration=1, save_every=0.25)
    sl.animate(run, tmp_path / "-a b.GIF", trail=0.5)
    sl.animate(run, tmp_path / "a.mp4")
    assert Image.open(tmp_path / "-a b.GIF").n_frames == 5
    assert imageio_ffmpeg.count_frames_and_secs(str(tmp_path / "a.mp4"))[0] == 5
    assert sl.animate(run).data.startswith(b"GIF")
    with pytest.raises(ValueError, match="file type"):
        sl.animate(run, tmp_path / "a.avi")
    monkeypatch.setitem(sys.modules, "imageio_ffmpeg", None)
    with pytest.raises(ImportError, match="pip install"):
        sl.animate(run, tmp_path / "b.mp4")
    assert len(list(tmp_path.iterdir())) == 2


def test_a_video_takes_a_title_and_a_size(tmp_path):
    run = sl.simulate(VEES, size=12, duration=0.25, save_every=0.25)
    pictures = []
    for title in ("", "Vees for $5 & $6"):
        sl.animate(run, tmp_path / "a.gif", title=title, pixels=(850, 478))
        pictures.append(np.asarray(Image.open(tmp_path / "a.gif").convert("L")))
    assert pictures[0].shape == (478, 850)
    assert (pictures[1][:48] < 128).sum() > (pictures[0][:48] < 128).sum() + 200
    sl.animate(run, tmp_path / "a.mp4", pixels=(1280, 720))
    assert next(imageio_ffmpeg.read_frames(str(tmp_path / "a.mp4")))["size"] == (1280, 720)


def test_a_run_that_has_ended_stays_ended():
    class Brief(sl.models.Vicsek):
        def events(self, before, after):
            return {"dusk": after.time >= 2}

    live = sl.explore(Brief(), size=3)
    for _ in range(4):
        live.step()
    live._play.value = True
    live.controls["noise"].value = 9
    assert live.run.time[-1] == 2 and not live._canvas.playing and "Reset" in live.message
    live.reset()
    assert live.run.time[-1] == 0 and not live.message


def test_a_refused_value_does_not_pause_the_flock_and_its_message_goes():
    live = sl.explore(sl.models.Vicsek(), size=3)
    live._play.value = True
    live._controls._moved("speed", -1.0)
    live._asked("next")
    assert live._canvas.playing and "speed" in live.message
    live._list(live.code)
    live.step()
    assert not live.message and not live._listing.value


def test_an_edit_to_a_global_starts_the_run_again():
    pull = [1.0]

    class Drawn(sl.models.CuckerSmale):
        def acceleration(self, state, mates):
            return pull[0] * mates.mean(mates.offset)

    live = sl.explore(Drawn(), size=3)
    live.step()
    live.step()
    pull[0] = 2.0
    live.step()
    again = sl.simulate(Drawn(), size=3, duration=live.run.time[-1].item())
    assert live.run.sizes["time"] == 2
    np.testing.assert_allclose(live.run.position[-1], again.position[-1])
