"""The metric-free rule: neighbours in the Delaunay triangulation."""

import numpy as np
from jaxtyping import Array

from swarmlab.core.box import Box, lengths, wrapped
from swarmlab.core.links import Links, flat
from swarmlab.core.rule import Rule
from swarmlab.core.state import State


class Delaunay(Rule):
    """Those joined to an animal in the Delaunay triangulation: its Voronoi neighbours, in 2D or 3D.

    The equation can also read `mates.on_hull`, where nobody is if every axis is periodic. Where
    several triangulations are valid, as on a lattice, one is taken. Too few animals for a simplex
    all attend to each other. Animals on one spot, and a flat or collinear group, are refused.

    Args:
        among: a role or a boolean variable. Only those who have it are triangulated. Any other
            animal attends to the mates that it would have if it alone joined them, which costs one
            more triangulation.
    """

    def search(self, state: State, box: Box) -> Links:
        if self.among is None:
            links = triangulate(state.position, box)
        else:
            links = _with_outsiders(state.position, state[self.among], box)
        # Room for a random cloud's edges from the start, so that a run compiles only once.
        plane, solid = (1.2, 2.5) if links.mate.ndim == 2 else (6, 16)  # or a row for each pair
        return links.padded(int(state.size * (plane if state.dimension == 2 else solid)))

    def _searches_in_jax(self, state: State, box: Box) -> bool:
        takes_all = self.among is None and "present" not in state
        return type(self).search is Delaunay.search and takes_all and box is None

    def _search_in_jax(self, state: State, box: Box, like: Links) -> tuple[Links, Array]:
        from swarmlab.neighbours.search import ffi

        return ffi.links(ffi.delaunay, state.position, [], like)


def _with_outsiders(position: np.ndarray, is_member: np.ndarray, box: Box) -> Links:
    """The members' own triangulation, and each other animal's mates among them."""
    members, on_hull = np.flatnonzero(is_member), np.zeros(len(position), bool)
    pairs = [np.zeros((0, 2), int)]
    if len(members):
        links = triangulate(position[members], box)
        pairs.append(members[links.pairs()])
        on_hull[members] = links.on_hull
        for outsider in np.flatnonzero(~is_member):
            joined = np.append(members, outsider)
            links = triangulate(position[joined], box)
            edges = joined[links.pairs()]
            pairs.append(edges[edges[:, 0] == outsider])
            on_hull[outsider] = links.on_hull[-1]
    own, mate = np.vstack(pairs).T
    return Links(own, mate, on_hull)


def triangulate(position: np.ndarray, box: Box = None) -> Links:
    """The edges and the hull: by the fast kernel or, if a sign is in doubt, by Qhull."""
    from swarmlab.neighbours.search import mesh

    size, dimension = position.shape
    if dimension not in (2, 3):
        raise ValueError(f"A Delaunay triangulation needs dimension 2 or 3, but got {dimension}")
    if box is not None:
        return _periodic(wrapped(position, box), lengths(box, dimension))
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


def _periodic(position: np.ndarray, sides: np.ndarray) -> Links:
    """Triangulate the group together with its images in a margin around the box."""
    size, points, who = len(position), position, np.arange(len(position))
    margin = _margin(position, sides)
    for axis in np.flatnonzero(sides):
        shift = sides[axis] * np.eye(len(sides))[axis]
        low, high = points[:, axis] <= margin, points[:, axis] >= sides[axis] - margin
        points = np.concatenate([points, points[low] + shift, points[high] - shift])
        who = np.concatenate([who, who[low], who[high]])
    # Two animals and their images lie on one circle, which only Qhull could decide, and slowly. A
    # nudge of the images, the same each time, decides it.
    nudge = np.random.default_rng(0).uniform(-1, 1, points[size:].shape) * (sides > 0)
    points = np.concatenate([position, points[size:] + 1e-8 * sides.max() * nudge])
    try:
        links = triangulate(points)
    except ValueError:
        _refuse_degenerate(position)  # which names the animals, and not their images
        raise
    own, mate = flat(links)
    # Each pair is taken from its lower index, so that on a lattice the two still agree.
    kept = own < who[mate]
    numbered = (
        own[kept] * np.int64(size) + who[mate[kept]]
    )  # one number for a pair, to drop repeats
    first, second = divmod(np.unique(numbered), size)
    both_ways = np.concatenate([[first, second], [second, first]], axis=1).astype(np.int32)
    return Links(both_ways[0], both_ways[1], links.on_hull[:size] & (not sides.all()))


def _margin(position: np.ndarray, sides: np.ndarray) -> float:
    """A distance that no edge exceeds: the width of the largest ball that may hold no animal."""
    if not sides.all():
        return np.inf
    width = (4 * sides.prod() / len(position)) ** (1 / len(sides))
    while width < sides.max():
        counts = np.maximum(sides // width, 1).astype(int)
        if np.histogramdd(position, counts, [(0, side) for side in sides])[0].all():
            return 2 * float(np.linalg.norm(sides / counts))  # a wider ball holds a whole cell
        width *= 1.3
    return np.inf


def _qhull(position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy import spatial

    _refuse_degenerate(position)
    centred = position - position.mean(axis=0)  # far from the origin, Qhull drops points
    try:
        mesh = spatial.Delaunay(centred / np.abs(centred).max())
    except spatial.QhullError as error:
        cause = str(error).splitlines()[0]
        raise ValueError(f"The group is too nearly flat to triangulate: {cause}") from error
    if lost := np.setxor1d(np.arange(len(position)), mesh.simplices).tolist():
        raise ValueError(
            f"Animal {lost[0]} is too nearly coincident or in line with others, for a group of "
            "this extent, to be triangulated"
        )
    return mesh.simplices, mesh.convex_hull


def _refuse_degenerate(position: np.ndarray) -> None:
    # Adding zero turns −0 into 0.
    _, first, which = np.unique(position + 0.0, axis=0, return_index=True, return_inverse=True)
    first_there = first[which.ravel()]
    if (twins := np.flatnonzero(first_there != np.arange(len(position)))).size:
        pair = f"{first_there[twins[0]]} and {twins[0]}"
        raise ValueError(f"Animals {pair} are coincident, so they have no Delaunay neighbours")
    rounding = 1e-15 * len(position) * np.abs(position).max()
    rank = np.linalg.matrix_rank(position - position[0], tol=rounding)
    if rank < min(position.shape[1], len(position) - 1):
        shape = ["coincident", "collinear", "flat"][rank]
        raise ValueError(
            f"The group is {shape}, so it has no triangulation in {position.shape[1]}D. Jitter it, "
            "or drop an axis."
        )
