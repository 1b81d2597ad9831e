"""One step of a small group, beside vectorised NumPy that gives the same result."""

import itertools
from functools import partial

import numpy as np

import swarmlab as sl
from tests.benchmarks.timing import race, report


def cristiani_step(m, x, v, dt):
    dx, dy = x[:, 0] - x[:, 0, None], x[:, 1] - x[:, 1, None]
    d = np.sqrt(dx * dx + dy * dy)
    np.fill_diagonal(d, np.inf)
    rows = np.arange(len(x))[:, None]

    def nearest(zone):
        masked = np.where(zone, d, np.inf)
        chosen = np.argpartition(masked, m.neighbours, axis=1)[:, : m.neighbours]
        return x[chosen] - x[:, None], masked[rows, chosen]

    pull, reach = nearest(dx >= d * np.cos(np.radians(m.cohesion_angle / 2)))
    push, gap = nearest(
        (dx >= d * np.cos(np.radians(m.repulsion_angle / 2))) | (d <= m.short_range)
    )
    v = np.einsum("ij,ijk->ik", np.isfinite(reach), pull) - np.einsum(
        "ij,ijk->ik", (m.spacing / gap) ** 2, push
    )
    v *= m.max_speed / np.maximum(np.linalg.norm(v, axis=1, keepdims=True), m.max_speed)
    return x + dt * v, v


def bernardi_step(m, x, v, dt):
    def unit(vectors):
        return vectors / np.maximum(np.sqrt((vectors * vectors).sum(axis=1, keepdims=True)), 1e-300)

    dx, dy = x[:, 0] - x[:, 0, None], x[:, 1] - x[:, 1, None]
    square = dx * dx + dy * dy
    edges = np.array([0, m.repulsion_radius, m.alignment_radius, m.attraction_radius]) ** 2
    near, middle, far = (
        ((square > a) & (square <= b)).astype(float) for a, b in itertools.pairwise(edges)
    )
    wish = m.repulsion * unit(x * near.sum(axis=1)[:, None] - near @ x)
    wish += m.alignment * unit(middle @ v) + m.attraction * unit(
        far @ x - x * far.sum(axis=1)[:, None]
    )
    v = np.where(wish.any(axis=1, keepdims=True), unit(wish), v)
    return x + dt * v, v


def compare(what, model, step, size, steps=3000, target=5):
    dt, start = model.usual_dt, sl.State(sl.simulate(model, size=size, duration=0))

    def ours(steps=steps):
        return sl.simulate(model, start, duration=steps * dt, save_every=steps * dt).position[-1]

    def theirs(steps=steps):
        x, v = start.position, start.velocity
        for _ in range(steps):
            x, v = step(model, x, v, dt)
        return x

    np.testing.assert_allclose(ours(3), theirs(3), atol=1e-9)
    fast, slow = race(ours, theirs, rounds=7)
    detail = f"{fast / steps * 1e6:.1f} µs against {slow / steps * 1e6:.0f} µs"
    report(f"{what}: times as fast as NumPy", slow / fast, detail, at_least=target)


if __name__ == "__main__":
    vees = sl.models.CristianiFrascaPiccoli(spacing=13, repulsion_angle=60)
    compare("Cristiani step, N = 30, n = 7", vees, cristiani_step, 30, steps=10_000)
    compare("Bernardi step, N = 100", sl.models.BernardiScianna(), bernardi_step, 100)
    hunted = sl.models.BernardiScianna(0.7, 0.1, 0.1, 0.1, predator="focused")
    caught_at = sl.simulate(hunted, duration=2000).ended_at
    short, long = race(
        *(partial(sl.simulate, hunted, duration=t, save_every=t) for t in (caught_at, 2000))
    )
    report("A captured run: time with a limit of 2000 over one just enough", long / short)
