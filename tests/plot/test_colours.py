import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.colors import to_rgba_array
from PIL import Image

import swarmlab as sl
from swarmlab.plot.style import COLOURS
from tests.helpers import Spring

VARIABLES = {"phase": [0.0, 1.0, 4.0], "kind": [7, 2, 7], "leads": [False, True, False]}
STATE = sl.State(np.eye(3, 2), np.ones((3, 2)), variables=VARIABLES)
SHADES = colormaps["viridis"]([0, 0.25, 1.0])


def drawn(colour, run=STATE):
    ax = sl.plot.snapshot(run, colour=colour)
    legend = [text.get_text() for text in ax.get_legend().texts] if ax.get_legend() else None
    bars = [other.get_ylabel() for other in ax.figure.axes[1:]]
    return ax.collections[-1].get_facecolor(), legend, bars


@pytest.mark.parametrize(
    ("colour", "colours", "legend", "bars"),
    [
        ("phase", SHADES, None, ["phase"]),
        (np.array([0, 0.25, 1]), SHADES, None, [""]),
        ([0.0, 1.0, 4.0], SHADES, None, [""]),
        ("kind", [COLOURS[k] for k in (1, 0, 1)], ["kind 2", "kind 7"], []),
        ("leads", [COLOURS[k] for k in (0, 1, 0)], ["others", "leads"], []),
        (["cod", "$a$", "cod"], [COLOURS[k] for k in (1, 0, 1)], [r"\$a\$", "cod"], []),
        ([2, 1, 2], [COLOURS[k] for k in (2, 1, 2)], ["1", "2"], []),
        ("green", ["green"] * 3, None, []),
        ((0, 0.25, 1), [(0, 0.25, 1)] * 3, None, []),
        (["red", "green", "blue"], ["red", "green", "blue"], None, []),
    ],
)
def test_colours_and_their_key(colour, colours, legend, bars):
    found = drawn(colour)
    np.testing.assert_allclose(found[0], to_rgba_array(colours))
    assert found[1:] == (legend, bars)


def test_a_measure_or_a_role_of_a_run():
    model = sl.models.BernardiScianna(predator="focused")
    run = sl.simulate(model, size=6, duration=0.1)
    assert drawn("predator", run)[1] == ["others", "predator"]
    nearest = sl.measure.nearest_neighbour_distance(run)  # which has no value for the predator
    assert drawn(nearest, run)[2] == ["nearest neighbour distance"]


@pytest.mark.parametrize(
    ("colour", "words"), [("phaze", "Did you mean 'phase'"), ([5, 6], "each of the 3 animals")]
)
def test_a_bad_colour(colour, words):
    with pytest.raises(ValueError, match=words):
        drawn(colour)


def test_video_and_sliders_take_a_colour(tmp_path):
    sl.animate(sl.simulate(Spring(), STATE, duration=0.02), tmp_path / "a.gif", colour="phase")
    pixels = np.asarray(Image.open(tmp_path / "a.gif").convert("RGB")).reshape(-1, 3)
    assert (abs(pixels - 255 * SHADES[2, :3]).max(axis=1) < 25).any()
    live = sl.explore(Spring(), STATE, colour="phase")
    live.step()
    exec(live.code, repeated := {"Spring": Spring})
    assert not live.message and (repeated["run"].phase[-1] == live.run.phase[-1]).all()
