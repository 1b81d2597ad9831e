"""The eigenvalues, modes and transient growth of a Jacobian that may be defective."""

import graphlib
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment, minimize_scalar
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import svds

from swarmlab.formations.balancing import balanced


class Neutral(NamedTuple):
    """The modes that symmetries make neutral.

    Attributes:
        modes: an orthonormal basis for them, in columns.
        frequency: the rate at which the frame turns. Their eigenvalues are 0, or ±i times this.
        tolerance: the size below which an entry of `modes` counts as zero.
    """

    modes: np.ndarray
    frequency: float
    tolerance: float


class Spectrum(NamedTuple):
    """A Jacobian's eigenvalues, the least stable first. A real part within its error is 0.

    Attributes:
        by_symmetry: whether each belongs to a symmetry.
        block: the place, among the `blocks`, of the one that each came from.
        rate: the typical rate in that block.
        symmetric_modes: those of `Neutral`.
    """

    values: np.ndarray
    by_symmetry: np.ndarray
    block: np.ndarray
    rate: np.ndarray
    symmetric_modes: np.ndarray

    @property
    def others(self) -> np.ndarray:
        """The eigenvalues that belong to no symmetry."""
        return self.values[~self.by_symmetry]

    @property
    def growth_rate(self) -> float:
        """The largest real part among the `others`, or minus infinity if there are none."""
        return float(self.others.real.max(initial=-np.inf))


def blocks(jacobian: np.ndarray) -> list[np.ndarray]:
    """The strongly connected sets of variables, each after all those that it depends on."""
    labels = connected_components(csr_array(jacobian != 0), connection="strong")[1]
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    needs = {
        label: set(labels[jacobian[own].any(axis=0)].tolist()) - {label}
        for label, own in enumerate(members)
    }
    return [members[label] for label in graphlib.TopologicalSorter(needs).static_order()]


def eigenvalues(
    jacobian: np.ndarray,
    rates: np.ndarray,
    error: float,
    neutral: Neutral | None = None,
    checked: bool = True,
) -> Spectrum:
    """All eigenvalues. `checked` refuses any that rounding would move.

    Each row has a typical size, among the `rates`, and is known to within the share `error` of it.

    A chain repeats one block, so its Jacobian is defective and a dense solver scatters each
    eigenvalue over a circle. Solving the diagonal blocks one at a time avoids that.

    The `neutral` modes are divided out of each block before it is solved. So they are never told
    from the others by their size, and a slow real mode is never taken for one of them.
    """
    modes, frequency, tolerance = neutral or (np.zeros((len(jacobian), 0)), 0.0, 0.0)
    found, every_mode = [], modes
    for number, indices in enumerate(blocks(jacobian)):
        # Modes that moved no earlier block stay within this one. The rest are left to later ones.
        inside, sizes, rows = np.linalg.svd(modes[indices])
        count = np.count_nonzero(sizes > tolerance)
        inside, modes = inside[:, :count], modes @ rows[count:].T
        block = jacobian[np.ix_(indices, indices)]
        large = len(block) > 8  # a smaller block cannot be lopsided enough to matter
        if large:
            block, inside = balanced(block, inside)
        scale = abs(block).sum(axis=1).max()
        if count:  # in a basis that starts with those modes, the block is triangular again
            basis = np.linalg.qr(inside, mode="complete")[0]
            block = basis.T @ block @ basis
        own = _on_the_axis(np.linalg.eigvals(block[:count, :count]), frequency)
        rate = rates[indices].max()
        others = _of_block(block[count:, count:], error * rate, scale)
        if large and checked and len(others):
            _check_rounding(block[count:, count:], others, error * rate)
        others.real[abs(others.real) <= (1e-10 + error) * rate] = 0
        found += [(value, True, number, rate) for value in own]
        found += [(value, False, number, rate) for value in others]
    columns = values, *_ = list(map(np.array, zip(*found, strict=True)))
    order = np.lexsort((-values.imag, -values.real))
    values, by_symmetry, places, typical = (column[order] for column in columns)
    return Spectrum(values, by_symmetry, places, typical, every_mode)


def _on_the_axis(values: np.ndarray, frequency: float) -> np.ndarray:
    """The symmetries' eigenvalues, without the rounding that splits those that are defective."""
    turns = np.round(values.imag / frequency) if frequency else np.zeros(len(values))
    return 1j * frequency * turns + 0.0


def _check_rounding(block: np.ndarray, values: np.ndarray, error: float) -> None:
    """Refuse eigenvalues whose real parts move visibly under a change a little above rounding."""
    scale = abs(block).max()
    noise = np.random.default_rng(0).normal(size=block.shape) * 1e-14 * scale
    perturbed = _of_block(block + noise, error, abs(block).sum(axis=1).max())
    moved = abs(np.sort(perturbed.real) - np.sort(values.real)).max()
    if moved > 1e-3 * scale:
        raise ValueError(
            f"The eigenvalues cannot be trusted: rounding alone moves them by {moved:.2g}, as when "
            "a long group is coupled far more strongly one way than the other. Use a smaller "
            "group, or lyapunov."
        )


def _of_block(block: np.ndarray, error: float, scale: float) -> np.ndarray:
    values = np.linalg.eigvals(block).astype(complex)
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
