import json

import jax
import numpy as np
import pytest

import swarmlab as sl
from tests.helpers import Spring

ROOT_HALF = 0.5**0.5


@pytest.mark.parametrize(
    ("wall", "point", "distance", "normal"),
    [
        (sl.Disc((1, 0), 2), [1, 1.5], 0.5, [0, -1]),
        (sl.Disc((1, 0), 2), [4, 0], -1, [-1, 0]),
        (sl.Disc((1, 0), 2), [1, 0], 2, [0, 0]),
        (sl.Disc(solid=True), [3, 4], 4, [0.6, 0.8]),
        (sl.Disc(solid=True), [3, 4, 9], 4, [0.6, 0.8, 0]),
        (sl.Disc((0, 0, 0), 5), [0, 0, 1], 4, [0, 0, -1]),
        (sl.Rectangle(sides=(6, 2)), [1, 0.75], 0.25, [0, -1]),
        (sl.Rectangle(sides=(6, 2)), [-3, 0], 0, [1, 0]),
        (sl.Rectangle(sides=(6, 2), solid=True), [4, 2], 2**0.5, [ROOT_HALF, ROOT_HALF]),
        (sl.Rectangle(sides=(6, 2), solid=True), [2.5, 0], -0.5, [1, 0]),
    ],
)
def test_distance_and_normal(wall, point, distance, normal):
    position = np.array([point], float)
    np.testing.assert_allclose(wall.distance(position), [distance])
    np.testing.assert_allclose(wall.normal(position), [normal])
    assert np.isfinite(jax.jacfwd(wall.normal)(position)).all()


def test_an_obstacle_in_a_periodic_box():
    rock = sl.Disc((1, 1), 1, solid=True)
    assert rock.distance([[9, 1]], box=(10, None)) == 1 and rock.distance([[9, 1]]) == 7


class Tank(Spring):
    tank: sl.Disc = sl.parameter(sl.Disc(radius=2))
    rocks: tuple = (sl.Rectangle((1, 0), (0.5, 1), solid=True),) * 3

    def acceleration(self, state, mates):
        gap = self.tank.distance(state.position)[:, None]
        return (0.5 - gap) * self.tank.normal(state.position) - state.velocity


def test_a_wall_is_a_parameter_and_is_drawn(tmp_path):
    start = sl.State([[0.3, 0]], [[0, 0]])
    end = {"end": lambda run: run.position.sel(space="x")}
    table = sl.sweep(Tank(), {"tank.radius": [2, 3]}, start=start, duration=40, measures=end)
    np.testing.assert_allclose(table.end.squeeze(), [1.5, 2.5], atol=1e-6)
    sl.save(sl.simulate(Tank(), size=3, duration=0), tmp_path / "run.nc")
    run = sl.load(tmp_path / "run.nc")
    assert run.sizes["space"] == 2 and len(json.loads(run.walls)) == 4
    extents = {tuple(np.ptp(patch.get_xy(), axis=0)) for patch in sl.plot.snapshot(run).patches}
    assert extents == {(4, 4), (0.5, 1)}
    assert "sl.Disc(" in sl.explore(Tank(), size=3).code


def test_an_obstacle_across_a_periodic_side_is_drawn_on_both():
    class Rocky(Spring):
        rock = sl.Disc((0, 3), 1.5, solid=True)

    patches = sl.plot.snapshot(sl.simulate(Rocky(box=(10, 6)), duration=0)).patches
    assert [patch.get_xy()[:, 0].max() for patch in patches] == [1.5, 11.5]


def test_a_turned_rectangle():
    wall = sl.Rectangle((1, 1), (4, 2), angle=90)
    np.testing.assert_allclose(wall.distance([[1, 2.5], [1.9, 1], [3, 1]]), [0.5, 0.1, -1])
    np.testing.assert_allclose(wall.normal([1, 2.5]), [0, -1], atol=1e-12)
    np.testing.assert_allclose(np.ptp(wall._outline(), axis=0), [2, 4])
    assert repr(sl.Rectangle()) == "Rectangle(centre=(0.0, 0.0), sides=(1.0, 1.0), solid=False)"
