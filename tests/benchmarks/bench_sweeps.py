"""What threads, a store, more runs and Dask do to a sweep."""

import tempfile
import tracemalloc

import distributed
import jax
import numpy as np

import swarmlab as sl
from tests.benchmarks.timing import race, report, seconds
from tests.helpers import local_cluster


def sweep(runs, duration=100, **options):
    model = sl.models.CristianiFrascaPiccoli(repulsion_angle=60)
    return sl.sweep(
        model,
        {"spacing": [10, 13]},
        duration=duration,
        runs=runs // 2,
        measures=[sl.measure.elongation],
        progress=False,
        **options,
    )


def stored(runs):
    with tempfile.TemporaryDirectory() as folder:
        sweep(runs, store=folder)


def traced(runs):
    tracemalloc.start()
    sweep(runs, duration=0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def small_runs():
    """400 runs of 20 birds for 100 steps, as a sweep and under a bare vmap."""
    model, noises = sl.models.Vicsek(box=5), np.linspace(0, 300, 20)
    start = sl.State(sl.simulate(model, size=20, duration=0))

    @jax.jit
    @jax.vmap
    def order(noise, seed):
        after = sl.advance(model.replace(noise=noise), start, 100, seed=seed)
        return sl.norm(sl.unit(after.velocity).mean(axis=0))

    options = {"runs": 20, "size": 20, "measures": [sl.measure.polarisation], "progress": False}
    swept, mapped = race(
        lambda: sl.sweep(model, {"noise": noises}, **options),
        lambda: order(noises.repeat(20), np.arange(400)).block_until_ready(),
        rounds=8,
    )
    report("400 small runs: time over a bare vmap's", swept / mapped, at_most=3)


if __name__ == "__main__":
    small_runs()
    sweep(2)
    one, two, kept = race(
        lambda: sweep(40, workers=1), lambda: sweep(40, workers=2), lambda: stored(40), rounds=3
    )
    report("Two cores over one", one / two, at_least=1.7)
    report("Per cent added by a store", 100 * (kept / two - 1), at_most=5)
    few, many = race(lambda: sweep(40, 10), lambda: sweep(400, 10), rounds=2)
    report("Ten times the runs: ratio of times", many / few, at_most=11)
    report("Bytes of memory for each further run", (traced(500) - traced(50)) / 450)
    runs = 2 * round(60 / two * 20)
    with local_cluster() as cluster, distributed.Client(cluster) as client:
        sweep(16, client=client)
        local, remote = seconds(lambda: sweep(runs)), seconds(lambda: sweep(runs, client=client))
    report("Per cent added by Dask", 100 * (remote / local - 1), f"to {local:.0f} s", at_most=15)
