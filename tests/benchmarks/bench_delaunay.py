"""The Delaunay kernel and a whole metric-free step, on one core, on a settled flock."""

import os

os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

import numpy as np  # noqa: E402
from CGAL.CGAL_Kernel import Point_3  # noqa: E402
from CGAL.CGAL_Triangulation_3 import Delaunay_triangulation_3  # noqa: E402
from scipy import sparse, spatial  # noqa: E402

import swarmlab as sl  # noqa: E402
from swarmlab.neighbours.delaunay import triangulate  # noqa: E402
from tests.benchmarks.timing import race, report  # noqa: E402


def unit(vectors):
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)


def qhull(x):
    mesh = spatial.Delaunay(x - x.mean(axis=0))
    return *mesh.vertex_neighbor_vertices, mesh.convex_hull


def numpy_steps(x, v, steps, noise=0.45):
    rng, size = np.random.default_rng(0), len(x)
    for _ in range(steps):
        starts, mate, faces = qhull(x)
        hull = np.bincount(faces.ravel(), minlength=size) > 0
        own = np.repeat(np.arange(size), np.diff(starts))
        wish = unit(sparse.csr_array((np.ones(len(mate)), mate, starts)) @ v)
        both = hull[own] & hull[mate]
        own, towards = own[both], unit(x[mate[both]] - x[own[both]])
        inward = np.column_stack([np.bincount(own, axis, size) for axis in towards.T])
        wish[hull] += inward[hull] / np.bincount(own, minlength=size)[hull, None]
        x, v = x + v, unit((1 - noise) * unit(wish) + noise * unit(rng.normal(size=x.shape)))
    return x, v


def compare(size):
    model, count = sl.models.PearceTurner(), 40_000 // size
    run = sl.simulate(model, size=size, duration=200 + count, save_every=1)
    clouds, start = run.position.values[-count:], sl.State(run.isel(time=-1))
    points = [[Point_3(*row) for row in cloud.tolist()] for cloud in clouds]
    ours, scipy, cgal = race(
        lambda: [triangulate(cloud) for cloud in clouds],
        lambda: [qhull(cloud) for cloud in clouds],
        # CGAL is only asked to triangulate ready-made points, not to list neighbours or the hull.
        lambda: [Delaunay_triangulation_3(cloud) for cloud in points],
        rounds=3,
    )
    report(
        f"Delaunay, N = {size}: times as fast as SciPy",
        scipy / ours,
        f"{ours / count * 1e3:.3f} ms",
        at_least=5,
    )
    report(f"Delaunay, N = {size}: times as fast as CGAL", cgal / ours, at_least=2)
    quiet = sl.simulate(model.replace(noise=0), start, duration=2).velocity[-1]
    np.testing.assert_allclose(
        quiet, numpy_steps(start.position, start.velocity, 2, 0)[1], atol=1e-9
    )
    ours, theirs = race(
        lambda: sl.simulate(model, start, duration=count, save_every=count),
        lambda: numpy_steps(start.position, start.velocity, count),
        rounds=3,
    )
    report(
        f"Pearce step, N = {size}: times as fast as NumPy and Qhull",
        theirs / ours,
        f"{ours / count * 1e3:.3f} ms",
        at_least=5 if size == 100 else 4,
    )


for size in (100, 500, 2000):
    compare(size)
