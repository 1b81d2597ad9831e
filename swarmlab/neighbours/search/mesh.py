"""Bowyer–Watson triangulation in 2D and 3D, which gives up if any sign is in doubt.

Points are inserted one at a time. Each destroys the simplices whose circumsphere holds it, and is
joined to the faces of that cavity. A ghost vertex, numbered after the last point, is joined to
every face of the hull, so that a point outside the hull needs no special case.

`corner[s]` lists simplex s's vertices in positive order. `across[s, k]` is 4t + j if the face
opposite its corner k is also the face opposite corner j of simplex t.
"""

import numpy as np

from swarmlab.neighbours.search.kernels import (
    ROW,
    Array,
    Axes,
    borrowed,
    extent,
    helper,
    i64,
    inner,
    outer,
    u32,
)
from swarmlab.neighbours.search.predicates import in_circle, in_sphere, turn, twist

# The face opposite each corner, ordered so that the face followed by that corner is positive.
_FACES_2D = np.array([[1, 2, 0], [2, 0, 0], [0, 1, 0]], np.uint8)
_FACES_3D = np.array([[1, 3, 2], [0, 2, 3], [0, 3, 1], [0, 1, 2]], np.uint8)
_RIM = 128  # the most vertices that a cavity may have
_DOUBT = -1
Scratch = tuple[Array, Array, Array, Array, Array, Array]


@inner
def _face(corner: Array, s: int, k: int, axes: Axes) -> tuple[int, int, int]:
    faces = _FACES_2D if len(axes) == 2 else _FACES_3D
    return corner[s, faces[k, 0]], corner[s, faces[k, 1]], corner[s, faces[k, 2]]


@inner
def _side(x: Array, corner: Array, s: int, k: int, p: int, axes: Axes) -> int:
    """+1 if p and corner k of simplex s are on the same side of the face opposite that corner."""
    a, b, c = _face(corner, s, k, axes)
    return turn(x, a, b, p) if len(axes) == 2 else twist(x, a, b, c, p)


@inner
def _ghost_corner(x: Array, corner: Array, s: int, axes: Axes) -> int:
    found = -1
    for k in range(len(axes) + 1):
        found = k if corner[s, k] == len(x) else found
    return found


@inner
def _conflict(x: Array, corner: Array, s: int, p: int, axes: Axes) -> int:
    """+1 if p destroys simplex s. A ghost's circumsphere is the space beyond its hull face."""
    if max(corner[s, 0], corner[s, 1], corner[s, 2], corner[s, len(axes)]) == len(x):
        return _side(x, corner, s, _ghost_corner(x, corner, s, axes), p, axes)
    if len(axes) == 2:
        return in_circle(x, corner[s, 0], corner[s, 1], corner[s, 2], p)
    return in_sphere(x, corner[s, 0], corner[s, 1], corner[s, 2], corner[s, 3], p)


@inner
def _locate(x: Array, corner: Array, across: Array, s: int, p: int, axes: Axes) -> int:
    """Walk towards p, to a simplex that it destroys. In a Delaunay mesh the walk cannot cycle."""
    entered = _ghost_corner(x, corner, s, axes)
    if entered >= 0:
        s, entered = i64(across[s, entered]) >> 2, -1
    while _ghost_corner(x, corner, s, axes) < 0:
        for k in range(len(axes) + 1):
            side = 1 if k == entered else _side(x, corner, s, k, p, axes)
            if side == 0:
                return _DOUBT
            if side < 0:
                s, entered = i64(across[s, k]) >> 2, across[s, k] & 3
                break
        else:
            break
    return s


@inner
def _dig(
    x: Array,
    corner: Array,
    across: Array,
    seen: Array,
    cavity: Array,
    walls: Array,
    p: int,
    axes: Axes,
) -> tuple[int, int]:
    """Spread from `cavity[0]` over all that p destroys. Count those simplices, and their walls."""
    destroyed, spared = 2 * p + 1, 2 * p
    seen[cavity[0]], dug, faces, done = destroyed, 1, 0, 0
    while done < dug:
        s, done = cavity[u32(done)], done + 1
        for k in range(len(axes) + 1):
            t = i64(across[s, k]) >> 2
            if seen[t] < spared:
                sign = _conflict(x, corner, t, p, axes)
                if sign == 0 or dug == len(cavity):
                    return _DOUBT, 0
                # Here and below, an entry is always written, and kept only if its count moves on.
                # That spares branches which the processor could not predict.
                seen[t], cavity[u32(dug)] = spared + (sign > 0), t
                dug += sign > 0
            walls[u32(faces)] = 4 * s + k
            faces += seen[t] == spared
    return dug, faces


