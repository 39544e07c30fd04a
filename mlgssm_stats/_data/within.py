"""Least squares within each series, for all series at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.linalg import EXPLAINED


class Within(NamedTuple):
    residuals: np.ndarray  # (rows, columns)
    coef: np.ndarray  # (series, regressors, columns); 0 for a regressor that earlier ones explain
    rank: np.ndarray  # (series,)


def regress_within(
    values: np.ndarray, regressors: np.ndarray, series: np.ndarray, n_series: int
) -> Within:
    """Regress ``values`` on ``regressors`` within each series, by modified Gram-Schmidt.

    ``series`` gives the series of each row. No value may be missing.
    """
    q = regressors.shape[1]
    table = np.column_stack([regressors, values]).T.copy()
    # Each row of the table is its original less the regressors times these.
    coef = np.zeros((n_series, q, len(table)))
    rank = np.zeros(n_series, dtype=int)

    def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.bincount(series, a * b, n_series)

    for a in range(q):
        size = dot(table[a], table[a])
        kept = size > EXPLAINED**2 * dot(regressors[:, a], regressors[:, a])
        rank += kept
        combination = np.eye(q)[a] - coef[..., a]
        for later in range(a + 1, len(table)):
            slope = dot(table[a], table[later]) / np.where(kept, size, np.inf)
            table[later] -= slope[series] * table[a]
            coef[..., later] += slope[:, None] * combination
    return Within(table[q:].T, coef[..., q:], rank)
