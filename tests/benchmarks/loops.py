"""Each model as one hand-written numba loop: about the most that one core can do.

Loops over all pairs have no branches, so that they use the processor's vector instructions.
The package never writes an equation twice. These are only peers, and `bench_loops.py` checks that
they give the package's numbers.
"""

import numba
import numpy as np

from swarmlab.neighbours.search.mesh import delaunay

loop = numba.njit(error_model="numpy", fastmath=True)


@loop
def _unit(x, y):
    length = np.sqrt(x * x + y * y)
    return (x / length, y / length) if length > 1e-12 else (0.0, 0.0)


@loop
def cristiani(start, steps, dt, spacing, count, cohesion_angle, repulsion_angle, short, fastest):
    """Each animal's mates stay sorted by distance, so a step mends only the few that swapped."""
    x, y, size = start[:, 0].copy(), start[:, 1].copy(), len(start)
    mates, squares = np.empty((size, size), np.uint32), np.empty(size)
    for i in range(size):
        mates[i] = np.arange(size)
    pulls, pushes = _signed_square(cohesion_angle), _signed_square(repulsion_angle)
    vx, vy = np.empty(size), np.empty(size)
    for _ in range(steps):
        for i in range(size):
            _sort(x, y, i, mates[i], squares)
            sx, sy, pulled, pushed = 0.0, 0.0, 0, 0
            for k in range(1, size):  # the nearest of all is the animal itself
                dx, dy, square = x[mates[i, k]] - x[i], y[mates[i, k]] - y[i], squares[k]
                along = dx * abs(dx)
                if pulled < count and along >= square * pulls:
                    sx, sy, pulled = sx + dx, sy + dy, pulled + 1
                if pushed < count and (along >= square * pushes or square <= short**2):
                    push = spacing**2 / square
                    sx, sy, pushed = sx - push * dx, sy - push * dy, pushed + 1
                if pulled == pushed == count:
                    break
            vx[i], vy[i] = sx, sy
        for i in range(size):
            scale = dt * fastest / max(np.sqrt(vx[i] ** 2 + vy[i] ** 2), fastest)
            x[i], y[i] = x[i] + scale * vx[i], y[i] + scale * vy[i]
    return np.column_stack((x, y))


@loop
def _signed_square(angle):
    """Of the cosine of half a cone."""
    cosine = np.cos(np.radians(angle / 2)) - 1e-12
    return cosine * abs(cosine)


@numba.njit(error_model="numpy", fastmath=True, inline="always")
def _sort(x, y, i, mates, squares):
    """An insertion sort by squared distance from animal i."""
    for k in range(len(mates)):
        j, place = mates[k], np.uint32(k)
        square = (x[j] - x[i]) ** 2 + (y[j] - y[i]) ** 2
        while place and squares[place - 1] > square:
            squares[place], mates[place] = squares[place - 1], mates[place - 1]
            place = np.uint32(place - 1)
        squares[place], mates[place] = square, j


@loop
def bernardi(start, heading, steps, dt, weights, radii):
    (x, y), (u, v) = start.T.copy(), heading.T.copy()
    near, middle, far = radii[0] ** 2, radii[1] ** 2, radii[2] ** 2
    for _ in range(steps):
        new_u, new_v = np.empty_like(u), np.empty_like(v)
        for i in range(len(x)):
            rx = ry = ax = ay = cx = cy = 0.0
            for j in range(len(x)):
                dx, dy = x[j] - x[i], y[j] - y[i]
                square = dx * dx + dy * dy
                repels = 1.0 * (square <= near)
                aligns = 1.0 * ((near < square) & (square <= middle))
                attracts = 1.0 * ((middle < square) & (square <= far))
                rx, ry = rx - repels * dx, ry - repels * dy
                ax, ay = ax + aligns * u[j], ay + aligns * v[j]
                cx, cy = cx + attracts * dx, cy + attracts * dy
            (rx, ry), (ax, ay), (cx, cy) = _unit(rx, ry), _unit(ax, ay), _unit(cx, cy)
            wx, wy = _unit(
                weights[0] * rx + weights[1] * ax + weights[2] * cx,
                weights[0] * ry + weights[1] * ay + weights[2] * cy,
            )
            new_u[i], new_v[i] = (wx, wy) if wx or wy else (u[i], v[i])
        u[:], v[:] = new_u, new_v
        x += dt * u
        y += dt * v
    return np.column_stack((x, y))


@loop
def boids(start, heading, steps, box, vision, separation, cohere, separate, match):
    """Every frame is kept, as `simulate` keeps them in a run of 100 steps."""
    frames = np.empty((steps + 1, 4, len(start)))
    frames[0, :2], frames[0, 2:] = start.T, heading.T
    for step in range(steps):
        x, y, u, v = frames[step, 0], frames[step, 1], frames[step, 2], frames[step, 3]
        after = frames[step + 1]
        for i in range(len(x)):
            sx, sy, count = -match * u[i], -match * v[i], -1.0  # since the loop includes the bird
            for j in range(len(x)):
                dx, dy = x[j] - x[i], y[j] - y[i]
                dx, dy = dx - box * np.rint(dx * (1 / box)), dy - box * np.rint(dy * (1 / box))
                square = dx * dx + dy * dy
                seen = 1.0 * (square <= vision**2)
                pull = cohere - separate * (square < separation**2)
                sx += seen * (pull * dx + match * u[j])
                sy += seen * (pull * dy + match * v[j])
                count += seen
            new_u, new_v = _unit(u[i] + sx / max(count, 1), v[i] + sy / max(count, 1))
            after[0, i], after[1, i] = (x[i] + new_u) % box, (y[i] + new_v) % box
            after[2, i], after[3, i] = new_u, new_v
    return frames[-1, :2].T


