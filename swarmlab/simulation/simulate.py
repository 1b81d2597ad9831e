"""One run of a model."""

import xarray as xr

from swarmlab.core.model import Model
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation import output
from swarmlab.simulation.arguments import outside_transformations
from swarmlab.simulation.measuring import Measures, by_name
from swarmlab.simulation.options import RunOptions, Start
from swarmlab.simulation.setup import set_up
from swarmlab.system.spelling import suggesting


@suggesting
@outside_transformations
def simulate(
    model: Model,
    start: Start = None,
    *,
    size: int | None = None,
    dimension: int | None = None,
    duration: float = 100,
    dt: float | None = None,
    save_every: float | None = None,
    seed: int = 0,
    graph: Graph | None = None,
    method: str | None = None,
    tolerance: float = 1e-8,
    measures: Measures | None = None,
    unwrapped: bool = False,
) -> xr.Dataset:
    """Run a model, and record where its animals go.

    It raises `BlowUp` if the run stops being finite, or changes too fast to be followed.

    Args:
        model: the model to run, such as `swarmlab.models.Vicsek()`.
        start: a `State`, or a function `(size, rng) -> State`. By default the model's usual start.
        size: the number of animals. By default that of a given `State`, or the model's usual one.
        dimension: the number of space dimensions. By default that of `start`, or of a box or vector
            parameter that is given by axis, or else the model's usual one.
        duration: how long to run, in the model's time units. An event can end it sooner: the
            attributes `ended` and `ended_at` say why and when.
        dt: the time step, which is obeyed if it is given. By default it is the model's usual one,
            which a continuous model takes in smaller pieces wherever accuracy needs them. "dopri5"
            takes `save_every`, or a hundredth of the duration, if the neighbours are found in JAX.
        save_every: the time between frames, each saved at its nearest step. By default about
            100 frames, and fewer above 256 MB. The first and last are always saved.
        seed: a whole number that decides the noise, and the start unless that is a `State`.
        graph: a fixed graph in place of the model's rule; `graph[i]` lists whom i attends to.
        method: "euler", "rk4" or "dopri5", for continuous models. The last is adaptive
            Dormand–Prince. By default "rk4", unless the model has another `usual_method`.
        tolerance: the error allowed to "dopri5", which takes as many steps within each `dt` as this
            needs.
        measures: functions of the run, whose means over individuals are then saved in place of
            its frames, along the dimension `sample`. If all are the package's own or are marked
            `per_frame`, the frames are never held at once.
        unwrapped: also keep `unwrapped_position`, which does not jump at the sides of a periodic
            box, for measuring displacements.

    Returns:
        An xarray dataset with `position` and `velocity` over (time, individual, space), and each of
        the state's variables over (time, individual, ...). With `measures`, it has only the first
        and last frame.

    Example:
        >>> run = sl.simulate(sl.models.Vicsek(), size=5, duration=10, save_every=5)
        >>> run.position.dims, run.position.shape
        (('time', 'individual', 'space'), (3, 5, 2))
    """
    options = RunOptions(
        start=start,
        size=size,
        dimension=dimension,
        duration=duration,
        dt=dt,
        save_every=save_every,
        seed=seed,
        graph=graph,
        method=method,
        tolerance=tolerance,
        unwrapped=unwrapped,
    )
    simulation = set_up(model, options)
    if measures is None:
        return output.record(simulation, simulation.stops(options.save_every))
    measures = by_name(measures, in_use=simulation.start.variables)
    stops = output.samples(simulation, measures, options.save_every, None)
    frames, values = output.measured(simulation, measures, stops)
    ends = output.as_dataset(simulation, frames, frames)
    # The dataset's own dimension `time` holds the first and last frame.
    return ends.assign(
        {k: v.rename(time="sample") if "time" in v.dims else v for k, v in values.items()}
    )
