"""Large flocks, beside Mesa, SciPy's k-d tree and all pairs. Whole calls of `simulate`."""

import sys

import numpy as np
from mesa.examples.basic.boid_flockers.model import BoidFlockers
from scipy.spatial import cKDTree

import swarmlab as sl
from swarmlab.neighbours import metric
from tests.benchmarks.timing import peak, race, report, seconds


def boids(size, box, vision, target):
    model = sl.models.Boids(vision, 1, box=box)

    def mesa():
        return BoidFlockers(size, box, box, vision=vision, separation=1, seed=0)

    # The same rule: one of Mesa's birds, stepped first, lands where ours does.
    birds = list(mesa().agents)
    start = sl.State([b.position for b in birds], [sl.unit(b.direction) for b in birds])
    for bird, heading in zip(birds, start.velocity, strict=True):
        bird.direction = heading.copy()
    birds[0].step()
    first = seconds(lambda: sl.simulate(model, size=size, duration=100))
    np.testing.assert_allclose(
        sl.simulate(model, start, duration=1).position[1, 0], birds[0].position
    )

    def theirs():
        flock = mesa()
        for _ in range(100):
            flock.step()

    slow, *fast = race(theirs, *[lambda: sl.simulate(model, size=size, duration=100)] * 3, rounds=2)
    detail = f"{min(fast) * 1e3:.0f} ms; first call {first:.1f} s"
    report(
        f"Boids, {size} birds, 100 steps: times as fast as Mesa",
        slow / min(fast),
        detail,
        at_least=target,
    )


def numpy_vicsek(model, size, steps):
    rng = np.random.default_rng(0)
    x, angle = rng.uniform(0, model.box, (size, 2)), rng.uniform(-np.pi, np.pi, size)
    for _ in range(steps):
        i, j = cKDTree(x, boxsize=model.box).query_pairs(1, output_type="ndarray").T
        v = np.cos(angle), np.sin(angle)
        cos, sin = (c + np.bincount(i, c[j], size) + np.bincount(j, c[i], size) for c in v)
        angle = np.arctan2(sin, cos) + np.radians(model.noise) * (rng.random(size) - 0.5)
        x = (x + model.speed * np.column_stack(v)) % model.box


def vicsek(size, steps):
    model = sl.models.Vicsek(box=(size / 4) ** 0.5)

    def ours():
        sl.simulate(model, size=size, duration=steps, save_every=steps)

    first = seconds(ours)
    fast, slow = race(
        ours, lambda: numpy_vicsek(model, size, steps), rounds=1 if size > 10**5 else 3
    )
    detail = f"{fast / steps * 1e3:.1f} ms a step; first call {first:.1f} s"
    report(f"Vicsek, N = {size:,}: times as fast as cKDTree", slow / fast, detail, at_least=2.5)
    return fast / steps


def variable(size, steps):
    class Ageing(sl.models.Vicsek):
        def step(self, state, mates, dt, key):
            moved = super().step(state, mates, dt, key)
            age = state["age"] + dt
            return state.replace(position=moved.position, velocity=moved.velocity, age=age)

    plain, ageing = (kind(box=(size / 4) ** 0.5) for kind in (sl.models.Vicsek, Ageing))
    start = plain.start(size, 2, np.random.default_rng(0))
    aged = sl.State(start.position, start.velocity, variables={"age": np.zeros(size)})
    without, with_it = race(
        lambda: sl.simulate(plain, start, duration=steps, save_every=steps),
        lambda: sl.simulate(ageing, aged, duration=steps, save_every=steps),
    )
    report(
        f"Vicsek, N = {size:,}: time with a variable over without", with_it / without, at_most=1.15
    )


def memory(size):
    call = f"sl.simulate(sl.models.Vicsek(box={(size / 4) ** 0.5}), size={size}, duration=5)"
    return peak([sys.executable, "-c", f"import swarmlab as sl; {call}"])[1]


def couzin(size, steps):
    model = sl.models.Couzin()
    options = {"size": size, "duration": steps * model.usual_dt, "save_every": steps}
    return race(lambda: sl.simulate(model, **options), rounds=3)[0] / steps


def cone(size):
    model = sl.models.CristianiFrascaPiccoli(cohesion_angle=180, repulsion_angle=60)
    start, runs = sl.State(np.random.default_rng(0).uniform(0, 500, (size, 2))), {}

    def run(limit):
        metric.CROSSOVER = metric._MOST_FOR_ALL_PAIRS = limit
        runs[limit] = sl.simulate(model, start, duration=0.02, save_every=1)

    fast, slow = race(lambda: run(0), lambda: run(size), rounds=2)
    np.testing.assert_allclose(runs[0].velocity, runs[size].velocity, atol=1e-9)
    report(
        f"Nearest 7 in a cone, N = {size:,}: times as fast as all pairs", slow / fast, at_least=20
    )


# First, since a child process inherits its parent's peak.
smaller, larger = memory(10**5), memory(10**6)
boids(200, 100, 5, target=218)
boids(400, 150, 15, target=165)
times = [vicsek(size, steps) for size, steps in [(10**4, 30), (10**5, 8), (10**6, 5)]]
report("Vicsek, 10⁴ to 10⁵: ratio of times", times[1] / times[0], at_most=15)
growth = vicsek(300_000, 8) / vicsek(30_000, 8)
report("Vicsek, 30,000 to 300,000: ratio of times", growth, at_most=12)
report("Vicsek, 10⁵ to 10⁶: ratio of times", times[2] / times[1], at_most=15)
report("Vicsek, 10⁵ to 10⁶: ratio of memory", larger / smaller, at_most=15)
report("A million Vicsek birds: GB", larger, at_most=2)
variable(10**4, 300)
cone(10**4)
report("Couzin, 100 to 1,000: ratio of times", couzin(1000, 50) / couzin(100, 50), at_most=100)
