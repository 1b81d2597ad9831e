"""Vector arithmetic that stays finite and differentiable at zero."""

from typing import TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

Vectors: TypeAlias = Float[Array, "individual space"]
Key: TypeAlias = PRNGKeyArray
Scalar: TypeAlias = float | Array  # one number, plain or traced

# Zone edges are closed with this relative tolerance, so that rounding drops nobody who is on one.
EDGE = 1e-12


def dot(a: Array, b: Array) -> Array:
    """The scalar product along the last axis, written out so that XLA can vectorise it."""
    return sum((a[..., k] * b[..., k] for k in range(1, a.shape[-1])), a[..., 0] * b[..., 0])


def root(square: Array) -> Array:
    """The square root, with a derivative of zero at zero."""
    zero = square == 0
    # The input is masked too, or the branch that is not taken would give the derivative a NaN.
    return jnp.where(zero, 0.0, jnp.sqrt(jnp.where(zero, 1.0, square)))


def norm(vectors: Array) -> Array:
    """Take the length of each vector, with a derivative of zero at zero.

    Args:
        vectors: an array with space as its last axis.

    Returns:
        The lengths, in the shape of `vectors` without its last axis.
    """
    _check_plain(vectors)
    return root(dot(vectors, vectors))


def unit(vectors: Array, otherwise: Array | float = 0.0) -> Array:
    """Scale each vector to length 1, with a finite derivative at zero.

    Args:
        vectors: an array with space as its last axis.
        otherwise: the number or vector to give in place of a zero vector.

    Returns:
        The unit vectors, in the shape of `vectors`.
    """
    _check_plain(vectors)
    square = dot(vectors, vectors)[..., None]
    length = jnp.sqrt(jnp.where(square == 0, 1.0, square))  # masked too, for the derivative
    return jnp.where(square == 0, otherwise, vectors / length)


def capped(vectors: Array, limit: Scalar) -> Array:
    """Shorten each vector that is longer than `limit`, keeping its direction.

    Args:
        vectors: an array with space as its last axis.
        limit: the greatest length, which must be above zero.

    Returns:
        The vectors, none longer than `limit`, in the same shape.
    """
    return vectors * (limit / jnp.maximum(norm(vectors), limit))[..., None]


def turned(vectors: Vectors, degrees: Array, key: Key) -> Vectors:
    """Each vector turned by its angle: anticlockwise in 2D, towards a random side in 3D."""
    if vectors.shape[1] == 2:
        side = jnp.stack([-vectors[:, 1], vectors[:, 0]], axis=-1)
    else:
        side = unit(jnp.cross(vectors, jax.random.normal(key, vectors.shape)))
        side = side * norm(vectors)[:, None]
    # One tangent, which XLA computes once, in place of a sine and a cosine for each component.
    half = _half_tangent(degrees)[:, None]
    return ((1 - half**2) * vectors + 2 * half * side) / (1 + half**2)


def _half_tangent(degrees: Array) -> Array:
    """The tangent of half an angle, by Lambert's continued fraction.

    It is exact to rounding, and several times as fast as `jnp.tan`, which XLA cannot vectorise.
    """
    x = jnp.radians(degrees - 360 * jnp.round(degrees / 360)) / 2
    above, below = jnp.ones_like(x), jnp.full_like(x, 23)
    for odd in range(21, 0, -2):
        above, below = below, odd * below - x * x * above
    return x * above / (below + 1e-100)  # which is finite at 180°


def stored(array: Array) -> Array:
    """The same array, which XLA must now compute once, and not again for each use of it."""
    # It makes one kernel of a loop that touches under 1,024 bytes, which cannot hold a barrier.
    return jax.lax.optimization_barrier(array) if array.nbytes >= 1024 else array


def _check_plain(vectors: object) -> None:
    if hasattr(vectors, "dims"):
        raise TypeError("This takes a plain array. Pass values.transpose(..., 'space').values.")


def as_vector(value: Scalar | tuple[Scalar, ...], dimension: int) -> Array:
    """A tuple as a row of shape (1, space). A plain number points along x."""
    return jnp.array([value if isinstance(value, tuple) else (value, 0, 0)[:dimension]], float)
