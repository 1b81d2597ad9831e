"""The eigenvalues, modes and transient growth of a Jacobian that may be defective."""

import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment, minimize_scalar
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import svds

from swarmlab.formations.balancing import balanced


def blocks(jacobian: np.ndarray) -> list[np.ndarray]:
    """The strongly connected sets of variables. The matrix is block triangular over them."""
    labels = connected_components(csr_array(jacobian != 0), connection="strong")[1]
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def eigenvalues(jacobian: np.ndarray, error: float) -> tuple[np.ndarray, float]:
    """All eigenvalues, the least stable first, for entries known to within `error`.

    A chain repeats one block, so its Jacobian is defective and a dense solver scatters each
    eigenvalue over a circle. Solving the diagonal blocks one at a time avoids that.

    The second result is 0 or, if rounding moves the real parts visibly, by how much.
    """
    parts, uncertainty = [], 0.0
    for indices in blocks(jacobian):
        block = jacobian[np.ix_(indices, indices)]
        large = len(block) > 8  # a smaller block cannot be lopsided enough to matter
        block = balanced(block) if large else block
        parts.append(_of_block(block, error))
        if large:
            uncertainty = max(uncertainty, _sensitivity(block, parts[-1], error))
    values = np.concatenate(parts)
    return values[np.lexsort((-values.imag, -values.real))], uncertainty


def _sensitivity(block: np.ndarray, values: np.ndarray, error: float) -> float:
    """How far a perturbation a little above rounding moves the real parts, if that is visible."""
    scale = abs(block).max()
    noise = np.random.default_rng(0).normal(size=block.shape) * 1e-14 * scale
    moved = abs(np.sort(_of_block(block + noise, error).real) - np.sort(values.real)).max()
    return float(moved) if moved > 1e-3 * scale else 0.0


def _of_block(block: np.ndarray, error: float) -> np.ndarray:
    values = np.linalg.eigvals(block).astype(complex)
    scale = np.abs(block).sum(axis=1).max()
    if scale == 0:
        return values
    # An error e splits a k-fold defective zero by as much as e^(1/k), but leaves the sums of the
    # fragments' powers near e. The largest such cluster about zero is put back there.
    small = np.argsort(abs(values))[: np.count_nonzero(abs(values) < 1e-2 * scale)]
    sums = np.cumsum((values[small, None] / scale) ** np.arange(1, 5), axis=0)
    clusters = np.flatnonzero((abs(sums) <= 1e-13 * len(block) + error / scale).all(axis=1))
    if clusters.size:
        values[small[: clusters[-1] + 1]] = 0
    return values


def modes(jacobian: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A unit eigenvector for each of `values`, in columns."""
    basis = np.zeros(jacobian.shape, complex)
    forms = []
    for block in blocks(jacobian):
        square = np.ix_(block, block)
        form, basis[square] = scipy.linalg.schur(jacobian[square], output="complex")
        forms.append((square, form))
    # In this basis the matrix is exactly triangular up to a permutation, which LAPACK finds.
    triangular = csr_array(basis).conj().T @ jacobian @ csr_array(basis)
    for square, form in forms:
        triangular[square] = np.triu(form)
    found, vectors = np.linalg.eig(triangular)
    order = linear_sum_assignment(abs(values[:, None] - found))[1]
    vectors = csr_array(basis) @ vectors[:, order]
    # Where only balancing found the eigenvalue, one step of inverse iteration finds its vector.
    scale = abs(jacobian).max()
    if (missed := np.flatnonzero(abs(values - found[order]) > 1e-6 * scale)).size:
        form, basis = scipy.linalg.schur(jacobian, output="complex")
        start = np.random.default_rng(0).normal(size=len(form))
        for k in missed:
            shifted = form - (values[k] + 1e-14 * scale) * np.eye(len(form))
            vector = basis @ scipy.linalg.solve_triangular(shifted, start)
            if np.isfinite(length := scipy.linalg.norm(vector, check_finite=False)):
                vectors[:, k] = vector / length
    return vectors


def largest_growth(jacobian: np.ndarray, values: np.ndarray) -> float:
    """The largest ‖exp(Jt)‖₂ over t ≥ 0, or infinity if it still grows when all has decayed."""
    if not jacobian.any():
        return 1.0
    time = 0.25 / np.abs(jacobian).sum(axis=1).max()
    decays = -values.real[values.real < 0]
    # A disturbance takes time to travel down a chain, in proportion to the eigenvalue's repeats.
    repeats = np.count_nonzero(decays < 1.001 * decays.min(initial=np.inf))
    horizon = (40 + 4 * repeats) / decays.min() if decays.size else 4000 * time
    stride, flow = scipy.linalg.expm(jacobian * time / 8), scipy.linalg.expm(jacobian * time)
    seen = {0.0: 1.0, time: _norm(flow)}
    while time < horizon:  # eight samples for each doubling of time
        for k in range(1, 9):
            flow = flow @ stride
            flow[abs(flow) < 1e-100] = 0  # subnormal numbers are slow
            seen[time * (1 + k / 8)] = _norm(flow)
        time, stride = 2 * time, stride @ stride
        stride[abs(stride) < 1e-100] = 0
    norms = np.array(list(seen.values()))
    if not norms[-1] < 1.5 * norms[:-8].max():
        return np.inf
    peak = max(seen, key=lambda t: seen[t])
    best = minimize_scalar(
        lambda t: -_norm(scipy.linalg.expm(jacobian * t)),
        bounds=(peak * 7 / 8, peak * 9 / 8),
        options={"xatol": 1e-3 * peak},
    )
    return float(max(norms.max(), -best.fun))


def _norm(matrix: np.ndarray) -> float:
    largest = np.abs(matrix).max()
    if largest == 0 or not np.isfinite(largest):
        return float(largest)
    if len(matrix) <= 100:
        return float(np.linalg.norm(matrix, 2))
    (value,) = svds(matrix / largest, 1, tol=1e-6, return_singular_vectors=False, rng=0)
    return float(largest * value)
