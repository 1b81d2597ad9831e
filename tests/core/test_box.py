import itertools

import numpy as np
import pytest
import xarray as xr
from scipy.spatial import Delaunay

import swarmlab as sl
from swarmlab import measure
from swarmlab.neighbours.delaunay import triangulate
from tests.helpers import Spring, frame

BOXES = [(24.0, 4.0), (None, 4.0), (9.0, None), (4.0, None, 6.0)]


def cloud(size, box, seed=0):
    return np.random.default_rng(seed).uniform(0, [side or 7 for side in box], (size, len(box)))


def images(box):
    return np.array(list(itertools.product(*[(0, -s, s) if s else (0,) for s in box])))


def distances(x, box):
    result = np.min([np.linalg.norm(x[:, None] - x + shift, axis=-1) for shift in images(box)], 0)
    return result + np.diag(np.full(len(x), np.inf))


@pytest.mark.parametrize("size", [25, 400], ids=["all pairs", "searched"])
@pytest.mark.parametrize("box", BOXES, ids=str)
def test_rules_and_measures_use_the_nearest_image(box, size):
    class Both(Spring):
        def attends_to(self):
            return {"near": sl.neighbours.Within(0.7), "few": sl.neighbours.Nearest(3)}

    x = cloud(size, box)
    apart, graphs = distances(x, box), sl.attends_to(Both(box=box), sl.State(x, x))
    assert list(graphs["near"].values()) == [np.flatnonzero(row <= 0.7).tolist() for row in apart]
    assert list(graphs["few"].values()) == [sorted(row.argsort()[:3]) for row in apart]
    nearest = measure.nearest_neighbour_distance(frame(x), box=box)
    np.testing.assert_allclose(nearest[0], apart.min(axis=1))


@pytest.mark.parametrize("box", BOXES[:3], ids=str)
def test_measures_do_not_change_when_the_group_slides_round_the_box(box):
    x, velocity = cloud(40, box) / 3, np.random.default_rng(1).normal(size=(40, 2))
    slid = np.where([bool(s) for s in box], (x - 0.6) % [s or 1 for s in box], x)
    for one in (
        measure.milling,
        measure.elongation,
        measure.delaunay_distance,
        measure.nearest_neighbour_bearing,
        measure.velocity_correlation,
        lambda run: measure.group_size(run, 0.3),
    ):
        np.testing.assert_allclose(
            *(one(frame(at, velocity, box=box)) for at in (x, slid)), atol=1e-9
        )


@pytest.mark.parametrize("crowded", [False, True], ids=["even", "with a void"])
@pytest.mark.parametrize("box", [(8.0, 8.0), (24.0, 4.0), (9.0, None), (5.0, 6.0, 7.0)], ids=str)
def test_periodic_delaunay_equals_qhull_on_a_tiling(box, crowded):
    x = cloud(300, box)
    x[:, 0] /= 1 + crowded
    starts, mates = Delaunay(np.concatenate(x + images(box)[:, None])).vertex_neighbor_vertices
    expected = {(i, j % 300) for i in range(300) for j in mates[starts[i] : starts[i + 1]]}
    links = triangulate(x, box)
    assert set(map(tuple, links.pairs().tolist())) == {(i, j) for i, j in expected if i != j}
    assert links.on_hull.sum() == (0 if all(box) else 2)


def test_a_run_in_a_channel(tmp_path):
    model = sl.models.Vicsek(noise=0, speed=1, box=(5, None))
    start = sl.State([[4.5, 0]], [[0.6, -0.8]])
    run = sl.simulate(model, start, duration=20, save_every=10, unwrapped=True)
    np.testing.assert_allclose(run.position[-1, 0], [1.5, -16])
    np.testing.assert_allclose(run.unwrapped_position[-1, 0], [16.5, -16])
    sl.save(run, tmp_path / "run.nc")
    xr.testing.assert_identical(loaded := sl.load(tmp_path / "run.nc"), run)
    rest = sl.simulate(model.replace(box=loaded.box), sl.State(loaded.sel(time=10)), duration=10)
    np.testing.assert_allclose(rest.unwrapped_position[-1], run.unwrapped_position[-1])
    assert sl.plot.snapshot(run, trail=20).get_xlim() == (0, 5)


def test_equal_sides_give_the_square_box():
    a, b = (sl.simulate(sl.models.Vicsek(box=box), size=40, duration=5) for box in (6, [6, 6]))
    np.testing.assert_allclose(a.position, b.position, atol=1e-12)


def test_a_side_can_be_swept_and_a_run_fitted():
    model = sl.models.Boids(box=(60, 30))
    extent = {"extent": lambda run: run.position.sel(space="x").max()}
    table = sl.sweep(model, {"box.0": [30, 90]}, duration=0, measures=extent)
    np.testing.assert_allclose(table.extent.squeeze(), [30, 90], rtol=0.1)
    found = sl.fit(model.replace(match=0.1), sl.simulate(model, size=20, duration=30), ["match"])
    assert found.model.match == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("box", "options", "words"),
    [
        ((9, -1), {}, "box must be above 0"),
        ((9, 9, 9, 9), {}, "one side for each"),
        ((9, 9), {"dimension": 3}, "each of the 3 axes"),
        ((9, 9), {"start": sl.State(np.eye(3), np.eye(3))}, "each of the 3 axes"),
        ((9, 1.5), {}, "more than half the box of 1.5"),
        ("9", {}, "box must be a number"),
    ],
)
def test_a_bad_box(box, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        sl.simulate(sl.models.Vicsek(box=box), duration=1, **options)
