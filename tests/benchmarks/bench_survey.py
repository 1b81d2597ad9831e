"""The public functions on a small and a large input, slowest first. Arguments pick some rows."""

import functools
import sys
import tempfile
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np

import swarmlab as sl
from swarmlab.neighbours import Delaunay, Nearest, Within
from tests.benchmarks.timing import seconds

matplotlib.use("Agg")
warnings.simplefilter("ignore")
FOLDER = tempfile.TemporaryDirectory()
HERE = Path(FOLDER.name)
RULES = {
    "a cone": Within(1.5, angle=200, facing="ahead"),
    "soft edges": Within(1.5, angle=200, facing="ahead", softness=0.2),
    "the nearest": Nearest(6),
    "the nearest of a kind": Nearest(3, 120, facing="ahead", among="ripe"),
    "Delaunay": Delaunay(),
}


class Swimmers(sl.Discrete):
    """They align, age and keep off a wall. A tenth are absent."""

    rule: str = sl.parameter("a cone", choices=tuple(RULES))
    pull: float = sl.parameter(0.5)
    rock: sl.Disc = sl.parameter(sl.Disc((2.0, 2.0), 1.0, solid=True))

    def attends_to(self):
        return RULES[self.rule]

    def start(self, size, dimension, rng):
        state = super().start(size, dimension, rng)
        present, ripe = rng.random((2, size)) < [[0.9], [0.5]]
        variables = {"present": present, "ripe": ripe, "age": np.zeros(size)}
        return sl.State(state.position, state.velocity, variables=variables)

    def step(self, state, mates, dt, key):
        wish = state.velocity + self.pull * mates.mean(mates.theirs(state.velocity))
        wish += 0.3 * jax.random.normal(key, wish.shape)
        if state.dimension == 2:
            near = jnp.exp(-self.rock.distance(state.position))
            wish += near[:, None] * self.rock.normal(state.position)
        moved = state.position + 0.1 * sl.unit(wish)
        return state.replace(position=moved, velocity=sl.unit(wish), age=state["age"] + 1)


class Springs(sl.SecondOrder):
    spacing: float = sl.parameter(1.0, above=0)

    def attends_to(self):
        return Nearest(4)

    def acceleration(self, state, mates):
        return mates.sum(mates.distance - self.spacing, mates.direction) - state.velocity


def runs(size):
    for rule in RULES:
        for dimension, boxed in [(2, False), (2, True), (3, False), (3, True)]:
            model = Swimmers(rule, box=max(size ** (1 / dimension), 3) if boxed else None)
            what = f"simulate 20 steps, {rule}, {dimension}D{', in a box' * boxed}"
            options = {"size": size, "dimension": dimension, "duration": 20}
            yield what, functools.partial(sl.simulate, model, **options)


def readings(size):
    run = sl.simulate(Swimmers(), size=size, duration=100)
    last = sl.State(run.isel(time=-1))
    graph = sl.attends_to(Swimmers(), last)
    measure, plot = sl.measure, sl.plot
    others = {"Estimate", "estimate", "per_frame", "crossing", "binder_cumulant", "susceptibility"}
    extra = {"group": [1.0], "directional": [5], "shape": [np.zeros((size, 2))]}
    for name in sorted(set(measure.__all__) - others):
        if callable(function := getattr(measure, name)):
            yield name, functools.partial(function, run, *extra.get(name.split("_")[0], []))
    order = measure.speed(run).mean("individual")
    for function in (measure.estimate, measure.binder_cumulant):
        yield function.__name__, functools.partial(function, order)
    yield "estimate, of a median", lambda: measure.estimate(order, np.median)
    yield "snapshot", lambda: plot.snapshot(run, trail=10).figure.canvas.draw()
    yield "snapshot, with links", lambda: plot.snapshot(run, graph=graph).figure.canvas.draw()
    yield "attends_to", lambda: sl.attends_to(Swimmers(), last)
    yield "simulate, on a graph", lambda: sl.simulate(Swimmers(), last, graph=graph, duration=20)
    yield "focal_maps", lambda: plot.focal_maps(run)
    yield "animate, as a GIF", lambda: sl.animate(run, HERE / "a.gif")
    yield "animate, as a page", lambda: sl.animate(run, HERE / "a.html")
    yield "save and load", lambda: (sl.save(run, HERE / "a.nc"), sl.load(HERE / "a.nc"))
    yield "rescale", lambda: sl.rescale(run, length=2)
    yield "to_dataframe", lambda: sl.to_dataframe(run)
    sl.to_dataframe(run).to_csv(HERE / "a.csv", index=False)
    yield "read_tracks", lambda: sl.read_tracks(HERE / "a.csv")
    yield "compare", lambda: sl.compare(Swimmers(), run)
    mine = {"measures": {"age": lambda run: run.age}, "size": size, "duration": 20}
    yield "sweep of 16", lambda: sl.sweep(Swimmers(), {"pull": [0, 1]}, runs=8, **mine)
    yield "ramp of 16", lambda: sl.ramp(Swimmers(), "pull", np.linspace(0, 1, 16), **mine)
    grid = {"pull": [0, 1]}
    yield "explorable", lambda: sl.explorable(Swimmers(), grid, HERE / "b.html", **mine)


def analyses(size):
    run = sl.simulate(Springs(), size=size, duration=2)
    last = sl.State(run.isel(time=-1))
    line = sl.State(np.arange(size)[:, None] * 1.1, np.zeros((size, 1)))
    chain = {k: [k + 1] for k in range(size - 1)}
    formation = sl.find_formation(Springs(), line, chain)
    yield "advance", lambda: np.asarray(sl.advance(Springs(), last, 100).position)
    spread = jax.grad(lambda d: sl.advance(Springs(d), last, 100).position.var())
    yield "grad of advance", lambda: float(spread(1.0))
    yield "fit", lambda: sl.fit(Springs(1.2), run, ["spacing"])
    yield "find_formation", lambda: sl.find_formation(Springs(), line, chain)
    yield "stability", lambda: sl.stability(Springs(), formation, chain)
    yield "growth_rate", lambda: sl.growth_rate(Springs(), formation, chain)
    yield "follow", lambda: sl.follow(Springs(), formation, "spacing", 2, graph=chain)


rows = []
for cases, sizes in [(runs, (40, 3000)), (readings, (40, 1500)), (analyses, (6, 80))]:
    for size in sizes:
        for what, call in cases(size):
            if not sys.argv[1:] or any(word in what for word in sys.argv[1:]):
                rows.append((seconds(call), seconds(call), what, size))
print(f"{'Seconds: first call':>20}{'second':>9}")
for first, second, what, size in sorted(rows, reverse=True):
    print(f"{first:20.2f}{second:9.3f}  {what}, N = {size:,}")
