"""Algebra on matrices over all the parameters, which may be thousands.

Clusters whose memberships are certain leave blocks of zeros there. The other blocks are shared
among the package's threads. Unlike BLAS's threads, their number does not affect the rounding.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from .._data.workers import in_threads

_TILE = 256  # rows and columns; BLAS is near its full speed on so many
_LARGEST_BY_EIGENVALUES = 500  # rows
_WEAK = 0.05  # a pivot that is left to the eigenvalues


def product(a: np.ndarray, b: np.ndarray | None = None) -> np.ndarray:
    """Return ``a @ b``, or ``a @ a.T`` without ``b``, skipping the tiles that are zero."""
    other = a.T if b is None else b
    rows, inner, columns = (
        [slice(first, first + _TILE) for first in range(0, size, _TILE)]
        for size in (*a.shape, other.shape[1])
    )
    in_a = [{k for k, part in enumerate(inner) if a[row, part].any()} for row in rows]
    found = np.zeros((len(a), other.shape[1]))

    def fill(j: int) -> None:
        in_other = {k for k, part in enumerate(inner) if other[part, columns[j]].any()}
        for i in range(j if b is None else 0, len(rows)):
            tile = found[rows[i], columns[j]]
            for k in sorted(in_a[i] & in_other):
                tile += a[rows[i], inner[k]] @ other[inner[k], columns[j]]
            if b is None and i > j:
                found[columns[j], rows[i]] = tile.T

    in_threads(fill, range(len(columns)), found.size)
    return found


def conjugate_axes(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return values d and unit columns V such that V' M V = diag(d), for a symmetric matrix M.

    The diagonal of M should be about 1. Values far below 1 are its eigenvalues, or nearly so. Each
    column lies within one block of M.
    """
    values, vectors = np.zeros(len(matrix)), np.zeros(matrix.shape)
    count, block = connected_components(matrix != 0, directed=False)

    def fill(number: int) -> None:
        at = np.flatnonzero(block == number)
        axes = np.linalg.eigh if len(at) <= _LARGEST_BY_EIGENVALUES else _by_cholesky
        values[at], vectors[np.ix_(at, at)] = axes(matrix[np.ix_(at, at)])

    in_threads(fill, range(count), matrix.size)
    return values, vectors


def _by_cholesky(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Diagonalise a large symmetric matrix by pivoted Cholesky, and the rest by eigenvalues."""
    # Eigenvalues of the whole matrix would cost ten times as much.
    factor, order, rank, _ = lapack.dpstrf(matrix, _WEAK)
    if not rank:
        return np.linalg.eigh(matrix)
    strong, weak = np.split(order - 1, [rank])
    root = lapack.dtrtri(np.triu(factor[:rank, :rank]))[0]
    lengths = np.linalg.norm(root, axis=0)
    vectors = np.zeros(matrix.shape)
    vectors[strong, :rank] = root / lengths
    vectors[strong, rank:] = -root @ (root.T @ matrix[np.ix_(strong, weak)])
    vectors[weak, rank:] = np.eye(len(weak))
    rest = np.linalg.qr(vectors[:, rank:])[0]
    values, eigenvectors = np.linalg.eigh(rest.T @ matrix @ rest)
    vectors[:, rank:] = rest @ eigenvectors
    return np.append(1 / lengths**2, values), vectors
