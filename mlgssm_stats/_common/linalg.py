"""Matrix routines. Most take stacks of matrices, and do not depend on the variables' units."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_solve, solve_continuous_lyapunov, solve_discrete_lyapunov
from scipy.linalg.lapack import dpstrf

TINY = 1e-300  # added to a divisor, or taken as its least value, so that 0 / 0 gives 0
EXPLAINED = 1e-9  # of a column's length: what is left of one that other columns explain
_SINGULAR = 1e-13  # smaller eigenvalues of a correlation matrix are rounding error
_RIDGE = 1e-10  # added to eigenvalues: far below real information, far above rounding error
_DEPENDENT = 1e-10  # a relative singular value at which a regression drops a direction
_LARGEST_DIRECT_NULL_SPACE = 200  # columns
_NEARLY_DEPENDENT = 1e-6  # a column's residual sum of squares on the others, relative
_REFINEMENTS = 3
_LARGEST_DIRECT_LYAPUNOV = 8  # states; the direct solve costs their sixth power


def tr(a: np.ndarray) -> np.ndarray:
    """Return the transpose (not the trace) of each matrix in a stack."""
    return a.swapaxes(-1, -2)


def symmetric(a: np.ndarray) -> np.ndarray:
    return (a + tr(a)) / 2


def diagonal(a: np.ndarray) -> np.ndarray:
    return a.diagonal(0, -2, -1)


def diagonal_matrix(values: np.ndarray) -> np.ndarray:
    size = values.shape[-1]
    matrix = np.zeros((*values.shape[:-1], size * size), dtype=values.dtype)
    matrix[..., :: size + 1] = values
    return matrix.reshape(*values.shape, size)


def times(a: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Multiply each matrix in a stack by the matching vector."""
    return (a @ x[..., None])[..., 0]


def outer(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., :, None] * b[..., None, :]


def side_by_side(*parts: np.ndarray) -> np.ndarray:
    """Join stacks of matrices along their columns, broadcasting their other axes."""
    shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return np.concatenate([np.broadcast_to(x, (*shape, x.shape[-1])) for x in parts], axis=-1)


