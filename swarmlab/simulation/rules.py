"""Who attends to whom under a model: by its rules in JAX, by their searches, or by a graph."""

from typing import Any

import jax
import numpy as np

from swarmlab.core import checks
from swarmlab.core.mates import Links, Rule, neighbours, only_searches
from swarmlab.core.model import Model
from swarmlab.core.state import State
from swarmlab.neighbours.graph import Graph, by_rule, graph_links
from swarmlab.simulation.compiling import compiled
from swarmlab.system import machine

# Pairs found outside the equation, by the name of the rule that they stand for.
Found = dict[str, Links]


def rules(model: Model) -> dict[str, Rule]:
    """The model's rules by name. A lone rule has the empty name."""
    given = model.attends_to()
    named = given if isinstance(given, dict) else {"": given}
    if not all(isinstance(rule, Rule) for rule in named.values()):
        raise TypeError(f"attends_to must return a rule or a dict of rules, but gave {given!r}")
    return named


def mates(model: Model, state: State, found: Found, present: Any = None) -> Any:
    """What the model's equation takes. Rules that are not in `found` select from all pairs."""
    result = {
        name: neighbours(rule, state, model.box, found.get(name), present)
        for name, rule in rules(model).items()
    }
    return result.get("", result)


def fixed(model: Model, graph: Graph | None, size: int) -> Found:
    """One graph for every rule or, keyed by rule name, a graph for some of them."""
    if graph is None:
        return {}
    names = list(rules(model))
    if parts := by_rule(graph):
        return {
            checks.choice("rule in graph", name, names): graph_links(part, size)
            for name, part in parts.items()
        }
    return dict.fromkeys(names, graph_links(graph, size))


def searching(model: Model, state: State, found: Found, reluctant: bool = False) -> dict[str, Rule]:
    """The rules that are to search outside JAX: if `reluctant`, only those that must."""
    open_rules = {name: rule for name, rule in rules(model).items() if name not in found}
    result = {name: rule for name, rule in open_rules.items() if rule.searches(state, model.box)}
    if reluctant:
        result = {name: rule for name, rule in result.items() if only_searches(rule)}
    if len(result) < len(open_rules):
        needed = 16.0 * state.size**2 * state.dimension
        machine.must_fit(needed, f"All pairs of {state.size:,} animals", "Use a smaller size.")
    return result


def links(model: Model, state: State, found: Found) -> Found:
    """The pairs of every rule at `state`, as NumPy lists."""
    result = dict(found)
    for name, rule in searching(model, state, found).items():
        result[name] = rule.search(state, model.box)
    if len(result) < len(rules(model)):
        for name, mask in compiled(_masks, model, brief=state.size < 200)(state, result).items():
            own, mate = np.nonzero(np.asarray(mask))
            result[name] = Links(own.astype(np.int32), mate.astype(np.int32))
    return {name: result[name] for name in rules(model)}


def _masks(model: Model, state: State, found: Found) -> dict[str, jax.Array]:
    chosen = {
        k: neighbours(rule, state, model.box) for k, rule in rules(model).items() if k not in found
    }
    return {name: pairs._mask if pairs._axis else pairs._mask.T for name, pairs in chosen.items()}
