"""Recursive least squares for a series' own effects: what is known of them after each period.

It keeps the triangle of a QR factorisation, and rotates one cell at a time into it. That needs no
special start for fixed effects, where a row of the triangle is zero until a cell determines it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.linalg import diagonal


class Knowledge(NamedTuple):
    """Of coefficients b: ``triangle`` b - ``target`` is standard normal where it counts."""

    triangle: np.ndarray  # (..., q, q) upper
    target: np.ndarray  # (..., q)

    @property
    def is_known(self) -> np.ndarray:
        """(..., q) the rows that count."""
        return diagonal(self.triangle) > 0

    @property
    def log_root_determinant(self) -> np.ndarray:
        return np.log(np.where(self.is_known, diagonal(self.triangle), 1)).sum(axis=-1)

    def of(self, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For ``loadings`` b, with rows (..., m, q): the mean, and two factors of the covariance.

        The first factor is the finite part. The second is zero unless a row needs an unknown b.
        """
        known = self.is_known[..., None, :]
        pivots = np.where(known, diagonal(self.triangle)[..., None, :], 1)
        solved = loadings + np.zeros(pivots.shape)
        for a in range(solved.shape[-1]):
            solved[..., a] /= pivots[..., a]
            solved[..., a + 1 :] -= solved[..., a, None] * self.triangle[..., None, a, a + 1 :]
        finite = solved * known
        return (finite * self.target[..., None, :]).sum(axis=-1), finite, solved * ~known


class Recursion(NamedTuple):
    history: Knowledge  # (series, K, T + 1, ...) before the first period, and after each
    residuals: np.ndarray  # (series, K, T, p) standardised, each given all earlier cells
    is_spent: np.ndarray  # (series, K, T, p) the cell determined an effect, and has no residual


def recursive_least_squares(
    values: np.ndarray, regressors: np.ndarray, negligible: np.ndarray, has_prior: bool
) -> Recursion:
    """``values`` (series, K, T, p) on ``regressors`` (..., q), with errors of unit variance.

    The prior is standard normal, or else flat. A regressor's part that is no more than
    ``negligible`` determines nothing.
    """
    S, K, T, p, q = regressors.shape
    rows = np.concatenate([regressors, values[..., None]], axis=-1).transpose(2, 3, 4, 0, 1).copy()
    negligible = np.broadcast_to(negligible, regressors.shape).transpose(2, 3, 4, 0, 1)
    tables = np.empty((T + 1, q, q + 1, S, K))
    tables[0] = has_prior * np.eye(q, q + 1)[..., None, None]
    is_spent = np.zeros((T, p, S, K), dtype=bool)
    for t in range(T if q else 0):
        tables[t + 1] = tables[t]
        for j, a in np.ndindex(p, q):
            own, row = tables[t + 1, a, a:], rows[t, j, a:]
            is_open = own[0] == 0
            row[0] *= ~is_open | (np.abs(row[0]) > negligible[t, j, a])
            is_spent[t, j] |= is_open & (row[0] != 0)
            length = np.hypot(own[0], row[0])
            is_idle = length == 0
            cos, sin = (own[0] + is_idle) / (length + is_idle), row[0] / (length + is_idle)
            own[...], row[...] = cos * own + sin * row, cos * row - sin * own
    tables = tables.transpose(3, 4, 0, 1, 2)
    residuals, is_spent = (part.transpose(2, 3, 0, 1) for part in (rows[:, :, q], is_spent))
    return Recursion(Knowledge(tables[..., :q], tables[..., q]), residuals, is_spent)
