import numpy as np
import pytest
import xarray as xr

import swarmlab as sl
from tests.helpers import frame


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_snapshot_draws_those_present(dimension):
    position = np.array([[0, 1, 2], [np.nan] * 3, [3, 4, 5]])[:, :dimension]
    ax = sl.plot.snapshot(frame(position, length_unit="cm"), graph={0: [2]})
    assert len(ax.collections[0].get_offsets()) == 2 and ax.get_xlabel() == "x (cm)"
    ax.figure.canvas.draw()


def test_curve_draws_the_mean_and_marks_missing_runs():
    values = xr.DataArray([[1, 3], [5, np.nan]], {"a": [2, 1], "run": [0, 1]}, name=r"$\bad$")
    ax = sl.plot.curve(values, "a")
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), [[1, 5], [2, 2]])
    np.testing.assert_array_equal(ax.lines[1].get_xydata(), [[1, 5]])
    ax.figure.canvas.draw()
    with pytest.raises(ValueError, match="also varies b"):
        sl.plot.curve(values.expand_dims(b=[0, 1]), "a")


def test_snapshot_can_centre_the_group():
    ax = sl.plot.snapshot(frame([[100, 5], [np.nan] * 2, [104, 7]]), centred=True)
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), [[-2, -1], [2, 1]])
    with pytest.raises(ValueError, match="open space"):
        sl.plot.snapshot(frame([[1, 1]], box=3), centred=True)


def test_an_arrow_is_in_view_and_its_label_stays_text():
    ax = sl.plot.arrow((10, 20), (3, -4), text=r"$\bad$")
    assert ax.texts[0].xy == (13, 16) and ax.viewLim.contains(13, 16)
    ax.figure.canvas.draw()
    with pytest.raises(ValueError, match="two numbers each"):
        sl.plot.arrow((0, 0, 0), (1, 1, 1))
