"""Measures that treat each frame alone, which the engines need not keep a run's frames for."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


def per_frame(measure: Callable[P, T]) -> Callable[P, T]:
    """Mark a measure whose value at each time depends on that frame alone.

    `simulate` and `sweep` can then give it frames as they pass, or only the last one, which saves
    memory and time. Any other measure is given all the frames at once.

    Args:
        measure: a function of a run, which returns values along the run's `time`.

    Returns:
        The marked function.

    Example:
        >>> @sl.measure.per_frame
        ... def width(run):
        ...     return run.position.sel(space="y").std("individual")
        >>> sl.simulate(sl.models.Vicsek(), size=5, duration=3, measures=[width]).width.dims
        ('sample',)
    """
    if not callable(measure):
        raise TypeError(f"per_frame takes a function of a run, but got {measure!r:.60}")

    @functools.wraps(measure.func if isinstance(measure, functools.partial) else measure)
    def marked(*args: P.args, **options: P.kwargs) -> T:
        return measure(*args, **options)

    # The mark is the function itself, so that another which copies its attributes is not marked.
    vars(marked)["_per_frame"] = marked
    return marked


def is_per_frame(measure: Callable[..., Any]) -> bool:
    """Whether a measure is marked `per_frame`, or only fills in arguments of one that is."""
    if isinstance(measure, functools.partial):
        return is_per_frame(measure.func)
    return getattr(measure, "_per_frame", None) is measure
