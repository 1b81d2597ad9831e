"""What a neighbour rule is, and how its pairs reach an equation."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from swarmlab.core.box import Box
from swarmlab.core.links import CompiledSearch, Links
from swarmlab.core.mates import Neighbours
from swarmlab.core.state import State


class Rule(eqx.Module):
    """A way to choose whom each animal attends to.

    A rule selects from all pairs in JAX (`select`), or searches outside JAX (`search`), or has
    both and says in `searches` which suits a group.
    """

    def select(self, state: State, everyone: Neighbours) -> Neighbours:
        """Narrow down all pairs, in JAX."""
        raise NotImplementedError

    def search(self, state: State, box: Box) -> Links:
        """Find the pairs from NumPy arrays, outside JAX."""
        raise NotImplementedError

    def searches(self, state: State, box: Box) -> bool:
        """Whether a run from `state` should use `search`. Raise here if the rule cannot work."""
        return only_searches(self)

    def _compiled_search(self, state: State, box: Box) -> CompiledSearch | None:
        """`search` in a form that a compiled loop can call, if it has one."""
        return None

    def _check_box(self, box: Box) -> None:
        """Raise if the rule cannot work in this periodic box."""


def only_searches(rule: Rule) -> bool:
    """Whether a rule has no form in JAX."""
    return type(rule).select is Rule.select


def neighbours(
    rule: Rule,
    state: State,
    box: Box,
    links: Links | None = None,
    present: Array | np.ndarray | None = None,
) -> Neighbours:
    """The pairs in `links` or, without them, those that `rule` selects.

    Pairs with an absent animal are left out. By default the state says who is `present`.
    """
    present = state.variables.get("present") if present is None else present
    if links is None:
        index = jnp.arange(state.size)
        pairs = Neighbours(state.position, box, index[:, None] != index[None])
    else:
        rows = links if links.mate.ndim == 2 else links._replace(mate=links.mate[:, None])
        pairs = Neighbours(state.position, box, rows.own[:, None] != rows.mate, rows)
    if present is None:
        return pairs if links else rule.select(state, pairs)

    def among_present(pairs: Neighbours) -> Neighbours:
        return pairs.where(pairs.own(present) & pairs.theirs(present))

    return among_present(pairs if links else rule.select(state, among_present(pairs)))
