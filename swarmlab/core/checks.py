"""Checks of arguments, in words that name the argument, its value and what is allowed."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np

from swarmlab.system.spelling import suggestion


def number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
) -> float:
    """Return `value` as a finite float inside the bounds."""
    if getattr(value, "shape", None) == ():
        value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, but got {value!r}")
    result = float(value)
    if not math.isfinite(result):
        raise ValueError(f"{name} must be finite, but got {value!r}")
    if (
        (above is not None and result <= above)
        or (at_least is not None and result < at_least)
        or (at_most is not None and result > at_most)
    ):
        raise ValueError(f"{name} must be {bounds(above, at_least, at_most)}, but got {value!r}")
    return result


def count(name: str, value: Any, **limits: float | None) -> int:
    """Return `value` as a whole number inside the bounds."""
    checked = number(name, value, **limits)
    if not checked.is_integer():
        raise ValueError(f"{name} must be a whole number, but got {checked}")
    return int(value)


def bounds(above: float | None, at_least: float | None, at_most: float | None) -> str:
    """A range in words."""
    limits = {"above": above, "at least": at_least, "at most": at_most}
    return " and ".join(f"{word} {v:.12g}" for word, v in limits.items() if v is not None)


def array(name: str, value: Any) -> np.ndarray:
    """Return a float copy of `value`, which must hold finite numbers only."""
    try:
        result = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be an array, but its rows differ in length") from None
    if result.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers, but got {value!r:.80}")
    if not np.isfinite(result).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(result)))[0].tolist()
        raise ValueError(f"{name} must be finite, but holds NaN or infinity at index {where}")
    return result.astype(float)


def choice(
    name: str, value: Any, allowed: Iterable[Any], aliases: Mapping[str, str] | None = None
) -> Any:
    """Return `value` if it is one of `allowed`, and otherwise suggest the nearest."""
    allowed = list(allowed)
    if any(type(value) is type(option) and value == option for option in allowed):  # 1 is not True
        return value
    if isinstance(value, str) and value in allowed:  # NumPy's strings, or an enumeration's
        return str(value)
    if isinstance(value, np.generic):
        return choice(name, value.item(), allowed, aliases)
    hint = suggestion(value, allowed, aliases or {})
    raise ValueError(f"Unknown {name} {value!r}.{hint} Allowed: {', '.join(map(repr, allowed))}")


def traced(value: object) -> bool:
    """Whether `value` holds JAX tracers, whose numbers cannot be checked."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
