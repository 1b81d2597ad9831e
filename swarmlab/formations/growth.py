"""A formation's growth rate, as a function that JAX can differentiate."""

import functools
from collections.abc import Callable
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
from swarmlab.formations.conserved import Conserved, conserved
from swarmlab.formations.find import nearest_formation
from swarmlab.formations.frame import Frame
from swarmlab.formations.linearise import Linearisation, flat_rate
from swarmlab.formations.motions import Motions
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
    Where there is no derivative, as at a fold or in a parameter that breaks a symmetry, it is NaN.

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
        # The search and the eigenvalues are no part of what JAX is tracing.
        try:
            with jax.core.eval_context():
                frame = nearest_formation(_with(values, rest), formation, graph, "formation")
                found = frame.spectrum(checked=True)
        except TypeError as error:  # as when a force closes over the number that is differentiated
            if transformed and KEEPS_VALUES in str(error):
                raise TypeError(_ONLY_FIRST_DERIVATIVES) from None
            raise
        return frame, found

    @jax.custom_jvp
    def rate(values: Any) -> Array:
        return jnp.asarray(analysed(values)[1].growth_rate)

    @rate.defjvp
    def rate_and_change(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Array, Array]:
        frame, found = analysed(*primals)
        here = frame.here
        with jax.core.eval_context():
            kept = conserved(here, frame.motions.places, [here.model], motion=False)
            newton, modes = _newton_matrix(frame, kept), _leading_modes(frame, found)
        probe = here.scales.random(1)
        constants = frame.motions, kept, steady.unknowns_of(frame), newton, *modes, probe

        def to_first_order(values: Any) -> tuple[Array, Array, Array]:
            call = compiled(_first_order, eqx.combine(values, rest), here.signature)
            return call(here.state, here.links, *constants)

        with jax.core.eval_context():
            exists = _has_derivative(frame, found, to_first_order, *primals, rest)
        changes = jax.tree.map(lambda one, ok: one * (1 if ok else np.nan), *tangents, exists)
        return jnp.asarray(found.growth_rate), jax.jvp(to_first_order, primals, (changes,))[1][0]

    if not checks.traced(model):
        return jnp.asarray(analysed(varying)[1].growth_rate)
    return rate(varying)


def _with(values: Any, rest: Any) -> Continuous:
    """The model whose varying parameters have these values, as plain numbers."""
    return eqx.combine(
        jax.tree.map(lambda v: np.asarray(v) if np.ndim(v) else float(v), values), rest
    )


def _has_derivative(
    frame: Frame, found: spectrum.Spectrum, to_first_order: Callable, values: Any, rest: Any
) -> Any:
    """For each parameter, whether a small change either way does what the derivative predicts.

    It does not at a fold, where a symmetry breaks, or where tied eigenvalues go different ways.
    """
    here, scales = frame.here, frame.here.scales
    leaves, structure = jax.tree.flatten(values)
    unknowns, rate = steady.unknowns_of(frame), found.rate[~found.by_symmetry][:1].sum()

    def holds(number: int) -> bool:
        direction = [np.zeros(np.shape(leaf)) for leaf in leaves]
        direction[number] += np.random.default_rng(0).uniform(0.5, 1, direction[number].shape)
        _, changes = jax.jvp(to_first_order, (values,), (jax.tree.unflatten(structure, direction),))
        slope, shift, effect = map(np.asarray, changes)
        reach = abs(effect / np.array([scales.units, scales.changes, scales.changes])).max()
        if not reach > 0:
            return reach == 0
        length = min(1e-6 / reach, 1e-4 * np.abs(leaves[number]).max() or np.inf)
        for step in (length, -length):
            moved = [leaf + step * way for leaf, way in zip(leaves, direction, strict=True)]
            model = _with(jax.tree.unflatten(structure, moved), rest)
            state = steady.state_of(frame, unknowns + step * shift)
            try:
                there = Linearisation(model, state, here.links, "state", here.signatures, scales)
            except ValueError:  # the parameter is at an end of its range
                continue
            nearby = Frame(there, frame.turning)
            if not nearby.is_formation(1e-8):
                return False
            error = nearby.spectrum().growth_rate - found.growth_rate - step * slope
            if abs(error) > 0.03 * abs(step * slope) + 1e-9 * rate:
                return False
        return True

    return jax.tree.unflatten(structure, map(holds, range(len(leaves))))


def _newton_matrix(frame: Frame, kept: Conserved) -> np.ndarray:
    """What turns a change of the residuals into the least change of the unknowns that undoes it."""
    at, equations = np.append(steady.unknowns_of(frame), 0), steady.near_frame(frame, kept)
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
    scales, real = frame.here.scales, found.values.real
    jacobian = scales.without_units(frame.jacobian)
    tied = real >= found.growth_rate - 1e-9 * found.rate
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
    return np.vstack(left) / scales.binary, np.vstack(right) * scales.binary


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


def _first_order(
    model: Continuous,
    state: State,
    links: LinksByRule,
    motions: Motions,
    kept: Conserved,
    unknowns: Array,
    newton: Array,
    left: Array,
    right: Array,
    probe: Array,
) -> tuple[Array, Array, Array]:
    """Functions of the model that have the right first derivatives.

    They are the growth rate, the formation's unknowns, and what shows how much a parameter matters:
    y, the equation, and its derivative along a `probe`.
    """
    # One step of Newton's method moves the formation rightly to first order.
    moved = unknowns - newton @ steady.residuals(model, state, links, motions, kept, unknowns)
    equation, y, speeds = steady.equation_at(model, state, links, motions, moved)

    def in_the_frame(y: Array) -> Array:
        return flat_rate(equation, y, state.time) - motions.field(speeds, y)

    directions = jnp.concatenate([right, probe])
    rates, changes = jax.vmap(functools.partial(jax.jvp, in_the_frame, (y,)))((directions,))
    return jnp.vdot(left, changes[:-1]), moved, jnp.stack([y, rates[0], changes[-1]])
