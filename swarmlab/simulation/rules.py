"""Who attends to whom under a model: by its rules in JAX, by their searches, or by a graph."""

from collections.abc import Callable

import jax
import numpy as np

from swarmlab.core import checks
from swarmlab.core.box import Box
from swarmlab.core.links import Links
from swarmlab.core.mates import Neighbours
from swarmlab.core.model import Model
from swarmlab.core.rule import Rule, forms, neighbours, only_searches
from swarmlab.core.state import State, only_present
from swarmlab.neighbours.graph import Graph, by_rule, graph_links
from swarmlab.simulation.compiling.program import Signatures, compiled, signature_of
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


def mates(model: Model, state: State, links: LinksByRule) -> Mates:
    """What the model's equation takes. Rules that are not in `links` select from all pairs."""
    chosen = {k: neighbours(one, state, model.box, links.get(k)) for k, one in named(model).items()}
    return chosen.get("", chosen)


def fixed(model: Model, graph: Graph | None, size: int) -> LinksByRule:
    """One graph for every rule or, keyed by rule name, a graph for some of them."""
    if graph is None:
        return {}
    names = list(named(model))
    if not (parts := by_rule(graph)):
        return dict.fromkeys(names, graph_links(graph, size))
    for name in parts:
        checks.choice("rule in graph", name, names)
    return {name: graph_links(part, size) for name, part in parts.items()}


def searching(
    model: Model, state: State, links: LinksByRule, prefer_jax: bool = False
) -> dict[str, Rule]:
    """The rules that are to search outside JAX: with `prefer_jax`, only those that must."""
    result = {}
    for name, rule in named(model).items():
        if name in links:
            continue
        rule._check_box(model.box)
        suits = _search_suits(rule, state, model.box) and "search" in forms(rule)
        if only_searches(rule) or (suits and not prefer_jax):
            result[name] = rule
        else:
            check_all_pairs(state)
    return result


def _search_suits(rule: Rule, state: State, box: Box) -> bool:
    if state.present.all():
        return rule.searches(state, box)
    # All pairs would include the absent, so a large group searches however few are present.
    return (state.present.any() and rule.searches(only_present(state), box)) or state.size > 1000


def among_present(search: Callable[[State, Box], Links], state: State, box: Box) -> Links:
    """The pairs that a rule's `search` finds among those who are present."""
    if "present" not in state or state.present.all():
        return search(state, box)
    who, on_hull = np.flatnonzero(state.present).astype(np.int32), np.zeros(state.size, bool)
    if not len(who):
        return Links(who, who, on_hull).padded()
    links = search(only_present(state), box)
    if links.on_hull is None:
        return Links(who[links.own], who[links.mate]).padded()
    on_hull[who] = links.on_hull
    return Links(who[links.own], who[links.mate], on_hull).padded()


def check_all_pairs(state: State) -> None:
    """Refuse a group whose pairs cannot all be held in memory."""
    needed = 16.0 * state.size**2 * state.dimension
    machine.must_fit(needed, f"All pairs of {state.size:,} animals", "Use a smaller size.")


def all_links(
    model: Model, state: State, links: LinksByRule, known: Signatures | None = None
) -> LinksByRule:
    """The pairs of every rule at `state`, as NumPy lists. Those in `links` are kept."""
    links = dict(links)
    for name, rule in searching(model, state, links).items():
        links[name] = among_present(rule.search, state, model.box)
    if len(links) < len(named(model)):
        signature = signature_of(_masks, model, state, links, known=known)
        masks = compiled(_masks, model, signature, optimise=state.size >= 200)(state, links)
        for name, mask in masks.items():
            own, mate = np.nonzero(np.asarray(mask))
            links[name] = Links(own.astype(np.int32), mate.astype(np.int32))
    return {name: links[name] for name in named(model)}


def _masks(model: Model, state: State, links: LinksByRule) -> dict[str, jax.Array]:
    """For each rule that is not in `links`, a matrix of who attends to whom."""
    open_rules = {name: rule for name, rule in named(model).items() if name not in links}
    return {name: neighbours(one, state, model.box)._matrix() for name, one in open_rules.items()}