@loop
def vicsek(start, heading, steps, box, radius, speed, noise):
    """A cell list that keeps the birds in order of cell, so that mates lie together in memory."""
    size, across = len(start), int(box / radius)
    birds, placed = np.empty((5, size)), np.empty((5, size))  # x, y, u, v, and which bird it is
    birds[:2], birds[2:4], birds[4] = start.T, heading.T, np.arange(size)
    cell, starts = np.empty(size, np.uint32), np.empty(across**2 + 2, np.uint32)
    for _ in range(steps):
        starts[:] = 0
        for i in range(size):
            cell[i] = int(birds[0, i] * across / box) * across + int(birds[1, i] * across / box)
            starts[cell[i] + 2] += 1
        for c in range(1, len(starts)):
            starts[c] += starts[c - 1]
        for i in range(size):
            slot = starts[cell[i] + 1]
            starts[cell[i] + 1] += 1
            for k in range(5):
                placed[k, slot] = birds[k, i]
        _add_headings(placed, starts, across, box, radius, birds[2], birds[3])
        for i in range(size):
            u, v = _unit(birds[2, i], birds[3, i])
            turn = np.radians(noise) * (np.random.random() - 0.5)
            cosine, sine = np.cos(turn), np.sin(turn)
            birds[2, i], birds[3, i] = cosine * u - sine * v, sine * u + cosine * v
            for k in range(2):
                moved = placed[k, i] + speed * placed[2 + k, i]
                birds[k, i] = moved - box * np.floor(moved / box)
            birds[4, i] = placed[4, i]
    position = np.empty((size, 2))
    for i in range(size):
        position[int(birds[4, i])] = birds[0, i], birds[1, i]
    return position


@loop
def _add_headings(placed, starts, across, box, radius, sum_u, sum_v):
    """Each bird's sum over the nine cells about it, which are copied side by side to vectorise."""
    near = np.empty((4, 1024))
    for a in range(across):
        for b in range(across):
            count = 0
            for row in range(a - 1, a + 2):
                wrap_x = int(row < 0) - int(row >= across)
                for column in range(b - 1, b + 2, 3 if 0 < b < across - 1 else 1):
                    wrap_y = int(column < 0) - int(column >= across)
                    first = (row + wrap_x * across) * across + column + wrap_y * across
                    last = first + (3 if 0 < b < across - 1 else 1)  # adjacent, unless they wrap
                    for j in range(starts[first], starts[last]):
                        k, j = np.uint32(count), np.uint32(j)
                        near[0, k] = placed[0, j] - wrap_x * box
                        near[1, k] = placed[1, j] - wrap_y * box
                        near[2, k], near[3, k] = placed[2, j], placed[3, j]
                        count = min(count + 1, 1023)
            for i in range(starts[a * across + b], starts[a * across + b + 1]):
                x, y, su, sv = placed[0, i], placed[1, i], 0.0, 0.0
                for j in range(count):
                    seen = 1.0 * ((near[0, j] - x) ** 2 + (near[1, j] - y) ** 2 <= radius**2)
                    su, sv = su + seen * near[2, j], sv + seen * near[3, j]
                sum_u[i], sum_v[i] = su, sv


@loop
def pearce(x, v, steps, noise, edge):
    """In 3D, on the package's own triangulation."""
    x, v = x.copy(), v.copy()
    for _ in range(steps):
        own, mate, hull = delaunay(x, (0, 1, 2))
        along, inward, count = np.zeros_like(x), np.zeros_like(x), np.zeros(len(x))
        for row, i in enumerate(own):
            for j in mate[row]:
                if j != i:
                    for k in range(3):
                        along[i, k] += v[j, k]
                    if hull[i] and hull[j]:
                        gap = x[j, 0] - x[i, 0], x[j, 1] - x[i, 1], x[j, 2] - x[i, 2]
                        for k in range(3):
                            inward[i, k] += gap[k] / _length(gap)
                        count[i] += 1
        x += v
        random = np.random.standard_normal(x.shape)
        for i in range(len(x)):
            share = edge * hull[i]
            _mix(v[i], 1 - share, along[i], share / max(count[i], 1), inward[i])
            _mix(v[i], 1 - noise, v[i], noise / _length(random[i]), random[i])
            _mix(v[i], 1.0, v[i], 0.0, v[i])
    return x


@loop
def _length(a):
    return np.sqrt(a[0] ** 2 + a[1] ** 2 + a[2] ** 2)


@loop
def _mix(out, weight, direction, factor, vector):
    """`weight` along `direction`, plus `factor` times `vector`."""
    scale = weight / _length(direction)
    for k in range(3):
        out[k] = scale * direction[k] + factor * vector[k]
