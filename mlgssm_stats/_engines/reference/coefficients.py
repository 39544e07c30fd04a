"""A series' unknown coefficients: the diffuse part of its first state, and then its effects.

Given them, the series follows a plain state space model. Each coefficient's regressor is filtered
beside the data, and the innovations are regressed on the filtered regressors (de Jong, 1991).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._common.linalg import diagonal, diagonal_matrix, solve, tr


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
        as in Durbin and Koopman's diffuse likelihood.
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
