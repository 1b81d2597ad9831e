"""The options of a run, which `simulate`, `sweep`, the explorers and `compare` share."""

from collections.abc import Callable

import numpy as np

from swarmlab.core.parameters import Parameters, parameter
from swarmlab.core.state import State
from swarmlab.neighbours.graph import Graph

Start = State | Callable[[int, np.random.Generator], State] | None


class RunOptions(Parameters):
    """All that decides a run besides its model, as `simulate` describes it.

    Making one checks whatever can be checked without the model. None means the model's usual value.
    """

    start: Start = None
    size: int | None = parameter(None, at_least=1, at_most=10**8)
    dimension: int | None = None
    duration: float = parameter(100.0, at_least=0)
    dt: float | None = parameter(None, above=0)
    save_every: float | None = parameter(None, above=0)
    seed: int = parameter(0, at_least=0, at_most=2**63 - 1)
    graph: Graph | None = None
    method: str | None = None
    tolerance: float = parameter(1e-8, at_least=1e-14)
    unwrapped: object = False  # anything that is true or false
