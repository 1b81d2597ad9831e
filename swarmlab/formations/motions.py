"""The ways in which a group can move without changing its shape."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from swarmlab.core.box import arms
from swarmlab.formations.scales import Scales
from swarmlab.simulation.equation import Equation

# What each motion does. A drift adds the same to every animal's variable, a twist turns a variable
# that is a vector, and a boost adds the same to every velocity.
TRAVEL = ("shift", "drift")
TURNING = (*TRAVEL, "rotation", "twist")

# For each dimension, the matrices that give ω × r for a unit ω about each axis.
_ROTATIONS = {
    1: np.zeros((0, 1, 1)),
    2: np.array([[[0.0, -1.0], [1.0, 0.0]]]),
    3: np.array([np.cross(axis, np.eye(3)).T for axis in np.eye(3)]),
}


class Motions(NamedTuple):
    """Motions that treat all animals alike. Its methods take NumPy's arrays or JAX's.

    Under motion k, an animal's coordinates c change at the rate
    `matrices[k] @ (c - origin) + constants[k]`. A mixture has one of `speeds` for each motion.

    Attributes:
        places: where each animal's coordinates are in y, the flat vector of them all.
        origin: the point that rotations are about, laid out as y is.
    """

    matrices: Any
    constants: Any
    places: Any
    origin: Any

    def field(self, speeds: Any, y: Any) -> Any:
        """dy/dt under a mixture of the motions."""
        return self.turned(speeds, y - self.origin) + self.for_each_animal(speeds @ self.constants)

    def for_each_animal(self, coordinates: Any) -> Any:
        """The y in which every animal has the same coordinates."""
        return self._flat(coordinates[None].repeat(len(self.places), axis=0))

    def turned(self, speeds: Any, change: Any) -> Any:
        """The derivative of `field` along a change of y."""
        return self._flat(change[self.places] @ self.matrix(speeds).T)

    def matrix(self, speeds: Any) -> Any:
        """The matrix by which a mixture acts on one animal."""
        return (speeds[:, None, None] * self.matrices).sum(axis=0)

    def fields(self, y: np.ndarray) -> np.ndarray:
        """The `field` of each motion alone, in rows."""
        return np.array([self.field(one, y) for one in np.eye(len(self.constants))])

    def sizes(self, y: np.ndarray, scales: Scales) -> np.ndarray:
        """By how many units each motion moves y at unit speed. It is 0 for a turn on the spot."""
        sizes = np.sqrt(((self.fields(y) / scales.units) ** 2).mean(axis=1))
        return np.where(self.matrices.any(axis=(1, 2)) & (sizes < 1e-9), 0, sizes)

    def moved(self, speeds: Any, y: Any, time: Any) -> Any:
        """Where a mixture takes y in some time."""
        flow = self._flow(speeds, time)
        later = self._flat((y - self.origin)[self.places] @ flow[:, :-1].T)
        return self.origin + later + self.for_each_animal(flow[:, -1])

    def carried(self, speeds: Any, change: Any, time: Any) -> Any:
        """The derivative of `moved` along a change of y."""
        return self._flat(change[self.places] @ self._flow(speeds, time)[:, :-1].T)

    def _flow(self, speeds: Any, time: Any) -> Any:
        xp, linalg = (
            (np, scipy.linalg) if isinstance(speeds, np.ndarray) else (jnp, jax.scipy.linalg)
        )
        # An extra coordinate that is always 1 makes the motion linear.
        affine = xp.column_stack([self.matrix(speeds), speeds @ self.constants])
        size = 1 + abs(time * affine[:, -1]).max()  # so that a long shift costs no accuracy
        scale = xp.append(xp.ones(len(affine)), size)[None]
        return linalg.expm(time * xp.pad(affine / scale, ((0, 1), (0, 0))))[:-1] * scale

    def nearest(self, y: np.ndarray, rate: np.ndarray, units: np.ndarray) -> np.ndarray:
        """The speeds whose `field` is nearest to a rate."""
        fields = self.fields(y).reshape(-1, len(y)) / units
        return np.linalg.lstsq(fields.T, rate / units, rcond=1e-9)[0]

    def mixed(self, speeds: np.ndarray) -> "Motions":
        """Mixtures of the motions, one for each row of `speeds`."""
        matrices = np.tensordot(speeds, self.matrices, 1)
        return self._replace(matrices=matrices, constants=speeds @ self.constants)

    def only(self, chosen: np.ndarray) -> "Motions":
        """Some of the motions, chosen by a mask."""
        return self._replace(matrices=self.matrices[chosen], constants=self.constants[chosen])

    def _flat(self, rows: Any) -> Any:
        return rows.ravel()[self.places.ravel().argsort()]


def all_motions(equation: Equation) -> tuple[Motions, np.ndarray]:
    """Every motion that might be a symmetry of an equation, and the name of each one's kind."""
    parts, order = equation.start, equation.model.order
    size, dimension = parts[0].shape
    ends = np.cumsum([part.size for part in parts])
    places = np.hstack([one.reshape(size, -1) for one in np.split(np.arange(ends[-1]), ends[:-1])])
    width = places.shape[1]
    columns = np.split(np.arange(width), ends[:-1] // size)  # those of each part

    def adding(kind: str, part: int) -> list[tuple[str, np.ndarray, np.ndarray]]:
        return [(kind, np.zeros((width, width)), one) for one in np.eye(width)[columns[part]]]

    def turning(kind: str, turned: range) -> list[tuple[str, np.ndarray, np.ndarray]]:
        matrices = np.zeros((len(_ROTATIONS[dimension]), width, width))
        for part in turned:
            own = columns[part]
            matrices[:, own[:, None], own[None, :]] = _ROTATIONS[dimension]
        return [(kind, matrix, np.zeros(width)) for matrix in matrices]

    found = adding("shift", 0) + turning("rotation", range(order))
    if order == 2:
        found += adding("boost", 1)
    for part in range(order, len(parts)):
        found += adding("drift", part)
        if parts[part].shape[1:] == (dimension,):
            found += turning("twist", range(part, part + 1))
    kinds, matrices, constants = map(np.array, zip(*found, strict=True))
    origin = np.zeros(ends[-1])
    origin[: ends[0]] = (parts[0] - arms(parts[0], equation.model.box)).ravel()
    return Motions(matrices, constants, places, origin), kinds


def spin(position: np.ndarray, velocity: np.ndarray, box: Any) -> tuple[float, float]:
    """How much velocities look like a rotation's.

    Returns:
        Their spread about their mean, as a share of their size, and the share of that spread which
        no rigid rotation explains.
    """
    relative = (velocity - velocity.mean(axis=0)).ravel()
    if position.shape[1] == 1 or not relative.any():
        return 0.0, 1.0
    fields = np.array([(arms(position, box) @ m.T).ravel() for m in _ROTATIONS[position.shape[1]]])
    unexplained = relative - fields.T @ np.linalg.lstsq(fields.T, relative)[0]
    spread = np.linalg.norm(relative)
    return float(spread / np.linalg.norm(velocity)), float(np.linalg.norm(unexplained) / spread)
