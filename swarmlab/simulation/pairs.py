"""Asking a model who attends to whom."""

from typing import Any

from swarmlab.core.model import Model
from swarmlab.core.state import State
from swarmlab.simulation import rules
from swarmlab.simulation.arguments import check_model, checked_state


def attends_to(model: Model, state: State) -> dict[Any, Any]:
    """Find whom each animal attends to, under the model's neighbour rule.

    Args:
        model: the model whose rule is applied.
        state: the `State` to apply it to.

    Returns:
        A dict in which `graph[i]` lists whom animal i attends to, counted from 0. This is the form
        that `graph=` takes. For a model with several rules, it holds a graph for each, by name.
    """
    check_model(model)
    state = checked_state(model, state, "state")
    graphs: dict[str, dict[int, list[int]]] = {}
    for name, links in rules.all_links(model, state, {}).items():
        graphs[name] = {own: [] for own in range(state.size)}
        for own, mate in sorted(links.pairs().tolist()):
            graphs[name][own].append(mate)
    return graphs.get("", graphs)
