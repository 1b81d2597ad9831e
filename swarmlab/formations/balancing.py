"""Rescaling a matrix's variables, so that rounding moves its eigenvalues as little as it can."""

import numpy as np
import scipy.linalg


def balanced(matrix: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """D⁻¹ A D for the diagonal D that makes it smallest, for an irreducible A, and D⁻¹ `vectors`.

    The eigenvalues are the same. A chain that is coupled ten times as strongly to the front as to
    the back becomes symmetric, though its D spans a hundred powers of ten. LAPACK's own balancing
    misses this, since each row is already as large as its column. The sum of the squared entries
    is convex in log D, so Newton's method finds its minimum.
    """
    size = len(matrix)
    rows, columns = np.nonzero(matrix - np.diag(np.diag(matrix)))
    squares = (matrix[rows, columns] / abs(matrix).max()) ** 2

    def scaled(logs: np.ndarray) -> np.ndarray:
        return squares * np.exp(np.minimum(2 * (logs[columns] - logs[rows]), 600))

    logs = np.zeros(size)
    for _ in range(100):
        weights = np.zeros((size, size))
        weights[rows, columns] = scaled(logs)
        outgoing, incoming = weights.sum(axis=1), weights.sum(axis=0)
        # The Hessian is a graph Laplacian, which a common factor in D leaves singular.
        hessian = np.diag((outgoing + incoming) * (1 + 1e-12) + 1e-300) - weights - weights.T
        step = scipy.linalg.lu_solve(scipy.linalg.lu_factor(hessian), outgoing - incoming) / 2
        while scaled(logs + step).sum() > outgoing.sum() and np.ptp(step) > 1e-2:
            step /= 2
        if not np.ptp(step) > 1e-2:
            break
        logs += step
    if np.ptp(logs) < np.log(100):  # too mild to matter
        return matrix, vectors
    result = matrix.copy()
    result[rows, columns] *= np.exp(logs[columns] - logs[rows])
    return result, vectors * np.exp(logs.min() - logs)[:, None]
