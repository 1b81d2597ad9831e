"""A formation's growth rate, as a function that JAX can differentiate."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array

from swarmlab.core import checks
from swarmlab.core.model import Continuous, Model
from swarmlab.core.state import State
from swarmlab.formations import spectrum, steady
from swarmlab.formations.balancing import balanced
from swarmlab.formations.find import nearest_formation
from swarmlab.formations.frame import Frame
from swarmlab.formations.linearise import flat_rate
from swarmlab.formations.motions import Motions
from swarmlab.formations.stability import warn_if_uncertain
from swarmlab.neighbours.graph import Graph
from swarmlab.simulation.arguments import check_model
from swarmlab.simulation.compiling.program import KEEPS_VALUES, compiled, transforming
from swarmlab.simulation.rules import LinksByRule

_ONLY_FIRST_DERIVATIVES = (
    "growth_rate has first derivatives in the model's declared parameters, by jax.grad, jvp or "
    "jacfwd. It needs their values, so it cannot run under jit or vmap, or be differentiated twice."
)


def growth_rate(model: Model, formation: State, graph: Graph | None = None) -> Array:
    """Find the largest real part of a formation's eigenvalues, apart from those of symmetries.

    It is negative if every disturbance of the group's shape dies away. `jax.grad` and `jax.jvp`
    give its derivative in the model's parameters, with the shift of the formation itself included.
    Where several eigenvalues tie for the lead, that is the derivative of their mean.

    Args:
        model: a first- or second-order model.
        formation: a `State` that travels or turns. If it is not a formation of this model, as after
            a change of parameter, the one that `find_formation` reaches from it is used.
        graph: as in `stability`.

    Returns:
        The rate, as a JAX array of one number.

    Example:
        >>> pair = sl.State([[0, 0], [0.5, 1.5]], [[0.2, 0.2]] * 2)
        >>> def rate(drag):
        ...     return sl.growth_rate(sl.models.LiLukeman(drag=drag), pair)
        >>> [round(float(value), 6) for value in jax.value_and_grad(rate)(0.5)]  # −drag / 2
        [-0.25, -0.5]
    """
    check_model(model, traced=True)
    if checks.traced(formation):
        raise TypeError(_ONLY_FIRST_DERIVATIVES)
    varying, rest = eqx.partition(model, checks.traced)
    transformed = transforming()

    def analysed(values: Any) -> tuple[Frame, spectrum.Spectrum]:
        if checks.traced(values):
            raise TypeError(_ONLY_FIRST_DERIVATIVES)
        plain = jax.tree.map(lambda v: np.asarray(v) if np.ndim(v) else float(v), values)
        # The search and the eigenvalues are no part of what JAX is tracing.
        try:
            with jax.core.eval_context():
                frame = nearest_formation(eqx.combine(plain, rest), formation, graph, "formation")
                found = frame.spectrum(checked=True)
        except TypeError as error:  # as when a force closes over the number that is differentiated
            if transformed and KEEPS_VALUES in str(error):
                raise TypeError(_ONLY_FIRST_DERIVATIVES) from None
            raise
        warn_if_uncertain(found)
        return frame, found

    @jax.custom_jvp
    def rate(values: Any) -> Array:
        return jnp.asarray(analysed(values)[1].growth_rate)

    @rate.defjvp
    def rate_and_change(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Array, Array]:
        frame, found = analysed(*primals)
        here = frame.here
        with jax.core.eval_context():
            newton = _newton_matrix(frame)
        constants = frame.motions, steady.unknowns_of(frame), newton, *_leading_modes(frame, found)

        def to_first_order(values: Any) -> Array:
            call = compiled(_mean_rate, eqx.combine(values, rest), here.signature)
            return call(here.state, here.links, *constants)

        return jnp.asarray(found.growth_rate), jax.jvp(to_first_order, primals, tangents)[1]

    if not checks.traced(model):
        return jnp.asarray(analysed(varying)[1].growth_rate)
    return rate(varying)


def _newton_matrix(frame: Frame) -> np.ndarray:
    """What turns a change of the residuals into the least change of the unknowns that undoes it."""
    at = np.append(steady.unknowns_of(frame), 0)
    equations = steady.Equations(frame.here, frame, frame.here.scales, {}, at)
    basis = equations.basis[:, :-1]
    residuals, jacobian = equations.near(at, basis)
    least = max(1e-10, 100 * np.linalg.norm(residuals))
    return basis[:-1] @ scipy.linalg.pinv(jacobian, atol=least, rtol=0) / equations.units


def _leading_modes(frame: Frame, found: spectrum.Spectrum) -> tuple[np.ndarray, np.ndarray]:
    """Rows L and R for which the sum of L J Rᵀ's diagonal changes as the leading real part does.

    A chain's Jacobian J is defective, and the usual formula for an eigenvalue's derivative would
    divide by zero. So each block that holds a leading eigenvalue is differentiated on its own.
    The symmetries' modes may come along, since their real parts never change.
    """
    jacobian, real = frame.jacobian, found.values.real
    tied = real >= found.growth_rate - 1e-7 * frame.here.scales.rate
    leading = tied & ~found.by_symmetry
    # Halfway to the next real part, so that rounding cannot put an eigenvalue on the wrong side.
    cut = (found.growth_rate + real[~tied].max(initial=-np.inf)) / 2
    blocks = spectrum.blocks(jacobian)
    holders = [blocks[number] for number in np.unique(found.block[leading])]
    left, right = [np.zeros((0, len(jacobian)))], [np.zeros((0, len(jacobian)))]
    for indices, is_block in _widened(holders, frame):
        block, scaling = jacobian[np.ix_(indices, indices)], np.ones((len(indices), 1))
        if is_block and len(block) > 8:
            block, scaling = balanced(block, scaling)
        form, basis, count = scipy.linalg.schur(block, sort=lambda real, _: real > cut)
        top, corner, bottom = form[:count, :count], form[:count, count:], form[count:, count:]
        # The left modes must be orthogonal to all the other right ones.
        mixing = scipy.linalg.solve_sylvester(top, -bottom, corner) if bottom.size else corner
        own_left, own_right = np.zeros((2, count, len(jacobian)))
        own_left[:, indices] = np.hstack([np.eye(count), mixing]) @ (basis * scaling).T
        own_right[:, indices] = (basis / scaling)[:, :count].T
        left.append(own_left / leading.sum())
        right.append(own_right)
    return np.vstack(left), np.vstack(right)


def _widened(holders: list[np.ndarray], frame: Frame) -> list[tuple[np.ndarray, bool]]:
    """Each block or, if it is the only one there, all the variables of its circle of mates.

    A coupling that is exactly zero parts two blocks, yet may be the one that is differentiated.
    The second of each pair says whether the block was left as it is.
    """
    here = frame.here
    linked = np.zeros((here.state.size,) * 2)
    linked[*here.pairs().T] = 1
    result = []
    for animals in spectrum.blocks(linked):
        circle = np.flatnonzero(np.isin(here.owner, animals))
        inside = [block for block in holders if here.owner[block[0]] in animals]
        if len(inside) == 1 and np.isin(inside[0], circle).all():
            result.append((circle, len(circle) == len(inside[0])))
        else:
            result += [(block, True) for block in inside]
    return result


def _mean_rate(
    model: Continuous,
    state: State,
    links: LinksByRule,
    motions: Motions,
    unknowns: Array,
    newton: Array,
    left: Array,
    right: Array,
) -> Array:
    """A function of the model that has the growth rate's first derivative."""
    # One step of Newton's method moves the formation rightly to first order.
    moved = unknowns - newton @ steady.residuals(model, state, links, motions, unknowns)
    equation, y, speeds = steady.equation_at(model, state, links, motions, moved)

    def in_the_frame(y: Array) -> Array:
        return flat_rate(equation, y, state.time) - motions.field(speeds, y)

    changes = jax.vmap(functools.partial(jax.jvp, in_the_frame, (y,)))((right,))[1]
    return jnp.vdot(left, changes)
