import sys
import threading
import time

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image

import swarmlab as sl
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
        for moves in (3, 25):  # the second overflows the changes that are kept
            for k in range(moves):
                live.step()
                live.controls["neighbours"].value = 1 + k % 9
            exec(live.code, namespace := {})
            np.testing.assert_array_equal(namespace["run"].position[-1], live.run.position[-1])
            assert namespace["model"] == live.model
    assert not seen and live.run.time[-1] == pytest.approx(28 * 0.08)


def test_weights_keep_their_sum_and_a_bad_combination_springs_back():
    live = sl.explore(sl.models.BernardiScianna(alignment_radius=3), size=12)
    live.controls["escape"].value = 0.5
    assert live.controls["alignment"].value == live.model.alignment == pytest.approx(0.31)
    live.controls["alignment_radius"].min = 0.1
    live._canvas.playing = True
    live.controls["alignment_radius"].value = 0.5
    assert "alignment_radius" in live.message and not live._canvas.playing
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
    live._asked(None, "next", None)
    live._canvas.playing = True
    for _ in range(130):
        live._asked(None, "next", None)
    assert sent[:2] == [[0], [0.08, 0.16, 0.24, 0.32]] and live.run.sizes["time"] == 500


def test_moving_a_slider_cancels_the_sweep():
    swept = sl.explore_sweep(VEES, "spacing", size=12, duration=1e7)

    def working():
        return sum(thread.name.startswith("swarmlab") for thread in threading.enumerate())

    for value in (1, 2, 3):
        swept.controls["noise"].value = value
    time.sleep(1)
    assert working()
    swept.close()
    deadline = time.monotonic() + 30
    while working() and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not working()


def test_the_stability_explorer_follows_the_formation():
    panel = sl.explore_stability(Spring(), sl.State([[0], [1]], [[0], [0]]))
    assert panel.result.verdict == "marginal" and np.ptp(panel.state.position) < 1e-9
    panel.controls["stiffness"].min = -2
    panel.controls["stiffness"].value = -2
    assert panel.result.verdict == "unstable" and panel.result.eigenvalues[0] == pytest.approx(2)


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
