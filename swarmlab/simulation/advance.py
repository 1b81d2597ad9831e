"""The pure step that runs, sweeps and sliders are built on."""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from swarmlab.core import checks
from swarmlab.core.geometry import Key, Scalar
from swarmlab.core.model import FirstOrder, Model
from swarmlab.core.rule import only_searches
from swarmlab.core.state import State, unchecked, with_absent_at
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation import arguments, integrators, probe, rules
from swarmlab.simulation.compiling import compiled, transforming
from swarmlab.simulation.equation import field
from swarmlab.simulation.integrators import Method
from swarmlab.simulation.rules import LinksByRule
from swarmlab.system.spelling import suggesting

Arrays: TypeAlias = tuple[Array, Array, dict[str, Array]]  # position, velocity and variables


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
    code = probe.step_signature(model, state, fixed, derivative=transforming())
    return compiled(_advance, (stepper, count), code)(arrays(state))


class Stepper(NamedTuple):
    """All that a run's steps depend on, besides the state's arrays."""

    model: Model
    method: Method
    fixed: LinksByRule
    start_time: Scalar
    dt: Scalar
    key_data: ArrayLike

    def state(self, arrays: Arrays, done: Scalar) -> State:
        """These arrays as the state after `done` steps."""
        return unchecked(arrays[0], arrays[1], self.start_time + done * self.dt, arrays[2])

    def step(self, state: State, done: Scalar, dt: Scalar, links: LinksByRule) -> State:
        """The step that follows `done` others. `links` are the pairs that searches found for it."""
        # Steps are numbered from time zero, so that a continued run draws the same noise. A start
        # halfway between two steps rounds down, whatever its last digits.
        earlier = jnp.floor(self.start_time / self.dt + (0.5 - 1e-6)).astype(int)
        key = jax.random.wrap_key_data(jnp.asarray(self.key_data), impl="threefry2x32")
        key = jax.random.fold_in(key, (earlier + done).astype(jnp.uint32))
        return integrators.step(self.model, self.method, state, self.fixed | links, dt, key)

    def frame(self, state: State, links: LinksByRule) -> dict[str, Array]:
        """What a dataset holds of a state.

        A first-order model's velocity is its equation's value, without noise. If the model reads
        the velocity of its last step, that is held too, so that the run can be continued.
        """
        extra = {}
        if isinstance(self.model, FirstOrder):
            if probe.remembers_velocity(self.model, state, self.fixed):
                extra["last_velocity"] = with_absent_at(state, np.nan).velocity
            velocity = field(self.model, state, rules.mates(self.model, state, self.fixed | links))
            state = unchecked(state.position, velocity, state.time, state.variables)
        state = with_absent_at(state, np.nan)
        return {"position": state.position, "velocity": state.velocity} | extra | state.variables


def arrays(state: State) -> Arrays:
    """What a step changes, besides the time."""
    return state.position, state.velocity, state.variables


def key_data(seed: int | Key) -> ArrayLike:
    """The two 32-bit words of a seed or of a JAX key."""
    if isinstance(seed, jax.Array):
        if jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
            seed = jax.random.key_data(seed)
        if seed.shape == (2,) and seed.dtype == np.uint32:
            return seed
        if seed.shape == () and seed.dtype.kind in "iu":
            return jnp.stack(divmod(seed.astype(int), 2**32)).astype(np.uint32)
        raise TypeError(f"seed must be one whole number or one jax.random.key, but got {seed!r}")
    return np.array(divmod(arguments.checked_seed(seed), 2**32), np.uint32)


def _advance(given: tuple[Stepper, Array | range], start: Arrays) -> State:
    stepper, count = given
    steps = len(count) if isinstance(count, range) else count

    def step(done: Array, now: Arrays) -> Arrays:
        return arrays(stepper.step(stepper.state(now, done), done, stepper.dt, {}))

    state = stepper.state(jax.lax.fori_loop(0, steps, step, start), steps)
    frame = stepper.frame(state, {})
    velocity = frame.get("last_velocity", frame["velocity"])
    return unchecked(
        frame["position"], velocity, state.time, {k: frame[k] for k in state.variables}
    )
