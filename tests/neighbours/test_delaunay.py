import itertools
import os
import subprocess
import sys
from fractions import Fraction

import numba
import numpy as np
import pytest
from scipy import optimize, spatial

import swarmlab as sl
from swarmlab.core.links import Links
from swarmlab.neighbours.delaunay import triangulate
from swarmlab.neighbours.search import mesh, predicates
from tests.helpers import frame, unit


def qhull(points):
    reference = spatial.Delaunay(points - points.mean(axis=0))
    starts, mates = reference.vertex_neighbor_vertices
    own = np.repeat(np.arange(len(points)), np.diff(starts))
    return own, mates, np.isin(np.arange(len(points)), reference.convex_hull)


def assert_same(found, expected):
    np.testing.assert_array_equal(
        *(np.sort(Links(*links).pairs() @ [10**5, 1]) for links in (found, expected))
    )
    np.testing.assert_array_equal(found[2], expected[2])


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_kernel_equals_qhull(dimension):
    rng = np.random.default_rng(dimension)
    for size in [*rng.integers(dimension + 2, 120, 1500), 500, 3000]:
        points = rng.choice([rng.normal, rng.uniform, rng.exponential])(size=(size, dimension))
        points = (
            points * 10 ** rng.uniform(-1, 1, dimension) + rng.choice([0, 1e3])
        ) * 10 ** rng.uniform(-4, 4)
        assert_same(mesh.delaunay(points, tuple(range(dimension))), qhull(points))


@pytest.mark.parametrize(
    ("scale", "shift"), [(1, 1e6), (1e-4, 0), (1e-4, 1e6), (1e-150, 0), (1e90, 0)]
)
def test_far_away_and_tiny(scale, shift):
    points = np.random.default_rng(0).random((200, 3)) * scale + shift
    assert_same(triangulate(points), qhull((points - shift) / scale))


def determinant(rows):
    if len(rows) == 1:
        return rows[0][0]
    return sum(
        (-1) ** k * rows[k][0] * determinant([r[1:] for r in rows[:k] + rows[k + 1 :]])
        for k in range(len(rows))
    )


@pytest.mark.parametrize(
    ("name", "dimension", "lifted"),
    [("turn", 2, False), ("in_circle", 2, True), ("twist", 3, False), ("in_sphere", 3, True)],
)
def test_a_sign_is_exact_or_in_doubt(name, dimension, lifted):
    predicate = getattr(predicates, name)
    signed = numba.njit(lambda *arguments: predicate(*arguments))  # as only a kernel can call it
    rng, signs = np.random.default_rng(0), set()
    for _ in range(600):
        x = rng.normal(size=(dimension + 1 + lifted, dimension))
        if lifted:
            x /= np.linalg.norm(x, axis=1, keepdims=True)
        else:
            x[-1] = rng.dirichlet([1] * dimension) @ x[:-1]
        x = (x + 10 ** rng.uniform(-17, -11) * rng.normal(size=x.shape)) / 8
        rows = [
            [Fraction(a) - Fraction(b) for a, b in zip(row, x[-1], strict=True)] for row in x[:-1]
        ]
        exact = determinant([row + [sum(c * c for c in row)] * lifted for row in rows])
        sign = signed(x, *range(len(x)))
        assert sign in (0, (exact > 0) - (exact < 0))
        signs.add(sign)
    assert signs == {-1, 0, 1}


def has_an_empty_sphere(points, a, b):
    """Whether some centre is as far from a as from b, and no nearer to any other point."""
    rows, limits = 2 * (points - points[a]), (points**2).sum(axis=1) - points[a] @ points[a]
    return optimize.linprog(
        0 * rows[0], rows, limits + 1e-7, rows[[b]], limits[[b]], bounds=(None, None)
    ).success


SPHERE = np.array([unit(v) for v in np.random.default_rng(0).normal(size=(20, 3))])
DEGENERATE = {
    "square lattice": np.array(list(itertools.product(range(5), repeat=2)), float),
    "cubic lattice": np.array(list(itertools.product(range(3), repeat=3)), float),
    "sphere": SPHERE,
    "circle": np.array([unit(v) for v in SPHERE[:, :2]]),
}


@pytest.mark.parametrize("name", DEGENERATE)
@pytest.mark.parametrize("shift", [0, 1e6])
def test_degenerate_input_has_the_empty_sphere_property(name, shift):
    points = DEGENERATE[name]
    links = triangulate(points + shift)
    pairs = {tuple(pair) for pair in links.pairs()}
    assert set(links.pairs()[:, 0]) == set(range(len(points))) and pairs == {
        pair[::-1] for pair in pairs
    }
    assert all(has_an_empty_sphere(points, a, b) for a, b in pairs if a < b)
    assert set(enumerate(spatial.KDTree(points).query(points, 2)[1][:, 1])) <= pairs
    inner = ((points > 0) & (points < points.max())).all(axis=1) & ("lattice" in name)
    np.testing.assert_array_equal(links.on_hull, ~inner)