@inner
def _fill(corner: Array, across: Array, walls: Array, new: Array, p: int, axes: Axes) -> None:
    """Make the simplices `new`, each from p and one wall, and join them to the outside."""
    top = len(axes)
    for w in range(len(new)):
        s, k, t = i64(walls[w]) >> 2, walls[w] & 3, new[w]
        corner[t, 0], corner[t, 1], corner[t, 2] = _face(corner, s, k, axes)
        corner[t, top], beyond = p, across[s, k]
        across[t, top], across[beyond >> 2, beyond & 3] = beyond, 4 * t + top


@inner
def _stitch(
    corner: Array, across: Array, new: Array, rim: Array, table: Array, p: int, axes: Axes
) -> bool:
    """Join the new simplices to each other. Neighbours run along their shared ridge oppositely."""
    top, count = len(axes), 0
    for t in new:  # number the cavity's vertices from 0, to keep the table of ridges small
        for k in range(top):
            fresh = rim[corner[t, k], 0] != p
            rim[corner[t, k], 1] = count if fresh else rim[corner[t, k], 1]
            rim[corner[t, k], 0], count = p, count + fresh
    if count > _RIM:
        return False
    for t in new:
        for k in range(top):
            a, b = rim[corner[t, (k + 1) % top], 1], rim[corner[t, (k + 2) % top], 1]
            table[a, b if top == 3 else u32(k)] = 4 * t + k
    for t in new:
        for k in range(top):
            a, b = rim[corner[t, (k + 1) % top], 1], rim[corner[t, (k + 2) % top], 1]
            across[t, k] = table[b, a] if top == 3 else table[a, 1 - k]
    return True


@inner
def _begin(x: Array, corner: Array, across: Array, axes: Axes) -> bool:
    """One simplex from the first points, and after it a ghost on each of its faces."""
    top = len(axes)
    corner[0, 0], corner[0, 1], corner[0, 2], corner[0, 3] = 0, 1, 2, 3
    sign = _side(x, corner, 0, top, top, axes)
    if sign < 0:
        corner[0, 0], corner[0, 1] = 1, 0
    for k in range(top + 1):
        corner[k + 1, 1], corner[k + 1, 0], corner[k + 1, 2] = _face(corner, 0, k, axes)
        corner[k + 1, top], across[k + 1, top], across[0, k] = len(x), k, 4 * (k + 1) + top
    return sign != 0


@helper
def _insert_all(x: Array, corner: Array, free: Array, scratch: Scratch, axes: Axes) -> int:
    """Insert each point. Count the simplices that are left on the stack `free`, or give up."""
    across, seen, cavity, walls, rim, table = scratch
    # Counting references in the calls below would take as long as the work itself.
    x, corner, across, free = borrowed(x), borrowed(corner), borrowed(across), borrowed(free)
    seen, cavity, walls = borrowed(seen), borrowed(cavity), borrowed(walls)
    rim, table = borrowed(rim), borrowed(table)
    spare, last = len(free) - len(axes) - 2, 0
    ghosts = free[spare:-1]
    if not (
        _begin(x, corner, across, axes) and _stitch(corner, across, ghosts, rim, table, 1, axes)
    ):
        return _DOUBT
    for p in range(len(axes) + 1, len(x)):
        start = _locate(x, corner, across, last, p, axes)
        if start == _DOUBT:
            return _DOUBT
        cavity[0] = start
        dug, faces = _dig(x, corner, across, seen, cavity, walls, p, axes)
        if dug == _DOUBT or faces > spare:
            return _DOUBT
        spare -= faces
        new = free[spare : spare + faces]
        _fill(corner, across, walls, new, p, axes)
        if not _stitch(corner, across, new, rim, table, p, axes):
            return _DOUBT
        last = i64(new[0])
        for k in range(dug):
            free[spare + k] = cavity[k]
        spare += dug
    return spare