def block_diagonal(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the matrices with the diagonal blocks a and b, which are square and broadcast."""
    n, size = a.shape[-1], a.shape[-1] + b.shape[-1]
    both = np.zeros((*np.broadcast_shapes(a.shape[:-2], b.shape[:-2]), size, size))
    both[..., :n, :n], both[..., n:, n:] = a, b
    return both


def variance_along(loading: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """Return the variance of each row of ``loading`` times a vector with covariance ``cov``."""
    return (loading @ cov * loading).sum(axis=-1)


def kron(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the Kronecker products of two stacks of square matrices."""
    product = a[..., :, None, :, None] * b[..., None, :, None, :]
    size = a.shape[-1] * b.shape[-1]
    return product.reshape(*product.shape[:-4], size, size)


def scaled_eigh(a: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Scale a matrix to a unit diagonal; return its eigenvalues, eigenvectors and the scale."""
    scale = np.sqrt(np.abs(diagonal(a)))
    scale = np.where(scale > TINY**0.5, scale, 1.0)
    scaled = a / outer(scale, scale)
    if a.shape[-1] == 1:
        return scaled[..., 0], np.ones(a.shape), scale
    values, vectors = np.linalg.eigh(scaled)
    return values, vectors, scale


def psd_inverse(a: np.ndarray) -> np.ndarray:
    """Return a generalised inverse of a positive semidefinite matrix."""
    values, vectors, scale = scaled_eigh(a)
    vectors = vectors / scale[..., None]
    inverse = np.where(values > _SINGULAR, 1 / np.maximum(values, _SINGULAR), 0)
    return vectors * inverse[..., None, :] @ tr(vectors)


def psd_factor(a: np.ndarray) -> np.ndarray:
    """Return a square root R of a covariance matrix, such that R R' equals that matrix.

    Negative eigenvalues are taken as zero. A variable without variance has a row of zeros.
    """
    values, vectors, scale = scaled_eigh(a)
    scale = np.where(diagonal(a) > TINY, scale, 0)
    return scale[..., None] * vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def symmetric_root(a: np.ndarray) -> np.ndarray:
    """Return a square root of a covariance matrix that varies continuously with that matrix."""
    return psd_factor(a) @ tr(scaled_eigh(a)[1])  # cancels the signs and order of eigenvectors


def nearest_psd(a: np.ndarray) -> np.ndarray:
    """Return the symmetric part of a matrix, with its negative eigenvalues raised to zero."""
    factor = psd_factor(symmetric(a))
    return factor @ tr(factor)


def whitener(information: np.ndarray, ridge: float = _RIDGE) -> np.ndarray:
    """Return a matrix W with W' information W = I, up to a small ridge that keeps W finite."""
    values, vectors, scale = scaled_eigh(information)
    root = vectors / np.sqrt(np.maximum(values, 0) + ridge)[..., None, :]
    return root @ tr(vectors) / scale[..., None]


def floor_covariance(cov: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Return the nearest covariance that is at least diag(floor), in that matrix's metric."""
    excess = cov - np.diag(floor)
    is_above = scaled_eigh(excess)[0][..., :1, None] >= 0
    if is_above.all():
        return cov
    unit = np.sqrt(outer(floor, floor))
    values, vectors = np.linalg.eigh(excess / unit)
    raised = symmetric(cov - vectors * np.minimum(values, 0)[..., None, :] @ tr(vectors) * unit)
    return np.where(is_above, cov, raised)


def solve(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Solve a stack of linear systems, with NaN instead of an error for a singular matrix."""
    try:
        return np.linalg.solve(a, b)
    except np.linalg.LinAlgError:  # NaN gives such a step no likelihood, so it is rejected
        singular = (np.linalg.slogdet(a)[0] == 0)[..., None, None]
        return np.where(
            singular, np.nan, np.linalg.solve(np.where(singular, np.eye(a.shape[-1]), a), b)
        )


def least_squares(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the least-squares coefficients of ``y`` on ``x``, which may be collinear."""
    norms = np.linalg.norm(x, axis=0) + TINY
    return (np.linalg.lstsq(x / norms, y, rcond=_DEPENDENT)[0].T / norms).T


def column_norms(columns: np.ndarray) -> np.ndarray:
    """Return the Euclidean norm of each column, even where the squares would overflow."""
    largest = np.abs(columns).max(axis=0, initial=0)
    unit = columns / np.where(largest > 0, largest, 1)
    return largest * np.sqrt(np.einsum("ij,ij->j", unit, unit))


def identity_rows(flags: np.ndarray) -> np.ndarray:
    """Return the rows of the identity matrix that a boolean mask selects."""
    return (np.flatnonzero(flags)[:, None] == np.arange(len(flags))).astype(float)


def null_space(matrix: np.ndarray, zero: float) -> np.ndarray:
    """Return an orthonormal basis of the null space: singular values up to ``zero``."""
    if not matrix.size:
        return np.eye(matrix.shape[1])
    if len(matrix) >= matrix.shape[1] > _LARGEST_DIRECT_NULL_SPACE:
        weak = _weak_directions(matrix)
        return weak @ _null_space_by_svd(matrix @ weak, zero) if weak.size else weak
    return _null_space_by_svd(matrix, zero)


def _weak_directions(matrix: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis that spans a matrix's null space and nearly null vectors.

    The Gram matrix shows which columns the others nearly explain, at a tenth of the cost of an SVD.
    Iterative refinement of their regression on the others recovers the digits that it loses.
    """
    gram = matrix.T @ matrix
    factor, order, rank, _ = dpstrf(gram, _NEARLY_DEPENDENT * gram.diagonal().max())
    strong, weak = np.split(order - 1, [rank])
    directions = np.zeros((len(gram), len(weak)))
    directions[weak] = np.eye(len(weak))
    for _ in range(_REFINEMENTS if rank and len(weak) else 0):
        explained = (matrix.T @ (matrix @ directions))[strong]
        directions[strong] -= cho_solve((factor[:rank, :rank], False), explained)
    return np.linalg.qr(directions)[0]


def _null_space_by_svd(matrix: np.ndarray, zero: float) -> np.ndarray:
    _, values, vectors = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    return vectors[np.count_nonzero(values > zero) :].T


def inverse_less_identity(a: np.ndarray) -> np.ndarray:
    """Return (a - I)^-1 for each matrix ``a`` in a stack, with NaN where it does not exist."""
    identity = np.eye(a.shape[-1])
    try:
        return np.linalg.inv(a - identity)
    except np.linalg.LinAlgError:
        return solve(a - identity, np.broadcast_to(identity, a.shape))


def qr_triangle(rows: np.ndarray) -> np.ndarray:
    """Return the upper triangular R of a QR decomposition, which has the input's Gram matrix."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def square_factor(rows: np.ndarray) -> np.ndarray:
    """Return ``qr_triangle`` of the rows as a square matrix, even if they are few or none."""
    width = rows.shape[1]
    return qr_triangle(np.vstack([rows, np.zeros((width, width))]))


def spectral_radius(a: np.ndarray) -> np.ndarray:
    return np.abs(np.linalg.eigvals(a)).max(axis=-1)


def lyapunov(a: np.ndarray, q: np.ndarray, continuous: bool = False) -> np.ndarray:
    """Solve the Lyapunov equation X = a X a' + q, or its continuous form a X + X a' + q = 0.

    ``q`` may have more leading axes than ``a``.
    """
    n, has_more = a.shape[-1], q.ndim > a.ndim
    a = a.reshape(-1, n, n)
    if n > _LARGEST_DIRECT_LYAPUNOV and not has_more:
        each = [_one_lyapunov(*one, continuous) for one in zip(a, q.reshape(a.shape), strict=True)]
        return symmetric(np.reshape(each, q.shape))
    identity = np.broadcast_to(np.eye(n), a.shape)
    operator = -kron(a, identity) - kron(identity, a) if continuous else np.eye(n * n) - kron(a, a)
    columns = q.reshape(-1, len(a), n * n).transpose(1, 2, 0)
    return symmetric(solve(operator, columns).transpose(2, 0, 1).reshape(q.shape))


def _one_lyapunov(a: np.ndarray, q: np.ndarray, continuous: bool) -> np.ndarray:
    if not (np.isfinite(a).all() and np.isfinite(q).all()):
        return np.full(q.shape, np.nan)
    return solve_continuous_lyapunov(a, -q) if continuous else solve_discrete_lyapunov(a, q)


def stacked_jacobian(
    function: Callable[[np.ndarray], np.ndarray], steps: np.ndarray, at_a_time: int = 32
) -> np.ndarray:
    """Return the Jacobian at zero by central differences, evaluating many points in each call."""
    moves = np.diag(steps)
    parts = (moves[first : first + at_a_time] for first in range(0, len(moves), at_a_time))
    columns = [np.subtract(*function(np.array([part, -part]))) / 2 for part in parts]
    return np.concatenate(columns).T / steps


def jacobian(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """Return a function's Jacobian by central differences, with shape (..., outputs, inputs)."""
    columns = [(function(x + step) - function(x - step)) / 2 for step in np.diag(steps)]
    return np.moveaxis(np.array(columns), 0, -1) / steps


class BlockDiagonal:
    """A block-diagonal matrix whose square blocks may differ in size.

    ``blocks`` is (..., groups, m, m), and is zero outside the rows and columns flagged ``in_use``.
    """

    def __init__(self, blocks: np.ndarray, in_use: np.ndarray) -> None:
        self.blocks = blocks
        self.in_use = in_use
        self._padded = np.maximum(np.cumsum(in_use) - 1, 0).reshape(in_use.shape)
        self._compact = np.flatnonzero(in_use)

    def times(self, x: np.ndarray, transposed: bool = False) -> np.ndarray:
        blocks = tr(self.blocks) if transposed else self.blocks
        product = blocks @ x.take(self._padded, axis=-1)[..., None]
        return product.reshape(*product.shape[:-3], -1).take(self._compact, axis=-1)
