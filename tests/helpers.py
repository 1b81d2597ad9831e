"""Small models and runs whose behaviour is known in closed form."""

import numpy as np
import xarray as xr

import swarmlab as sl

MODELS = [
    made for name in sl.models.__all__ if isinstance(made := getattr(sl.models, name)(), sl.Model)
]


class Spring(sl.SecondOrder):
    """A pair oscillates at the angular frequency √(2 × stiffness)."""

    stiffness: float = sl.parameter(0.5, slider=(0, 2))

    def attends_to(self):
        return sl.neighbours.Everyone()

    def acceleration(self, state, mates):
        return self.stiffness * mates.sum(mates.offset)


class Growth(sl.FirstOrder):
    """dx/dt = rate × x², which blows up at t = 1 / (rate × x₀)."""

    rate: float = sl.parameter(1.0, slider=(-1, 1))

    def attends_to(self):
        return sl.neighbours.Everyone()

    def velocity(self, state, mates):
        return self.rate * state.position**2


def field(model, position, velocity=None, **options):
    """A first-order model's velocities."""
    return sl.simulate(model, sl.State(position, velocity), duration=0, **options).velocity.values[
        0
    ]


def frame(position, velocity=None, **attrs):
    """A run of one frame, placed by hand."""
    position = np.array(position, float)
    velocity = np.zeros_like(position) if velocity is None else np.array(velocity, float)
    dims = ("time", "individual", "space")
    return xr.Dataset(
        {"position": (dims, position[None]), "velocity": (dims, velocity[None])},
        {"time": [0.0]},
        attrs,
    )


def unit(vector):
    length = np.linalg.norm(vector)
    return np.asarray(vector) / length if length else np.zeros(np.shape(vector))


def rates(model, position, velocity, graph=None):
    """A continuous model's dy/dt, from one Euler step."""
    if model.order == 1:
        return field(model, position, velocity, graph=graph).ravel()
    run = sl.simulate(
        model, sl.State(position, velocity), duration=1, dt=1, method="euler", graph=graph
    )
    return np.ravel([velocity, run.velocity.values[1] - velocity])


def acceleration(model, position, velocity, graph=None):
    return rates(model, position, velocity, graph).reshape(2, *position.shape)[1]


def local_cluster(**options):
    """Two Dask workers on the loopback interface."""
    import distributed

    return distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, **options
    )


def assert_continues(rest, whole):
    """A continued run has the whole run's frames, but its first looks ahead for its rates."""
    later = whole.sel(time=slice(rest.time[0], None))
    xr.testing.assert_equal(rest.isel(time=slice(1, None)), later.isel(time=slice(1, None)))
    nearby = ["nearby_velocity", "nearby_time"]
    xr.testing.assert_equal(rest.drop_vars(nearby), later.drop_vars(nearby))
