"""Some steps of a model, as a function that JAX can transform."""

import jax
from jaxtyping import Array

from swarmlab.core import checks
from swarmlab.core.geometry import Key
from swarmlab.core.model import Model
from swarmlab.core.rule import only_searches
from swarmlab.core.state import State, unchecked
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation import arguments, probe, rules
from swarmlab.simulation.compiling.program import compiled, transforming
from swarmlab.simulation.integrators import Method
from swarmlab.simulation.step import Arrays, Stepper, arrays_of, key_data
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
    model's parameters. A step's noise depends on the seed and on the step's number, which is
    `state.time / dt`. So two calls of one step equal one call of two. Events do not stop it.

    Args:
        model: the model to run.
        state: the `State` to start from.
        steps: how many steps to take. Under `jax.grad` it must be a plain number.
        dt: the time step. By default the model's usual one.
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
    state = arguments.checked_state(model, state, "state")
    dt = arguments.checked_dt(model, dt)
    scheme = Method(arguments.checked_method(model, method, state), reverse_mode=transforming())
    fixed = rules.fixed(model, graph, state.size)
    for name, rule in rules.named(model).items():
        if name not in fixed:
            if only_searches(rule):
                raise ValueError(
                    f"The {type(rule).__name__} rule finds neighbours outside JAX, where advance "
                    "cannot follow. Pass graph= to hold them fixed, such as "
                    "swarmlab.attends_to(model, state), or use simulate."
                )
            rule._check_box(model.box)
            rules.check_all_pairs(state)
    count: int | range = steps if checks.traced(steps) else checks.count("steps", steps, at_least=0)
    if transforming() and isinstance(count, int):
        count = range(count)  # which is static, as reverse mode needs of a loop's length
    stepper = Stepper(model, scheme, fixed, state.time, dt, key_data(seed))
    signature = probe.step_signature(model, state, fixed, derivative=transforming())
    return compiled(_advance, (stepper, count), signature)(arrays_of(state))


def _advance(given: tuple[Stepper, Array | range], start: Arrays) -> State:
    stepper, count = given
    steps = len(count) if isinstance(count, range) else count

    def step(done: Array, now: Arrays) -> Arrays:
        return arrays_of(stepper.step(stepper.state(now, done), done, stepper.dt, {}))

    state = stepper.state(jax.lax.fori_loop(0, steps, step, start), steps)
    frame = stepper.frame(state, {})
    velocity = frame.get("last_velocity", frame["velocity"])
    variables = {name: frame[name] for name in state.variables}
    return unchecked(frame["position"], velocity, state.time, variables)
