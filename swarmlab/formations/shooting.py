"""The equations whose solutions are cycles: a period later, a state is itself, moved rigidly."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optimistix as optx
from jaxtyping import Array

from swarmlab.core.model import Continuous
from swarmlab.core.state import State
from swarmlab.formations.conserved import Conserved
from swarmlab.formations.linearise import flat_rate
from swarmlab.formations.motions import Motions
from swarmlab.simulation import integrators
from swarmlab.simulation.equation import Equation
from swarmlab.simulation.rules import LinksByRule

FRAMES = 100  # the intervals into which a path is cut


class Problem(NamedTuple):
    """What stays the same while a cycle is sought.

    Attributes:
        state: gives the time at the start, and whatever has no rate.
        fixed: the pairs of the rules that a graph replaces. The other rules choose as they go.
        symmetries: the motions that leave the equation as it is, each at a typical speed.
        units: the typical size of each coordinate.
        driven: True if the equation changes in time, so that the period is known.
    """

    model: Continuous
    state: State
    fixed: LinksByRule
    symmetries: Motions
    conserved: Conserved
    units: Any
    driven: bool


class Orbit(NamedTuple):
    """A start `y`, a `period` and the symmetries' `speeds`. A negative period runs backwards."""

    y: Any
    period: Any
    speeds: Any


def rate(problem: Problem, y: Array, time: Any) -> Array:
    """dy/dt."""
    return flat_rate(Equation(problem.model, problem.state, problem.fixed), y, time)


def path(
    problem: Problem, y: Array, time: Array, period: Array, steps: Array
) -> tuple[Array, Array]:
    """y and dy/dt at the start and after each interval, which takes so many `steps` of rk4."""
    dt = period / (FRAMES * steps)

    def no_noise(rates: integrators.Coordinates) -> integrators.Coordinates:
        return (jnp.zeros_like(rates[0]),)

    def step(done: Array, y: Array) -> Array:
        rk4 = integrators.FIXED_STEP["rk4"]
        solved = rk4(lambda t, y: (rate(problem, y[0], t),), no_noise, time + done * dt, (y,), dt)
        return y + dt * solved.slope[0]

    def interval(y: Array, number: Array) -> tuple[Array, tuple[Array, Array]]:
        first, last = number * steps, jnp.minimum(number + 1, FRAMES) * steps
        return jax.lax.fori_loop(first, last, step, y), (y, rate(problem, y, time + first * dt))

    return jax.lax.scan(interval, y, jnp.arange(FRAMES + 1))[1]


def paths(
    problem: Problem, orbit: Orbit, steps: Array, directions: Array
) -> tuple[tuple[Array, Array], Array]:
    """An orbit's `path`, and how its end changes along each row of `directions` in y and time."""

    def from_start(at: Array) -> tuple[Array, tuple[Array, Array]]:
        found = path(problem, at[:-1], at[-1], orbit.period, steps)
        return found[0][-1], found

    def along(direction: Array) -> tuple[tuple[Array, Array], Array]:
        at = jnp.append(orbit.y, problem.state.time)
        _, change, found = jax.jvp(from_start, (at,), (direction,), has_aux=True)
        return found, change

    return jax.vmap(along, out_axes=(None, 0))(directions)


def deformation(symmetries: Motions, units: Any, y: Any, change: Any) -> Any:
    """The part of a change of y that no symmetry makes, without units."""
    each = jnp.eye(len(symmetries.constants))
    fields = jax.vmap(lambda one: symmetries.field(one, y) / units)(each)
    gram = fields @ fields.T
    shares = jnp.linalg.solve(gram + 1e-14 * each * (1 + gram), fields @ (change / units))
    return change / units - shares @ fields


def solved(problem: Problem, guess: Orbit, steps: Array) -> tuple[Orbit, Array]:
    """The orbit that Levenberg–Marquardt reaches from a guess, and how far it is from closing."""
    symmetries, units, time = problem.symmetries, problem.units, problem.state.time

    deforming = functools.partial(deformation, symmetries, units)
    onwards = deforming(guess.y, rate(problem, guess.y, time))

    def orbit(numbers: Orbit) -> Orbit:
        period = guess.period * (1.0 if problem.driven else jnp.exp(numbers.period))
        turns = guess.speeds * guess.period + numbers.speeds
        return Orbit(guess.y + units * numbers.y, period, turns / period)

    def misfits(numbers: Orbit, _: None) -> Array:
        """They are magnified, which lightens the solver's damping."""
        y, period, speeds = orbit(numbers)
        ys, rates = path(problem, y, time, period, steps)
        gap = (ys[-1] - symmetries.moved(speeds, y, period)) / units
        if problem.driven:
            return 1e3 * jnp.concatenate([gap, problem.conserved(y)])
        # A formation, or a period of zero, would close any gap, but not as a share of the way.
        paces = jax.vmap(deforming)(ys[1:], rates[1:])
        gap /= abs(period) * jnp.linalg.norm(paces) / FRAMES**0.5
        # Any point of a cycle would do as its start, so the one level with the guess is chosen.
        level = onwards @ numbers.y / jnp.linalg.norm(onwards)
        return 1e3 * jnp.concatenate([gap, problem.conserved(y), level[None]])

    solver: optx.AbstractLeastSquaresSolver = optx.LevenbergMarquardt(rtol=1e-8, atol=1e-8)
    zeros = jax.tree.map(jnp.zeros_like, guess)
    found: optx.Solution = optx.least_squares(misfits, solver, zeros, max_steps=60, throw=False)
    return orbit(found.value), abs(found.state.f_info.residual).max() / 1e3
