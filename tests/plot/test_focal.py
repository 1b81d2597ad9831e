"""Maps around a focal animal."""

import numpy as np
import pytest

import swarmlab as sl
from tests.learn_cases import read


def test_a_neighbour_on_the_right_that_an_animal_turns_and_speeds_towards():
    # Two animals circle clockwise, ever faster, opposite each other.
    time = np.arange(200)[:, None] / 100
    angle = -(time + time**2 / 2) + [0, np.pi]
    tracks = read(np.stack([np.cos(angle), np.sin(angle)], -1), fps=100)
    where, turning, speeding = (
        ax.collections[0].get_array() for ax in sl.plot.focal_maps(tracks, radius=2.5, bins=5)
    )
    assert np.argwhere(where > 0).tolist() == [[2, 4]] and turning.count() == 1
    assert turning[2, 4] == pytest.approx(np.mean((1 + time[1:-1]) ** 2), rel=0.01)
    assert speeding[2, 4] == pytest.approx(1, rel=0.01)


def test_a_run_in_a_box_and_bad_input():
    run = sl.simulate(sl.models.Vicsek(box=5), size=30, duration=20)
    assert np.isfinite(sl.plot.focal_maps(run, lag=2)[0].collections[0].get_array()).all()
    with pytest.raises(ValueError, match="at least two animals"):
        sl.plot.focal_maps(run.isel(individual=[0]))
    with pytest.raises(ValueError, match="lag must be under half"):
        sl.plot.focal_maps(run, lag=11)
