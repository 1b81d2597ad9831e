"""What a neighbour rule is, and how its pairs reach an equation."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from swarmlab.core.box import Box
from swarmlab.core.geometry import Scalar
from swarmlab.core.links import Links
from swarmlab.core.mates import Neighbours
from swarmlab.core.state import State


class Rule(eqx.Module):
    """A way to choose whom each animal attends to.

    A rule selects from all pairs in JAX (`select`), or searches outside JAX (`search`), or has
    both and says in `searches` which suits a group. If a subclass changes only one of the two, that
    one is always used.

    Args:
        among: the name of a role or of a boolean variable. Only those who have it can be mates.
            "prey" means all who are not predators.
    """

    among: str | None = eqx.field(default=None, static=True, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.among, str | None):
            raise TypeError(f"among must name a role or a variable, but got {self.among!r:.60}")

    def select(self, state: State, everyone: Neighbours) -> Neighbours:
        """Narrow down all pairs, in JAX."""
        raise NotImplementedError

    def search(self, state: State, box: Box) -> Links:
        """Find the pairs from NumPy arrays, outside JAX."""
        raise NotImplementedError

    def searches(self, state: State, box: Box) -> bool:
        """Whether a run from `state` should use `search`. Raise here if the rule cannot work."""
        return only_searches(self)

    def _check(self, state: State, box: Box) -> None:
        """Raise if the rule cannot work for this group, in this periodic box."""

    def _weighted(self, state: State, pairs: Neighbours) -> Neighbours:
        """The pairs with their weights, if the rule has soft edges."""
        return pairs

    def _reach(self, spacing: Scalar) -> Scalar | None:
        """About how far an animal can move through a group of this spacing, and keep its mates.

        It is None if that makes no difference.
        """
        return spacing

    def _searches_in_jax(self, state: State, box: Box) -> bool:
        """Whether `_search_in_jax` can stand for `search`, in a group of this shape."""
        return False

    def _search_in_jax(self, state: State, box: Box, like: Links) -> tuple[Links, Array]:
        """From compiled code, the pairs in a list as long as `like`, and whether it holds them."""
        raise NotImplementedError


def check(rule: Rule, state: State, box: Box) -> None:
    """Refuse a rule that cannot work for this group."""
    if rule.among is not None:
        eligible = state[rule.among]
        if eligible.dtype != bool or eligible.ndim != 1:
            raise TypeError(f"among={rule.among!r} must name one True or False for each animal")
    rule._check(state, box)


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
    """The pairs in `links` or, without them, those that `rule` selects from all pairs."""

    def eligible(pairs: Neighbours) -> Neighbours:
        if "present" in state:
            pairs = pairs.where(pairs.own(state.present) & pairs.theirs(state.present))
        if rule.among is not None:
            pairs = pairs.where(pairs.theirs(state[rule.among]))
        return pairs

    if links is not None:
        rows = links.in_rows()
        pairs = Neighbours(state.position, box, rows.own[:, None] != rows.mate, rows)
    else:
        index = jnp.arange(state.size)
        everyone = Neighbours(state.position, box, index[:, None] != index[None], _is_whole=True)
        # Before selecting too, so that the nearest few are the nearest eligible ones.
        pairs = rule.select(state, eligible(everyone))
    return rule._weighted(state, eligible(pairs))
