"""Who attends to whom under a model: by its rules in JAX, by their searches, or by a graph."""

from collections.abc import Callable

import jax
import numpy as np

from swarmlab.core import checks
from swarmlab.core.box import Box
from swarmlab.core.links import Links
from swarmlab.core.mates import Neighbours
from swarmlab.core.model import Model
from swarmlab.core.rule import Rule, neighbours, only_searches
from swarmlab.core.state import State
from swarmlab.neighbours.graph import Graph, by_rule, graph_links
from swarmlab.simulation.compiling import Signatures, compiled, signature
from swarmlab.system import machine

# Pairs from a search or a fixed graph, by the name of the rule that they stand for.
LinksByRule = dict[str, Links]
Mates = Neighbours | dict[str, Neighbours]


def named(model: Model) -> dict[str, Rule]:
    """The model's rules by name. A lone rule has the empty name."""
    given = model.attends_to()
    rules = given if isinstance(given, dict) else {"": given}
    if not all(isinstance(rule, Rule) for rule in rules.values()):
        raise TypeError(f"attends_to must return a rule or a dict of rules, but gave {given!r}")
    return rules


def mates(
    model: Model, state: State, links: LinksByRule, present: jax.Array | np.ndarray | None = None
) -> Mates:
    """What the model's equation takes. Rules that are not in `links` select from all pairs."""
    result = {
        name: neighbours(rule, state, model.box, links.get(name), present)
        for name, rule in named(model).items()
    }
    return result.get("", result)


def fixed(model: Model, graph: Graph | None, size: int) -> LinksByRule:
    """One graph for every rule or, keyed by rule name, a graph for some of them."""
    if graph is None:
        return {}
    names = list(named(model))
    if parts := by_rule(graph):
        return {
            checks.choice("rule in graph", name, names): graph_links(part, size)
            for name, part in parts.items()
        }
    return dict.fromkeys(names, graph_links(graph, size))


def searching(
    model: Model, state: State, links: LinksByRule, prefer_jax: bool = False
) -> dict[str, Rule]:
    """The rules that are to search outside JAX: with `prefer_jax`, only those that must."""
    open_rules = {name: rule for name, rule in named(model).items() if name not in links}
    result = {name: rule for name, rule in open_rules.items() if _searches(rule, state, model.box)}
    if prefer_jax:
        result = {name: rule for name, rule in result.items() if only_searches(rule)}
    if len(result) < len(open_rules):
        check_all_pairs(state)
    return result


def _searches(rule: Rule, state: State, box: Box) -> bool:
    who = np.flatnonzero(state.variables.get("present", ()))
    if "present" not in state or len(who) == state.size:
        return rule.searches(state, box)
    # All pairs would include the absent, so a large group searches however few are present.
    large = state.size > 1000 and type(rule).search is not Rule.search
    return bool(len(who) and rule.searches(_part(state, who), box)) or large or only_searches(rule)


def among_present(
    search: Callable[[State, Box], Links], state: State, box: Box, present: np.ndarray | None = None
) -> Links:
    """The pairs that a rule's `search` finds among those present: by default, as the state says."""
    present = state.variables.get("present") if present is None else present
    if present is None or present.all():
        return search(state, box)
    who, on_hull = np.flatnonzero(present).astype(np.int32), np.zeros(state.size, bool)
    if not len(who):
        return Links(who, who, on_hull).padded()
    links = search(_part(state, who), box)
    on_hull[who] = False if links.on_hull is None else links.on_hull
    return Links(
        who[links.own], who[links.mate], None if links.on_hull is None else on_hull
    ).padded()


def _part(state: State, who: np.ndarray) -> State:
    return jax.tree.map(lambda array: array[who] if np.ndim(array) else array, state)


def check_all_pairs(state: State) -> None:
    """Refuse a group whose pairs cannot all be held in memory."""
    needed = 16.0 * state.size**2 * state.dimension
    machine.must_fit(needed, f"All pairs of {state.size:,} animals", "Use a smaller size.")


def all_links(
    model: Model, state: State, links: LinksByRule, known: Signatures | None = None
) -> LinksByRule:
    """The pairs of every rule at `state`, as NumPy lists. Those in `links` are kept."""
    searches = searching(model, state, links)
    links = links | {
        name: among_present(rule.search, state, model.box) for name, rule in searches.items()
    }
    if len(links) < len(named(model)):
        code = signature(_masks, model, state, links, known=known)
        for name, mask in compiled(_masks, model, code, optimise=state.size >= 200)(
            state, links
        ).items():
            own, mate = np.nonzero(np.asarray(mask))
            links[name] = Links(own.astype(np.int32), mate.astype(np.int32))
    return {name: links[name] for name in named(model)}


def _masks(model: Model, state: State, links: LinksByRule) -> dict[str, jax.Array]:
    """For each rule that is not in `links`, a matrix of who attends to whom."""
    open_rules = {name: rule for name, rule in named(model).items() if name not in links}
    chosen = {name: neighbours(rule, state, model.box) for name, rule in open_rules.items()}
    return {name: pairs._matrix() for name, pairs in chosen.items()}