@pytest.mark.parametrize(
    ("points", "words"),
    [
        (np.vstack([SPHERE * np.arange(1, 21)[:, None], SPHERE[:1]]), "0 and 20 are coincident"),
        (np.zeros((2, 3)), "coincident"),
        (SPHERE * [1, 1, 0], "flat"),
        (SPHERE[:, :2] @ [[1, 2, 3], [0.3, 1, 7]], "flat"),
        (np.arange(9)[:, None] * [0.1, 0.2, 0.3], "collinear"),
        (np.arange(3)[:, None] * [1.0, 2.0], "collinear"),
    ],
)
def test_what_cannot_be_triangulated(points, words):
    with pytest.raises(ValueError, match=words):
        sl.simulate(sl.models.PearceTurner(), sl.State(points, points + 1), duration=1)


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_too_few_for_a_mesh(size):
    assert len(triangulate(SPHERE[:size]).pairs()) == size * (size - 1)
    assert np.isfinite(sl.simulate(sl.models.PearceTurner(), size=size, duration=3).position).all()


def test_with_bounds_checks(tmp_path):
    code = (
        "import numba, tests.neighbours.test_delaunay as t, numpy as np\n"
        "assert numba.config.BOUNDSCHECK\n"
        "rng = np.random.default_rng(0)\n"
        "for d in (2, 3):\n"
        "    for n in [*range(d + 2, 80), 2000]:\n"
        "        t.assert_same(t.triangulate(x := rng.normal(size=(n, d))), t.qhull(x))\n"
        "for x in t.DEGENERATE.values(): t.triangulate(x)\n"
        "s = np.linspace(0.1, 1, 300)[:, None]\n"  # too many simplices for the kernel
        "t.triangulate(s ** [1, 2, 3] + 1e-6 * rng.normal(size=(300, 3)))\n"
    )
    env = os.environ | {
        "NUMBA_BOUNDSCHECK": "1",
        "NUMBA_CACHE_DIR": str(tmp_path),
        "NUMBA_OPT": "1",
    }
    subprocess.run([sys.executable, "-c", code], env=env, check=True, timeout=600)


def plain_step(model, x, v):
    """Equations 1 to 5, without noise."""
    own, mate, hull = qhull(x)
    heading, new = np.array([unit(one) for one in v]), np.zeros_like(v)
    for i in range(len(x)):
        share = model.edge if hull[i] else 0
        if model.alignment:
            new[i] += (1 - share) * unit(heading[mate[own == i]].mean(axis=0))
        if hull[i]:
            new[i] += share * np.mean(
                [unit(x[j] - x[i]) for j in mate[own == i] if hull[j]], axis=0
            )
    return x + model.speed * heading, model.speed * np.array([unit(one) for one in new])


@pytest.mark.parametrize(("dimension", "alignment"), [(2, True), (3, True), (3, False)])
def test_a_noiseless_step(dimension, alignment):
    x, v = np.random.default_rng(1).normal(size=(2, 100, dimension))
    model = sl.models.PearceTurner(0, 0.3, 2, alignment)
    end = sl.simulate(model, sl.State(x, v), duration=1).isel(time=1)
    np.testing.assert_allclose([end.position, end.velocity], plain_step(model, x, v), atol=1e-12)


def test_turning_first_moves_along_the_new_heading():
    x, v = np.random.default_rng(1).normal(size=(2, 100, 3))
    model = sl.models.PearceTurner(0, 0.3, 2, True, True)
    end = sl.simulate(model, sl.State(x, v), duration=1).isel(time=1)
    new = plain_step(model, x, v)[1]
    np.testing.assert_allclose([end.position, end.velocity], [x + new, new], atol=1e-12)


def test_noise_is_mixed_with_the_unit_wish():
    x, v = np.random.default_rng(1).normal(size=(2, 100, 3))
    model = sl.models.PearceTurner(noise=0.3)
    wish, got = (
        plain_step(model, x, v)[1],
        sl.simulate(model, sl.State(x, v), duration=1).velocity.values[1],
    )
    widest = np.degrees(np.arccos((wish * got).sum(axis=1)))
    assert 24 < widest[qhull(x)[2]].max() <= widest.max() <= np.degrees(np.arcsin(0.3 / 0.7))


def test_mesh_measures():
    run = frame([[0, 0], [4, 0], [0, 3], [1, 1], [np.nan] * 2])
    np.testing.assert_array_equal(sl.measure.delaunay_degree(run), [[3, 3, 3, 3, np.nan]])
    np.testing.assert_array_equal(sl.measure.on_hull(run), [[1, 1, 1, 0, np.nan]])
    assert sl.measure.delaunay_distance(run)[0, 0] == pytest.approx((7 + 2**0.5) / 3)
    assert sl.measure.extent(run) == pytest.approx(2 * (12 + 2**0.5 + 10**0.5 + 5**0.5) / 6)
    np.testing.assert_allclose(sl.measure.inward_bias(run)[0, [0, 3]], [0.5**0.5, np.nan])
    assert sl.measure.binder_cumulant(run.time + 0.3) == pytest.approx(2 / 3)


def test_several_measures_share_one_triangulation_of_each_frame(monkeypatch):
    run, calls = sl.simulate(sl.models.PearceTurner(), size=31, duration=20, seed=8), []
    monkeypatch.setattr(
        mesh, "delaunay", lambda *a, real=mesh.delaunay: calls.append(1) or real(*a)
    )
    degree, extent = sl.measure.delaunay_degree(run), sl.measure.extent(run)
    assert 21 <= len(calls) < 42 and (degree >= 3).all()
    run.position[:, 0] = 1000.0  # an edit in place is seen
    assert (sl.measure.extent(run) > 2 * extent).all()
