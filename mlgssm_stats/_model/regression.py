"""The M-step of one regression in every cluster, written as increments from its score.

With V the noise covariance, H the sum of E[h h'] over the regressors h, and m the weighted count,

    step  = V (dl/dcoef) H^-1
    V_new = V + (2 V (dl/dV) V - step H step') / m

No large second moments are subtracted, and V may be singular. Where clusters share a coefficient,
or one is held, the step is generalised least squares over all clusters at the present V. A shared
V pools the clusters' sums.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.linalg import psd_inverse, symmetric, tr, whitener
from .blocks import Block
from .statistics import NO_DATA


class Regression(NamedTuple):
    """One equation, with h its regressors and V its noise covariance."""

    positions: np.ndarray  # (K, rows, columns) in ``params``; -1 for a coefficient that stays
    score: np.ndarray  # (K, rows, columns) dl/dcoef
    moments: np.ndarray  # (K, columns, columns) the sum of E[h h']
    noise_score: np.ndarray  # (K, rows, rows) 2 dl/dV

    def holding(self, held: list[int]) -> Regression:
        """With the coefficients at these positions left where they are."""
        if not held:
            return self
        return self._replace(positions=np.where(np.isin(self.positions, held), -1, self.positions))


def coefficient_step(equation: Regression, V: np.ndarray, count: np.ndarray) -> np.ndarray:
    """(K, rows, columns). ``count`` is (K,); a cluster without data keeps what is its own."""
    positions = equation.positions
    if (positions < 0).any() or (len(V) > 1 and (positions[0] == positions[1]).any()):
        return _pooled_step(equation, V)
    return V @ equation.score @ psd_inverse(equation.moments) * (count > NO_DATA)[:, None, None]


def _pooled_step(equation: Regression, V: np.ndarray) -> np.ndarray:
    positions, local = np.unique(equation.positions, return_inverse=True)
    local, size = local.reshape(len(V), -1), len(positions)
    root = whitener(V)  # a direction without noise gets a very large precision, and so no step
    by_cluster = np.einsum("kij,klm->kiljm", root @ tr(root), equation.moments)  # V^-1 kron H
    cells = local[:, :, None] * size + local[:, None]
    information = np.bincount(cells.ravel(), by_cluster.ravel(), size**2).reshape(size, size)
    score = np.bincount(local.ravel(), equation.score.ravel())
    moves = positions >= 0
    step = np.zeros(len(positions))
    if moves.any():
        step[moves] = psd_inverse(information[np.ix_(moves, moves)]) @ score[moves]
    return step[local].reshape(equation.positions.shape)


def noise_after(
    step: np.ndarray, equation: Regression, V: np.ndarray, count: np.ndarray, declared: Block
) -> np.ndarray:
    """(K, rows, rows) the best V once the coefficients have taken this step, whichever it is."""
    cross = V @ equation.score  # the sum of E[noise h']
    change = V @ equation.noise_score @ V + step @ equation.moments @ tr(step)
    change -= 2 * symmetric(step @ tr(cross))
    count = count[:, None, None]
    if declared.shared:
        change, count = change.sum(axis=0, keepdims=True), count.sum(keepdims=True)
    if declared.diagonal:
        change = change * np.eye(V.shape[1])
    return symmetric(V + change * (count > NO_DATA) / np.maximum(count, NO_DATA))
