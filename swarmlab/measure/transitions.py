"""Statistics of an order parameter, which locate a transition."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from swarmlab.core import checks


def binder_cumulant(order: xr.DataArray, dim: str | Sequence[str] = "time") -> xr.DataArray:
    """Compute Binder's cumulant, 1 − ⟨P⁴⟩ / (3 ⟨P²⟩²), of an order parameter P.

    Args:
        order: a series of P, such as the polarisation.
        dim: the dimension along which to average, or several, such as `["time", "run"]`.

    Returns:
        The cumulant, over the other dimensions of `order`. It is 2/3 for a constant P above zero.
    """
    square = order * order
    return (1 - (square * square).mean(dim) / (3 * square.mean(dim) ** 2)).rename("binder_cumulant")


def susceptibility(
    order: xr.DataArray, dim: str | Sequence[str] = "time", *, size: float | None = None
) -> xr.DataArray:
    """Compute the susceptibility, N (⟨P²⟩ − ⟨P⟩²), of an order parameter P among N animals.

    Args:
        order: a series of P, such as the polarisation.
        dim: the dimension along which to average, or several, such as `["time", "run"]`.
        size: N. By default the coordinate `size`, which a sweep over sizes has.

    Returns:
        The susceptibility, over the other dimensions of `order`. It peaks near a transition.
    """
    if size is None and "size" not in order.coords:
        raise ValueError("The susceptibility needs the number of animals: pass size=")
    count = order["size"] if size is None else checks.number("size", size, above=0)
    return (order.var(dim) * count).rename("susceptibility")


def crossing(curves: xr.DataArray, x: str, hue: str = "size") -> xr.DataArray:
    """Find where each curve crosses the one before it, as Binder's cumulants do at a transition.

    Noisy curves can cross several times. The crossing is then the one that best separates a stretch
    where one is higher from a stretch where the other is.

    Args:
        curves: values over `x` and `hue`.
        x: the dimension along which they run, such as "noise".
        hue: the dimension that tells the curves apart.

    Returns:
        The value of `x`, interpolated linearly, for each `hue` but the first. It is NaN if the two
        curves do not cross.
    """
    checks.choice("x", x, list(map(str, curves.dims)))
    checks.choice("hue", hue, [str(dim) for dim in curves.dims if dim != x])
    gaps = curves.diff(hue)
    found = xr.apply_ufunc(_zero, gaps[x], gaps, input_core_dims=[[x], [x]], vectorize=True)
    return found.rename("crossing").drop_attrs(deep=False)


def _zero(x: np.ndarray, gap: np.ndarray) -> float:
    order = [k for k in np.argsort(x) if not np.isnan(gap[k])]
    x, gap = x[order], gap[order]
    changes = np.flatnonzero((gap[:-1] > 0) != (gap[1:] > 0))
    if not changes.size:
        return np.nan
    before = gap.cumsum()[changes]
    k = changes[abs(before - (gap.sum() - before)).argmax()]
    return x[k] + (x[k + 1] - x[k]) * gap[k] / (gap[k] - gap[k + 1])
