"""The metric-free rule: neighbours in the Delaunay triangulation."""

import numpy as np

from swarmlab.core.mates import Links, Rule
from swarmlab.core.state import State


class Delaunay(Rule):
    """Those joined to an animal in the Delaunay triangulation, in open 2D or 3D space.

    The equation can also read `mates.on_hull`. Where several triangulations are valid, as on a
    lattice, one is taken. Too few animals for a simplex all attend to each other. Animals on one
    spot, and a flat or collinear group, are refused.
    """

    def searches(self, state: State, box: float | None) -> bool:
        if box is not None:
            raise ValueError(f"The Delaunay rule needs open space, but box is {box:g}")
        return True

    def search(self, state: State, box: float | None) -> Links:
        # Room for a random cloud's edges from the start, so that a run compiles only once.
        size, dimension = (position := state.position).shape
        return triangulate(position).padded(int(size * (1.2 if dimension == 2 else 2.5)))


def triangulate(position: np.ndarray) -> Links:
    """The edges and the hull: by the fast kernel or, if a sign is in doubt, by Qhull."""
    from swarmlab.neighbours.search import mesh

    size, dimension = position.shape
    if dimension not in (2, 3):
        raise ValueError(f"A Delaunay triangulation needs dimension 2 or 3, but got {dimension}")
    if size <= dimension:
        _refuse_degenerate(position)
        own, mate = np.nonzero(~np.eye(size, dtype=bool))
        return Links(own.astype(np.int32), mate.astype(np.int32), np.ones(size, bool))
    axes = tuple(range(dimension))
    links = Links(*mesh.delaunay(np.array(position, float, order="C"), axes))
    if len(links.own):
        return links
    simplices, hull = _qhull(position)
    own, mate, _ = mesh.edges(np.ascontiguousarray(simplices, np.uint32), np.arange(size), axes)
    return Links(own, mate, np.isin(np.arange(size), hull))


def _qhull(position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy import spatial

    _refuse_degenerate(position)
    centred = position - position.mean(axis=0)  # far from the origin, Qhull drops points
    try:
        mesh = spatial.Delaunay(centred / np.abs(centred).max())
    except spatial.QhullError as error:
        raise ValueError(
            f"The group is too nearly flat to triangulate: {str(error).splitlines()[0]}"
        ) from error
    if lost := np.setxor1d(np.arange(len(position)), mesh.simplices).tolist():
        raise ValueError(
            f"Animal {lost[0]} is too nearly coincident or in line with others, for a group of "
            "this extent, to be triangulated"
        )
    return mesh.simplices, mesh.convex_hull


def _refuse_degenerate(position: np.ndarray) -> None:
    _, first, which = np.unique(position + 0.0, axis=0, return_index=True, return_inverse=True)
    if (twins := np.flatnonzero(first[which.ravel()] != np.arange(len(position)))).size:
        pair = first[which.ravel()[twins[0]]], twins[0]
        raise ValueError(
            f"Animals {pair[0]} and {pair[1]} are coincident, so they have no Delaunay neighbours"
        )
    rounding = 1e-15 * len(position) * np.abs(position).max()
    rank = np.linalg.matrix_rank(position - position[0], tol=rounding)
    if rank < min(position.shape[1], len(position) - 1):
        shape = ["coincident", "collinear", "flat"][rank]
        raise ValueError(
            f"The group is {shape}, so it has no triangulation in {position.shape[1]}D. Jitter it, "
            "or drop an axis."
        )
