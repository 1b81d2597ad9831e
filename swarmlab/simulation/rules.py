"""Who attends to whom under a model: by its rules in JAX, by their searches, or by a graph."""

from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
import numpy as np

from swarmlab.core import checks
from swarmlab.core.box import Box
from swarmlab.core.links import Links, flat
from swarmlab.core.mates import Neighbours
from swarmlab.core.model import Model
from swarmlab.core.rule import Rule, check, forms, neighbours, only_searches
from swarmlab.core.state import MissingVariable, State, only_present, unchecked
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
    chosen = {
        name: neighbours(rule, _seen_by(rule, model, state), model.box, links.get(name))
        for name, rule in named(model).items()
    }
    return chosen.get("", chosen)


def moved(model: Model, state: State, held: Mates) -> Mates:
    """The same pairs, at this state's positions."""
    by_name = held if isinstance(held, dict) else {"": held}
    chosen = {
        name: rule._weighted(state, by_name[name]._at(state.position))
        for name, rule in named(model).items()
    }
    return chosen.get("", chosen)


def _seen_by(rule: Rule, model: Model, state: State) -> State:
    """`state`, with the role that the rule's `among` names as one more variable."""
    if rule.among is None or rule.among in state:
        return state
    roles = dict(model.roles(state.size))
    if "predator" in roles:
        roles.setdefault("prey", roles["predator"] == 0)
    if rule.among not in roles:
        raise MissingVariable(rule.among, [*roles, *state.variables])
    variables = state.variables | {rule.among: roles[rule.among] != 0}
    return unchecked(state.position, state.velocity, state.time, variables)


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


def searched(
    model: Model, state: State, fixed: LinksByRule, only_if_needed: bool = False
) -> tuple[str, ...]:
    """Check each rule that no graph replaces, and name those that are to search for their pairs.

    Args:
        only_if_needed: True names only the rules that cannot select from all pairs.
    """
    names = []
    for name, rule in named(model).items():
        if name in fixed:
            continue
        seen = _seen_by(rule, model, state)
        check(rule, seen, model.box)
        can_choose = not only_if_needed and "search" in forms(rule)
        if (can_choose and _search_suits(rule, seen, model.box)) or only_searches(rule):
            names.append(name)
        else:
            needed = 16.0 * state.size**2 * state.dimension
            machine.must_fit(needed, f"All pairs of {state.size:,} animals", "Use a smaller size.")
    return tuple(names)


def _search_suits(rule: Rule, state: State, box: Box) -> bool:
    if state.present.all():
        return rule.searches(state, box)
    # All pairs would include the absent, so a large group searches however few are present.
    return (state.present.any() and rule.searches(only_present(state), box)) or state.size > 1000


def searcher(model: Model, names: Iterable[str]) -> Callable[[State], LinksByRule]:
    """A function that has these rules search for their pairs, from Python."""
    rules = named(model) if names else {}

    def search(state: State) -> LinksByRule:
        if rules:
            state = jax.tree.map(np.asarray, state)
        return {name: _among_present(rules[name], model, state) for name in names}

    return search


def _among_present(rule: Rule, model: Model, state: State) -> Links:
    state = _seen_by(rule, model, state)
    if "present" not in state or state.present.all():
        return rule.search(state, model.box)
    who, on_hull = np.flatnonzero(state.present).astype(np.int32), np.zeros(state.size, bool)
    if not len(who):
        return Links(who, who, on_hull).padded()
    links = rule.search(only_present(state), model.box)
    if links.on_hull is None:
        return Links(who[links.own], who[links.mate]).padded()
    on_hull[who] = links.on_hull
    return Links(who[links.own], who[links.mate], on_hull).padded()


def search_in_jax(model: Model, state: State, names: Iterable[str]) -> bool:
    """Whether all of these rules can search from compiled code."""
    return all(named(model)[name]._searches_in_jax(state, model.box) for name in names)


def renewed(model: Model, state: State, old: LinksByRule) -> tuple[LinksByRule, jax.Array]:
    """From compiled code, the pairs in lists like the `old` ones, and whether all were found."""
    if not search_in_jax(model, state, old):
        return old, jnp.array(False)
    links, all_found = {}, jnp.array(True)
    for name in old:
        links[name], found = named(model)[name]._search_in_jax(state, model.box, old[name])
        all_found &= found
    return links, all_found


def all_links(
    model: Model, state: State, links: LinksByRule, known: Signatures | None = None
) -> LinksByRule:
    """The pairs of every rule at `state`, as NumPy lists. Those in `links` are kept."""
    links = dict(links)
    for name, found in searcher(model, searched(model, state, links))(state).items():
        rule = named(model)[name]
        if rule.among is not None:
            own, mate = flat(found)
            eligible = _seen_by(rule, model, state)[rule.among][mate]
            found = Links(own[eligible], mate[eligible], found.on_hull)
        links[name] = found
    if len(links) < len(named(model)):
        signature = signature_of(_masks, model, state, links, known=known)
        masks = compiled(_masks, model, signature, optimise=state.size >= 200)(state, links)
        for name, mask in masks.items():
            own, mate = np.nonzero(np.asarray(mask))
            links[name] = Links(own.astype(np.int32), mate.astype(np.int32))
    return {name: links[name] for name in named(model)}


def _masks(model: Model, state: State, links: LinksByRule) -> dict[str, jax.Array]:
    """For each rule that is not in `links`, a matrix of who attends to whom."""
    chosen = mates(model, state, links)
    by_name = chosen if isinstance(chosen, dict) else {"": chosen}
    return {name: pairs._matrix() for name, pairs in by_name.items() if name not in links}
