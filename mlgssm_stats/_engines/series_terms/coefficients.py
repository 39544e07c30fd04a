"""A series' unknown coefficients: any diffuse states that a filter leaves, and its effects.

Given them, the series follows a plain state space model. Each coefficient's regressor is filtered
beside the data, and the innovations are regressed on the filtered regressors (de Jong, 1991).
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._common.linalg import diagonal, diagonal_matrix, solve, tr
from ..compile import run_loops


class Coefficients(NamedTuple):
    """The posterior of coefficients b, in which ``triangle`` b - ``target`` is standard normal.

    A row of the triangle is zero until some cell has settled a coefficient with a flat prior.
    """

    triangle: np.ndarray  # (..., q, q) upper
    target: np.ndarray  # (..., q)

    def at(self, periods: int | slice) -> Coefficients:
        """Select along the third axis, which counts the periods that have been seen."""
        return Coefficients(self.triangle[:, :, periods], self.target[:, :, periods])

    @property
    def is_settled(self) -> np.ndarray:
        return diagonal(self.triangle) != 0

    @property
    def pivots(self) -> np.ndarray:
        """The diagonal of the triangle, with 1 in the rows that are not settled."""
        return np.where(self.is_settled, diagonal(self.triangle), 1)

    def of(self, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the mean of ``loadings`` b, and two factors of its covariance.

        ``loadings`` is (..., m, q). The first factor is of the finite part. The second is of the
        diffuse part, and is zero unless a row needs a coefficient that is not settled.
        """
        settled, pivots = self.is_settled[..., None, :], self.pivots[..., None, :]
        solved = loadings + np.zeros(pivots.shape)
        for a in range(solved.shape[-1]):
            solved[..., a] /= pivots[..., a]
            solved[..., a + 1 :] -= solved[..., a, None] * self.triangle[..., None, a, a + 1 :]
        finite = solved * settled
        return (finite * self.target[..., None, :]).sum(axis=-1), finite, solved * ~settled

    def log_determinant(self, k_diffuse: int) -> np.ndarray:
        """Return the log determinant of the information on the coefficients that are settled.

        Until all the diffuse states are settled, theirs is the product of the nonzero eigenvalues,
        as in Durbin and Koopman's diffuse likelihood. That is the product of the squared pivots,
        times the determinant of the Gram matrix of the rows when scaled to unit pivots.
        """
        found = 2 * np.log(self.pivots).sum(axis=-1)
        partly = ~self.is_settled[..., :k_diffuse].all(axis=-1)
        some = Coefficients(self.triangle[partly], self.target[partly])
        found[partly] += np.linalg.slogdet(some._diffuse_rows(k_diffuse)[1])[1]
        return found

    def diffuse_projection(self, k_diffuse: int) -> np.ndarray:
        """Return the orthogonal projection on the settled combinations of the diffuse states."""
        rows, gram = self._diffuse_rows(k_diffuse)
        projection = tr(rows) @ solve(gram, rows)
        is_settled = self.is_settled[..., None, :k_diffuse].all(axis=-1, keepdims=True)
        return np.where(is_settled, np.eye(k_diffuse), projection)

    def _diffuse_rows(self, k_diffuse: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the diffuse states' triangle with unit pivots, and its rows' Gram matrix."""
        rows = (self.triangle / self.pivots[..., None])[..., :k_diffuse, :k_diffuse]
        return rows, rows @ tr(rows) + diagonal_matrix(1.0 - self.is_settled[..., :k_diffuse])


def recursive_least_squares(
    cells: np.ndarray, negligible: np.ndarray, has_prior: np.ndarray
) -> tuple[Coefficients, np.ndarray, np.ndarray]:
    """Regress each series' values on q regressors, one cell at a time, by Givens rotations.

    ``cells`` (S, K, T, p, q + 1) holds the regressors and then the value, with errors of variance
    1. A coefficient has a standard normal prior where ``has_prior`` (q,) says so, and otherwise a
    flat one. A regressor's part that is no more than ``negligible`` cannot settle a coefficient.

    Returns
    -------
    coefficients : (S, K, T + 1, ...)
        Their posterior before the first period and after each.
    residuals, kept : (S, K, T, p)
        Each cell's standardised error given the earlier cells, and the share of its precision that
        the uncertain coefficients leave. Both are zero for a cell that settles a coefficient.
    """
    S, K, T, p, q = *cells.shape[:4], len(has_prior)
    cells, kept, triangles = cells.copy(), np.ones((S, K, T, p)), np.zeros((S, K, T + 1, q, q + 1))
    triangles[:, :, 0] = has_prior[:, None] * np.eye(q, q + 1)
    if q:
        run_loops(_rotate, [np.broadcast_to(negligible, (S, K, T, p, q))], [cells, triangles, kept])
    return Coefficients(triangles[..., :q], triangles[..., q]), cells[..., q], kept


def _rotate(given: Any, out: Any) -> None:
    """Rotate each cell in turn into the triangle U, which leaves the cell's residual behind."""
    (negligible,), (cells, triangles, kept) = given, out
    S, K, T, p, q = negligible.shape
    for i in range(S):
        for k in range(K):
            for t in range(T):
                U = triangles[i, k, t + 1]
                for a in range(q):
                    for b in range(a, q + 1):
                        U[a, b] = triangles[i, k, t, a, b]
                for j in range(p):
                    cell = cells[i, k, t, j]
                    for a in range(q):
                        is_unknown = U[a, a] == 0
                        if cell[a] == 0 or is_unknown and abs(cell[a]) <= negligible[i, k, t, j, a]:
                            continue
                        length = math.hypot(U[a, a], cell[a])
                        cos, sin = U[a, a] / length, cell[a] / length
                        kept[i, k, t, j] *= cos * cos
                        for b in range(a, q + 1):
                            above = U[a, b]
                            U[a, b] = cos * above + sin * cell[b]
                            cell[b] = cos * cell[b] - sin * above
