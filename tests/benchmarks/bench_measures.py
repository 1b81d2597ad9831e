"""The measures beside freud, trackpy and trajectorytools, and on ten times the data."""

import freud
import numpy as np
import pandas as pd
import trackpy
import trajectorytools

from swarmlab import measure
from swarmlab.core.dataset import dataset
from tests.benchmarks.timing import race, report

EDGES = np.linspace(0, 2.4, 21)


def walkers(frames, size):
    """At density 4: a recording in open space, and the same in a periodic box."""
    rng, side = np.random.default_rng(0), (size / 4) ** 0.5
    velocity = rng.normal(0, 0.05, (frames, size, 2))
    position = rng.uniform(0, side, (size, 2)) + velocity.cumsum(axis=0)
    return [
        dataset(np.arange(float(frames)), {"position": at, "velocity": velocity}, attrs, {})
        for at, attrs in [(position, {"velocity": "differences"}), (position % side, {"box": side})]
    ]


def ours(free, boxed):
    calls = {
        "speed": lambda: measure.speed(free),
        "centroid": lambda: measure.centroid(free),
        "centroid in a box": lambda: measure.centroid(boxed),
        "pair_correlation": lambda: measure.pair_correlation(boxed, EDGES),
        "collective_state": lambda: measure.collective_state(free),
        "number_fluctuations": lambda: measure.number_fluctuations(boxed),
    }
    if free.sizes["time"] > 1:
        calls["acceleration"] = lambda: measure.acceleration(free)
        calls["turning_rate"] = lambda: measure.turning_rate(free)
        calls["mean_squared_displacement"] = lambda: measure.mean_squared_displacement(free)
        calls["directional_delay"] = lambda: measure.directional_delay(free, 10)
    return calls


def peers(free, boxed):
    """Each gets its data ready made, in its own form."""
    x, v, tools = free.position.values, free.velocity.values, trajectorytools
    padding = (0, 0), (0, 0), (0, 1)
    box = freud.box.Box.square(boxed.box)
    points = np.pad(boxed.position.values - boxed.box / 2, padding).astype(np.float32)
    paths = np.pad(x, padding)
    frame, particle = np.indices(x.shape[:2]).reshape(2, -1)
    table = pd.DataFrame({"frame": frame, "particle": particle, "x": x[..., 0].ravel()})
    table["y"] = x[..., 1].ravel()

    def rdf():
        found = freud.density.RDF(20, EDGES[-1])
        for one in points:
            found.compute((box, one), reset=False)
        return found.rdf

    def turning():
        _, velocity, acceleration = tools.velocity_acceleration(x)
        return tools.curvature(velocity, acceleration) * tools.norm(velocity)

    def orders():
        heading, outward = tools.normalise(v), tools.normalise(x - x.mean(axis=1, keepdims=True))
        return tools.collective.polarization(heading), tools.cross2D(outward, heading).mean(axis=1)

    return {
        "speed": {"trajectorytools": lambda: tools.norm(v)},
        "acceleration": {"trajectorytools": lambda: tools.norm(tools.velocity_acceleration(x)[2])},
        "turning_rate": {"trajectorytools": turning},
        "centroid": {"NumPy, as trajectorytools uses it": lambda: np.nanmean(x, axis=1)},
        "centroid in a box": {"freud": lambda: [box.center_of_mass(one) for one in points]},
        "pair_correlation": {"freud": rdf},
        "collective_state": {"trajectorytools": orders},
        "mean_squared_displacement": {
            "freud": lambda: freud.msd.MSD(box).compute(paths).msd,
            "trackpy": lambda: trackpy.emsd(table, 1, 1, max_lagtime=len(x)),
        },
    }


for shape, smaller in [((10_000, 100), (1000, 100)), ((1, 100_000), (1, 10_000))]:
    print(f"{shape[0]:,} frames of {shape[1]:,} animals")
    data = walkers(*shape)
    rivals, tenth = peers(*data), ours(*walkers(*smaller))
    for name, call in ours(*data).items():
        own = rivals.get(name, {})
        mine, small, *theirs = race(call, tenth[name], *own.values(), rounds=4)
        if theirs:
            detail = f"{1000 * mine:.3g} ms; the fastest is {list(own)[np.argmin(theirs)]}"
            report(f"  {name}: time over the peer's", mine / min(theirs), detail, at_most=1.5)
        report(f"  {name}: ten times the data", mine / small, f"{1000 * mine:.3g} ms", at_most=15)
