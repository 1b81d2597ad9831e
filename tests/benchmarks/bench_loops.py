"""Whole calls of `simulate`, beside a hand-written numba loop that gives the same numbers."""

import numpy as np

import swarmlab as sl
from tests.benchmarks import loops
from tests.benchmarks.timing import race, report


def compare(what, model, size, loop, steps, target=None, frames=1, rounds=15):
    """`loop(model, start, steps)` gives the last positions."""
    dt, start = model.usual_dt, sl.State(sl.simulate(model, size=size, duration=0))

    def ours(model, steps):
        timing = {"dt": dt, "duration": steps * dt, "save_every": steps * dt / frames}
        return sl.simulate(model, start, **timing)

    quiet = model.replace(noise=0) if "noise" in model.parameters() else model
    np.testing.assert_allclose(ours(quiet, 10).position[-1], loop(quiet, start, 10), atol=1e-9)
    slow, fast = race(lambda: ours(model, steps), lambda: loop(model, start, steps), rounds=rounds)
    detail = f"{slow / steps * 1e6:.1f} µs a step against {fast / steps * 1e6:.1f} µs"
    report(f"{what}, N = {size}: time over a numba loop's", slow / fast, detail, at_most=target)


def cristiani(m, start, steps):
    zones = m.neighbours, m.cohesion_angle, m.repulsion_angle, m.short_range
    return loops.cristiani(start.position, steps, m.usual_dt, m.spacing, *zones, m.max_speed)


def bernardi(m, start, steps):
    weights = m.repulsion, m.alignment, m.attraction
    radii = m.repulsion_radius, m.alignment_radius, m.attraction_radius
    return loops.bernardi(start.position, start.velocity, steps, m.usual_dt, weights, radii)


def boids(m, start, steps):
    rule = m.box, m.vision, m.separation, m.cohere, m.separate, m.match
    return loops.boids(start.position, start.velocity, steps, *rule)


def vicsek(m, start, steps):
    heading = start.velocity / m.speed
    return loops.vicsek(start.position, heading, steps, m.box, m.radius, m.speed, m.noise)


def pearce(m, start, steps):
    return loops.pearce(start.position, start.velocity, steps, m.noise, m.edge)


vees = sl.models.CristianiFrascaPiccoli(spacing=13, repulsion_angle=60)
compare("Cristiani", vees, 30, cristiani, 10_000, target=2)
compare("Bernardi", sl.models.BernardiScianna(), 100, bernardi, 3000, target=1.5)
compare("Boids", sl.models.Boids(5, 1, box=100), 200, boids, 100, target=2, frames=100)
compare("Boids", sl.models.Boids(15, 1, box=150), 400, boids, 100, target=1.5, frames=100)
compare("Pearce", sl.models.PearceTurner(), 100, pearce, 400)
compare("Vicsek", sl.models.Vicsek(box=25_000**0.5), 10**5, vicsek, 40, target=1.5, rounds=5)
