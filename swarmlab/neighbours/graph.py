"""A fixed graph in place of a rule."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from swarmlab.core import checks
from swarmlab.core.links import Links

Graph = Mapping[Any, Any] | Sequence[Sequence[int]]


def graph_links(graph: Graph, size: int) -> Links:
    """Check `graph`, where `graph[i]` lists whom animal i attends to, and list its pairs."""
    if isinstance(graph, Links):  # which a search has found
        return graph
    if isinstance(graph, str) or not np.iterable(graph):
        raise TypeError(f"graph must be like {{0: [1], 1: [2]}}, but got {graph!r}")
    pairs = []
    for own, mates in graph.items() if isinstance(graph, Mapping) else enumerate(graph):
        if isinstance(mates, str) or not np.iterable(mates):
            raise TypeError(f"graph[{own}] must be a list of indices, but got {mates!r}")
        indices = [checks.count(f"each index in graph[{own}]", index) for index in (own, *mates)]
        if unknown := [index for index in indices if not 0 <= index < size]:
            counted = f"the {size} animals are counted from 0 to {size - 1}"
            raise ValueError(f"graph names animal {unknown[0]}, but {counted}")
        if own in indices[1:]:
            raise ValueError(f"graph has a self-loop: remove {own} from graph[{own}]")
        if len(set(indices)) < len(indices):
            raise ValueError(f"graph[{own}] names an animal twice: {indices[1:]}")
        pairs += [(indices[0], mate) for mate in indices[1:]]
    own, mate = np.array(sorted(pairs) or [(0, 0)], np.int32).T  # with no pairs, only padding
    return Links(own.copy(), mate.copy())


def by_rule(graph: Graph) -> Mapping[str, Graph]:
    """The graphs that `graph` holds for rules by name: none, if it is one graph."""
    named = isinstance(graph, Mapping) and any(isinstance(key, str) for key in graph)
    return graph if named else {}  # type: ignore[return-value]
