"""What a neighbour rule is, and how its pairs reach an equation."""

import equinox as eqx
import jax.numpy as jnp

from swarmlab.core.box import Box
from swarmlab.core.links import CompiledSearch, Links
from swarmlab.core.mates import Neighbours
from swarmlab.core.state import State


class Rule(eqx.Module):
    """A way to choose whom each animal attends to.

    A rule selects from all pairs in JAX (`select`), or searches outside JAX (`search`), or has
    both and says in `searches` which suits a group. If a subclass changes only one of the two, that
    one is always used.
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


def forms(rule: Rule) -> set[str]:
    """Which of "select" and "search" can be trusted to give this rule's pairs."""
    both, kind = {"select", "search"}, type(rule)
    written = {name for name in both if getattr(kind, name) is not getattr(Rule, name)}
    # The class that last had a say: the rule's own, or else the nearest of its bases.
    author = next(cls for cls in kind.__mro__ if vars(cls).keys() & {*both, "searches"})
    if "searches" in vars(author):  # it chooses between the two, and so vouches for both
        return written
    return written & vars(author).keys()  # a form that it inherits knows nothing of its change


def only_searches(rule: Rule) -> bool:
    """Whether a rule has no form in JAX."""
    return "select" not in forms(rule)


def neighbours(rule: Rule, state: State, box: Box, links: Links | None = None) -> Neighbours:
    """The pairs in `links` or, without them, those that `rule` selects. The absent are left out."""

    def among_present(pairs: Neighbours) -> Neighbours:
        if "present" not in state:
            return pairs
        return pairs.where(pairs.own(state.present) & pairs.theirs(state.present))

    if links is not None:
        rows = links if links.mate.ndim == 2 else links._replace(mate=links.mate[:, None])
        return among_present(Neighbours(state.position, box, rows.own[:, None] != rows.mate, rows))
    index = jnp.arange(state.size)
    everyone = Neighbours(state.position, box, index[:, None] != index[None], _is_whole=True)
    # Before, so that the nearest few are present ones, and after, in case `select` starts afresh.
    return among_present(rule.select(state, among_present(everyone)))


def narrowed(rule: Rule, state: State, box: Box, links: Links) -> Links:
    """`links`, with padding in place of the pairs that `rule` does not select from them."""
    chosen = rule.select(state, neighbours(rule, state, box, links))
    return links._replace(mate=jnp.where(chosen._mask, links.mate, links.own[:, None]))
