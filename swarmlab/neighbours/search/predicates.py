"""Geometric signs that are either right or in doubt, for the Delaunay kernel.

Each returns +1, −1, or 0 if rounding could have changed the sign. The bounds are Shewchuk's
(Discrete Comput. Geom. 18, 305–363, 1997): a multiple of the unit roundoff times the sum of the
determinant's terms in absolute value. That sum is bounded here by the number of terms times the
largest difference along each axis. Coordinates must be at most 1, so that nothing overflows.
"""

import numpy as np

from swarmlab.neighbours.search.kernels import inner

_ROUNDOFF = 2.0**-53 * 1.01  # the excess covers second-order terms and the bound's own rounding
_UNDERFLOW = 1e-290


@inner
def _sign(value: float, multiple: float, terms: float) -> int:
    bound = multiple * _ROUNDOFF * terms + _UNDERFLOW
    return int(value > bound) - int(value < -bound)


@inner
def _from3(x: np.ndarray, a: int, p: int) -> tuple[float, float, float]:
    return x[a, 0] - x[p, 0], x[a, 1] - x[p, 1], x[a, 2] - x[p, 2]


@inner
def _from2(x: np.ndarray, a: int, p: int) -> tuple[float, float]:
    return x[a, 0] - x[p, 0], x[a, 1] - x[p, 1]


@inner
def _most(a: float, b: float, c: float) -> float:
    return max(abs(a), abs(b), abs(c))


@inner
def turn(x: np.ndarray, a: int, b: int, p: int) -> int:
    """The orientation of the triangle (a, b, p)."""
    (ax, ay), (bx, by) = _from2(x, a, p), _from2(x, b, p)
    return _sign(ax * by - ay * bx, 3, abs(ax * by) + abs(ay * bx))


@inner
def in_circle(x: np.ndarray, a: int, b: int, c: int, p: int) -> int:
    """Whether p is inside the circle through the positive triangle (a, b, c)."""
    (ax, ay), (bx, by), (cx, cy) = _from2(x, a, p), _from2(x, b, p), _from2(x, c, p)
    al, bl, cl = ax * ax + ay * ay, bx * bx + by * by, cx * cx + cy * cy
    value = al * (bx * cy - cx * by) + bl * (cx * ay - ax * cy) + cl * (ax * by - bx * ay)
    return _sign(value, 10, 2 * (al + bl + cl) * _most(ax, bx, cx) * _most(ay, by, cy))


@inner
def twist(x: np.ndarray, a: int, b: int, c: int, p: int) -> int:
    """The orientation of the tetrahedron (a, b, c, p)."""
    (ax, ay, az), (bx, by, bz), (cx, cy, cz) = _from3(x, a, p), _from3(x, b, p), _from3(x, c, p)
    value = az * (bx * cy - cx * by) + bz * (cx * ay - ax * cy) + cz * (ax * by - bx * ay)
    return _sign(value, 7, 6 * _most(ax, bx, cx) * _most(ay, by, cy) * _most(az, bz, cz))


@inner
def in_sphere(x: np.ndarray, a: int, b: int, c: int, d: int, p: int) -> int:
    """Whether p is inside the sphere through the positive tetrahedron (a, b, c, d)."""
    (ax, ay, az), (bx, by, bz) = _from3(x, a, p), _from3(x, b, p)
    (cx, cy, cz), (dx, dy, dz) = _from3(x, c, p), _from3(x, d, p)
    ab, bc, cd = ax * by - bx * ay, bx * cy - cx * by, cx * dy - dx * cy
    da, ac, bd = dx * ay - ax * dy, ax * cy - cx * ay, bx * dy - dx * by
    abc, bcd = az * bc - bz * ac + cz * ab, bz * cd - cz * bd + dz * bc
    cda, dab = cz * da + dz * ac + az * cd, dz * ab + az * bd + bz * da
    al, bl = ax * ax + ay * ay + az * az, bx * bx + by * by + bz * bz
    cl, dl = cx * cx + cy * cy + cz * cz, dx * dx + dy * dy + dz * dz
    value, lifts = (dl * abc - cl * dab) + (bl * cda - al * bcd), al + bl + cl + dl
    # No difference exceeds √lifts, so this cheaper bound, squared, nearly always settles it.
    if value * value > (6 * 16 * _ROUNDOFF) ** 2 * lifts**5 + _UNDERFLOW:
        return 1 if value > 0 else -1
    reach = _most(ax, bx, max(abs(cx), abs(dx))) * _most(ay, by, max(abs(cy), abs(dy)))
    return _sign(value, 16, 6 * lifts * reach * _most(az, bz, max(abs(cz), abs(dz))))
