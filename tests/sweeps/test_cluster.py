import os
import signal
import threading
import time

import distributed
import pytest
import xarray as xr

import swarmlab as sl
from tests.helpers import local_cluster

CELL = """
import time, swarmlab as sl

class Force(sl.Parameters):
    rest: float = sl.parameter(2.0, above=0)
    def __call__(self, x):
        return x - self.rest

class Mine(sl.models.CristianiFrascaPiccoli):
    force: Force = sl.parameter(Force())
    gain: float = sl.parameter(1.0, above=0)
    usual_size = 12
    def velocity(self, state, mates):
        near = mates["cohesion"]
        spring = near.sum(self.force(near.distance), near.direction)
        return self.gain * super().velocity(state, mates) + spring

def slow(run):
    time.sleep(0.3)
    return sl.measure.elongation(run)
"""


def test_a_notebooks_model_gives_the_same_bits_though_a_worker_dies(tmp_path):
    exec(CELL, cell := {"__name__": "__main__"})
    model, grid = cell["Mine"](noise=5), {"gain": [1, 2], "force.rest": [1, 3]}
    options = {"duration": 0.5, "runs": 5, "measures": [cell["slow"]]}
    local, killed = sl.sweep(model, grid, workers=8, **options), []
    with local_cluster() as cluster, distributed.Client(cluster, set_as_default=False) as client:
        victim = next(iter(client.run(os.getpid).values()))

        def kill_midway():
            for _ in range(2000):
                tasks = list(cluster.scheduler.tasks.values())
                if sum(task.state == "memory" for task in tasks) >= 2:
                    os.kill(victim, signal.SIGKILL)
                    return killed.append(victim)
                time.sleep(0.02)

        threading.Thread(target=kill_midway, daemon=True).start()
        remote = sl.sweep(model, grid, client=client, store=tmp_path, **options)
    assert killed
    xr.testing.assert_identical(remote, local)


def test_a_client_is_checked():
    with pytest.raises(TypeError, match="dask.distributed.Client"):
        sl.sweep(sl.models.Vicsek(), {}, measures=[sl.measure.polarisation], client="a text")


DERIVED = """
import equinox as eqx, swarmlab as sl

class AfterInit(sl.models.CuckerSmale):
    reach: float = sl.parameter(1.0)
    def __post_init__(self):
        self.softening = self.reach**2

class NotGiven(sl.models.CuckerSmale):
    reach: float = sl.parameter(1.0)
    square: float = eqx.field(init=False)
    def __post_init__(self):
        self.square = self.reach**2
    def acceleration(self, state, mates):
        return self.square * super().acceleration(state, mates)

class OwnInit(sl.models.CuckerSmale):
    reach: float = sl.parameter(1.0)
    def __init__(self, reach=1.0, **others):
        super().__init__(**others | {"softening": reach**2})
        self.reach = reach
"""


def test_derived_fields_give_the_same_bits():
    exec(DERIVED, cell := {"__name__": "__main__"})
    options = {"size": 5, "duration": 1, "measures": [sl.measure.polarisation]}
    with local_cluster() as cluster, distributed.Client(cluster, set_as_default=False) as client:
        for name in ("AfterInit", "NotGiven", "OwnInit"):
            local, remote = (
                sl.sweep(cell[name](), {"reach": [2, 3]}, client=one, **options)
                for one in (None, client)
            )
            xr.testing.assert_identical(remote, local)
