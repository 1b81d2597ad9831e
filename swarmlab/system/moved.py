"""Where classes used to be, so that a user's pickle of a fit or an estimate still opens."""

import importlib
import sys
from types import ModuleType

# For each module of an earlier release: where its classes are now, and their names.
_MOVED = {
    "fitting": ("recordings", ""),
    "fitting.compare": ("recordings.compare", "Comparison"),
    "fitting.fit": ("recordings.fit.fit", "Fit"),
    "fitting.learn": ("recordings.learn.learn", "LearntFit"),
    "fitting.learnt": ("recordings.learn.learnt", "Learnt"),
    "fitting.responses": ("recordings.learn.responses", "Responses"),
    "measure.estimate": ("measure.estimates", "Estimate"),
}


class _Forwarding(ModuleType):
    """Stands in for an earlier module, and imports the present one only when it is asked."""

    def __getattr__(self, name: str) -> type:
        place, moved = _MOVED[self.__name__.removeprefix("swarmlab.")]
        if name != moved:
            raise AttributeError(name)
        return getattr(importlib.import_module(f"swarmlab.{place}"), name)


def forward() -> None:
    """Let pickle find the earlier modules."""
    for name in _MOVED:
        sys.modules.setdefault(f"swarmlab.{name}", _Forwarding(f"swarmlab.{name}"))
