"""Each model as one hand-written numba loop: about the most that one core can do.

The inner loops have no branches, so that they use the processor's vector instructions.
The package never writes an equation twice. These are only peers, and `bench_loops.py` checks that
they give the package's numbers.
"""

import numba
import numpy as np

from swarmlab.neighbours.search.mesh import delaunay

loop = numba.njit(error_model="numpy", fastmath=True)
FAR = 1e300


@loop
def _unit(x, y):
    length = np.sqrt(x * x + y * y)
    return (x / length, y / length) if length > 1e-12 else (0.0, 0.0)


@loop
def _nearest(x, y, angle, short, squares, least):
    """Fill in the squared distances in a zone, and each animal's few smallest, in order."""
    cosine = np.cos(np.radians(angle / 2)) - 1e-12
    least[:], rest = FAR, np.empty(len(x))
    for j in range(len(x)):
        for i in range(len(x)):
            dx, dy = x[j] - x[i], y[j] - y[i]
            square = dx * dx + dy * dy
            inside = (dx * abs(dx) >= square * cosine * abs(cosine)) | (square <= short**2)
            squares[j, i] = rest[i] = square if inside & (i != j) else 2 * FAR
        for k in range(len(least)):
            for i in range(len(x)):
                least[k, i], rest[i] = min(least[k, i], rest[i]), max(least[k, i], rest[i])


@loop
def cristiani(start, steps, dt, spacing, count, cohesion_angle, repulsion_angle, short, fastest):
    x, y, size = start[:, 0].copy(), start[:, 1].copy(), len(start)
    pulls, pushes = np.empty((size, size)), np.empty((size, size))
    pulling, pushing = np.empty((count, size)), np.empty((count, size))
    for _ in range(steps):
        _nearest(x, y, cohesion_angle, 0.0, pulls, pulling)
        _nearest(x, y, repulsion_angle, short, pushes, pushing)
        vx, vy = np.zeros(size), np.zeros(size)
        for j in range(size):
            for i in range(size):
                push = spacing**2 / pushes[j, i] if pushes[j, i] <= pushing[-1, i] else 0.0
                weight = (pulls[j, i] <= pulling[-1, i]) - push
                vx[i] += weight * (x[j] - x[i])
                vy[i] += weight * (y[j] - y[i])
        for i in range(size):
            scale = dt * fastest / max(np.sqrt(vx[i] ** 2 + vy[i] ** 2), fastest)
            x[i], y[i] = x[i] + scale * vx[i], y[i] + scale * vy[i]
    return np.column_stack((x, y))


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