@helper
def _triangulate(x: Array, axes: Axes) -> Array:
    """The simplices, ghosts included. None at all if a sign was in doubt or the room ran out."""
    room = (3 if len(axes) == 2 else 10) * len(x) + 8 * _RIM
    corner, across, seen = np.empty((room, 4), u32), np.empty((room, 4), u32), np.zeros(room, u32)
    cavity, walls = np.empty(8 * _RIM, u32), np.empty(32 * _RIM + 1, u32)
    rim, table = np.zeros((len(x) + 1, 2), u32), np.empty((_RIM, _RIM), u32)
    free = np.empty(room, u32)  # a stack of unused simplices
    for s in range(room):
        free[s] = room - 1 - s
    spare = _insert_all(x, corner, free, (across, seen, cavity, walls, rim, table), axes)
    if spare == _DOUBT:
        return corner[:0]
    unused = np.zeros(room, u32)
    for s in free[:spare]:
        unused[s] = 1
    kept = 0
    for s in range(room):
        for k in range(4):
            corner[kept, k] = corner[s, k]
        kept += not unused[s]
    return corner[:kept]


@helper
def _insertion_order(x: Array, axes: Axes) -> Array:
    """Rounds of growing size, each along a Z-curve: short walks, and small cavities."""
    keys = np.zeros(len(x), np.int64)
    for axis in range(len(axes)):
        low, high = extent(x, axis)
        span = high - low + 1e-300
        for i in range(len(x)):
            cell = int(255 * (x[i, axis] - low) / span)
            for bit in range(8):
                keys[i] |= (cell >> bit & 1) << (bit * len(axes) + axis)
    for i in range(len(x)):
        # The round goes in the top bits: one point in 512 comes first, then one in 64, and so on.
        keys[i] |= ((i % 8 > 0) + (i % 64 > 0) + (i % 512 > 0)) << 32
    return np.argsort(keys)


@outer
def edges(corner: Array, order: Array, axes: Axes) -> tuple[Array, Array, Array]:
    """Each edge in both directions, as rows of links, and who is joined to the ghost."""
    size, width = len(order), len(axes) + 1
    ends = np.zeros(size + 2, u32)
    for s in range(len(corner)):
        for k in range(width):
            ends[corner[s, k] + 1] += 1
    for v in range(1, len(ends)):
        ends[v] += ends[v - 1]
    around = np.empty(width * len(corner), u32)
    for s in range(len(corner)):  # bucket the simplices by vertex
        for k in range(width):
            around[ends[corner[s, k]]] = 4 * s + k
            ends[corner[s, k]] += 1
    room = len(axes) * len(around) // ROW + size + 1
    own, mate = np.empty(room, np.int32), np.empty(room * ROW, np.int32)
    on_hull, met, rows = np.zeros(size, np.bool_), np.empty(size + 1, np.int32), 0
    met[:] = -1
    for v in range(size):
        count = rows * ROW
        for j in range(ends[v - 1] if v else 0, ends[v]):
            s, at = around[u32(j)] >> 2, around[u32(j)] & 3
            for k in range(width - 1):  # the other corners
                mate[u32(count)] = w = corner[u32(s), u32(k + (k >= at))]
                count += (met[w] != v) & (w != size)
                met[w] = v
        on_hull[order[v]] = met[size] == v
        while rows * ROW < count:
            for e in range(rows * ROW, (rows + 1) * ROW):
                mate[u32(e)] = order[u32(mate[u32(e)] if e < count else v)]
            own[rows], rows = order[v], rows + 1
    return own[:rows], mate[: rows * ROW].reshape(rows, ROW), on_hull


@outer
def delaunay(position: Array, axes: Axes) -> tuple[Array, Array, Array]:
    """The edges and the hull, with no edges if the kernel gave up."""
    largest = 0.0
    for axis in range(len(axes)):
        low, high = extent(position, axis)
        largest = max(largest, -low, high)
    scale = 2.0 ** -np.ceil(np.log2(largest + 1e-300))  # a power of 2 is exact
    order, x = _insertion_order(position, axes), np.empty(position.shape)
    for i in range(len(x)):
        for axis in range(len(axes)):
            x[i, axis] = position[order[i], axis] * scale
    return edges(_triangulate(x, axes), order, axes)
