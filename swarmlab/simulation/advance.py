"""Some steps of a model, as a function that JAX can transform."""

import jax
import numpy as np
from jaxtyping import Array

from swarmlab.core import checks
from swarmlab.core.geometry import Key
from swarmlab.core.model import Model
from swarmlab.core.state import State, unchecked
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation import accuracy, arguments, rules, sharp_edges, step, subdivision
from swarmlab.simulation.audit import step_signature
from swarmlab.simulation.compiling.program import compiled, transforming
from swarmlab.simulation.setup import Simulation
from swarmlab.system.spelling import suggesting


@suggesting
def advance(
    model: Model,
    state: State,
    steps: int = 1,
    dt: float | None = None,
    seed: int | Key = 0,
    graph: Graph | None = None,
    method: str | None = None,
) -> State:
    """Take some steps from a state, as a pure function that JAX can transform.

    It works under `jax.jit`, `grad`, `jvp`, `vmap` and `scan`, with respect to the state and to the
    model's parameters, and runs on the device that holds the state. A step's noise depends on the
    seed and on the step's number, which is `state.time / dt`. So two calls of one step equal one
    call of two. Events do not stop it.

    Args:
        model: the model to run.
        state: the `State` to start from.
        steps: how many steps to take. Under `jax.grad` it must be a plain number.
        dt: the time step. By default the model's usual one, taken in pieces where needed, as in
            `simulate`. Giving one makes a gradient quicker to compile.
        seed: decides the noise. It is a whole number, which may be traced, or a `jax.random.key`.
        graph: a fixed graph in place of the model's rule; `graph[i]` lists whom i attends to.
            Without it, neighbours are chosen from all pairs, so memory grows as the group's square.
        method: "euler", "rk4" or "dopri5", for continuous models. By default the model's usual one.

    Returns:
        The `State` after those steps, which is the last frame of `simulate`. A state that blows up
        comes back as NaN or infinity.

    Example:
        >>> state = sl.State([[0, 0], [1, 0]], [[1, 0], [0, 1]])
        >>> later = sl.advance(sl.models.CuckerSmale(), state, steps=10, dt=0.1)
        >>> float(later.time), later.position.shape
        (1.0, (2, 2))
    """
    arguments.check_model(model, traced=True)
    state = arguments.checked_state(model, state, "state", on_device=True)
    scheme = arguments.checked_method(model, method, dt, state)
    scheme = scheme._replace(reverse_mode=transforming())
    dt, fixed = arguments.checked_dt(model, dt), rules.fixed(model, graph, state.size)
    for name in rules.searched(model, state, fixed, only_if_needed=True):
        raise ValueError(
            f"The {type(rules.named(model)[name]).__name__} rule finds neighbours outside JAX, "
            "where advance cannot follow. Pass graph= to hold them fixed, such as "
            "swarmlab.attends_to(model, state), or use simulate."
        )
    count = steps if checks.traced(steps) else checks.count("steps", steps, at_least=0)
    signature = step_signature(model, state, fixed, derivative=transforming())
    model, words = sharp_edges.guarded(model, state, fixed), arguments.seed_words(seed)
    return last_state(
        Simulation(model, state, scheme, dt, count, np.inf, words, fixed, (), signature)
    )


def last_state(simulation: Simulation) -> State:
    """The state after a simulation's steps, with no events, searches or checks."""
    # Reverse mode needs a loop's length to be static, as a range is.
    is_static = transforming() and isinstance(simulation.steps, int)
    first = simulation, range(simulation.steps) if is_static else None
    return compiled(_last_state, first, simulation.signature, on_cpu=False)()


def _last_state(first: tuple[Simulation, range | None]) -> State:
    simulation, static_steps = first
    model, start, dt = simulation.model, simulation.start, simulation.dt
    least = accuracy.min_spreads(start)

    def state(arrays: step.Arrays, done: Array | int) -> State:
        position, velocity, variables = arrays
        return unchecked(position, velocity, start.time + done * dt, variables)

    def one_step(done: Array, arrays: step.Arrays) -> step.Arrays:
        inputs = step.StepInputs(
            model, simulation.method, simulation.fixed, dt, simulation.key(done)
        )
        return step.arrays_of(subdivision.whole_step(inputs, state(arrays, done), least))

    steps = simulation.steps if static_steps is None else len(static_steps)
    last = state(jax.lax.fori_loop(0, steps, one_step, step.arrays_of(start)), steps)
    frame = step.frame(model, last, simulation.fixed, {})
    velocity = frame.get("last_velocity", frame["velocity"])
    variables = {name: frame[name] for name in last.variables}
    return unchecked(frame["position"], velocity, last.time, variables)
