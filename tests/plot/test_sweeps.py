import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex

import swarmlab as sl


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def grid(a, b, values):
    return xr.DataArray(values, {"a": a, "b": b}, ("a", "b", "run"), "order", {"units": "m"})


def listed(dim, values, **coords):
    coords = {name: (dim, row) for name, row in coords.items()}
    return xr.DataArray(np.array(values, float)[:, None], coords, (dim, "run"), "order")


def lines(ax):
    return [line for line in ax.lines if line.get_linestyle() != "None"]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_phase_diagram_puts_each_mean_in_its_cell():
    values = grid([4, 0, 1], [1, 10, 100, 1000], np.arange(24.0).reshape(3, 4, 2))
    values[0, 1], values[1, 2, 0] = np.nan, np.nan
    for order in (values, values.transpose()):
        ax = sl.plot.phase_diagram(order, "a", "b")
        mesh = ax.collections[0]
        expected = values.sortby("a").mean("run").T
        np.testing.assert_array_equal(mesh.get_array().filled(np.nan), expected)
    np.testing.assert_allclose(mesh.get_coordinates()[0, :, 0], [-0.5, 0.5, 2.5, 5.5])
    np.testing.assert_allclose(mesh.get_coordinates()[:, 0, 1], 10 ** np.arange(-0.5, 4))
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")
    assert mesh.colorbar.ax.get_ylabel() == "order (m)"
    marks = {line.get_marker(): line.get_xydata().tolist() for line in ax.lines}
    assert marks == {"X": [[4, 10]], "o": [[0, 100]]}


def test_text_shows_its_commonest_value():
    values = grid(["p", "q"], [5], [[["mill", "swarm", "swarm"]], [["mill", "mill", ""]]])
    ax = sl.plot.phase_diagram(values, "a", "b")
    mesh, keys = ax.collections[0], ax.get_legend().get_patches()
    colours = [to_hex(colour) for colour in mesh.to_rgba(mesh.get_array())[0]]
    assert legend(ax) == ["mill", "swarm", "some runs gave none"]
    assert colours == [to_hex(key.get_facecolor()) for key in keys[::-1]]
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["p", "q"]


def test_a_list_of_points_leaves_its_holes_blank_and_unmarked():
    ax = sl.plot.phase_diagram(listed("point", [1, 2, 3], a=[0, 0, 1], b=[0, 1, 0]), "a", "b")
    assert ax.collections[0].get_array().tolist() == [[1, 3], [2, None]] and not ax.lines


def test_a_phase_diagram_never_averages_over_another_parameter():
    values = grid([0, 1], [0, 1], np.zeros((2, 2, 1)))
    with pytest.raises(ValueError, match="also varies c"):
        sl.plot.phase_diagram(values.expand_dims(c=[1, 2]), "a", "b")
    with pytest.raises(ValueError, match="Several points"):
        sl.plot.phase_diagram(listed("point", [1, 2], a=[0, 0], b=[0, 0], c=[1, 2]), "a", "b")
    with pytest.raises(ValueError, match="Unknown y 'a'"):
        sl.plot.phase_diagram(values, "a", "a")


def test_a_ramp_is_drawn_with_its_directions_apart():
    loop = listed("stage", [9, 8, 1, 2, 3, 7, 6], noise=[0, 1, 2, 2, 1, 0, 1])
    ax = sl.plot.curve(loop, "noise")
    up, down, again = lines(ax)
    assert up.get_xydata().tolist() == [[0, 9], [1, 8], [2, 1], [2, 2]]
    assert down.get_xydata().tolist() == [[2, 2], [1, 3], [0, 7]]
    assert up.get_color() == again.get_color() != down.get_color()
    assert [line.get_linestyle() for line in lines(ax)] == ["-", "--", "-"]
    assert legend(ax) == ["noise, rising", "noise, falling"]
    assert [np.sign(arrow.xy[0] - arrow.xyann[0]) for arrow in ax.texts] == [1, 1, 0, -1, -1, 1]
    held = sl.plot.curve(listed("stage", [1, 2, 3], noise=[9, 9, 0]), "noise")
    assert legend(held) == ["noise, falling"]


@pytest.mark.parametrize("hue", [None, "size"])
def test_a_list_of_points_gets_a_curve_for_each_series(hue):
    coords = {
        "noise": [2, 1, 1, 2],
        "size": [5, 5, 9, 9],
        "radius": [4, 3, 3, 4],
        "c": [1, 2, 3, 3],
    }
    ax = sl.plot.curve(listed("point", [1, 2, 3, 4], **coords), "noise", hue=hue)
    assert [line.get_ydata().tolist() for line in lines(ax)] == [[2, 1], [3, 4]]
    assert legend(ax) == ["size = 5", "size = 9"]


def test_points_along_a_path_stay_one_curve():
    ax = sl.plot.curve(listed("point", [1, 2, 3], a=[1, 2, 3], b=[9, 8, 8]), "a")
    assert len(lines(ax)) == 1 and ax.get_legend() is None
