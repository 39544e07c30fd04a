"""A series' scale s, which multiplies all its variances, integrated out of a normal density.

The series has ``count`` standardised errors, whose squares sum to ``squares``. The prior of s is
inverse gamma with ``df`` degrees of freedom: infinite if s is 1, and 0 for the prior ds / s.
"""

from __future__ import annotations

import numpy as np
from scipy.special import betaln, digamma, gammaln

from ..._common.linalg import TINY

_LARGE = 1e3  # from here on, the asymptotic series of the digamma function is the more accurate


def posterior_scale(
    df: np.ndarray, squares: np.ndarray, count: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return 1 / E[1 / s] given the errors, and the degrees of freedom of a prediction."""
    if np.isinf(df).all():
        return np.ones(squares.shape), np.full(squares.shape, np.inf)
    return (df + squares) / np.where(df + count > 0, df + count, np.nan), df + count


def log_mean_density(df: np.ndarray, squares: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return the log of the prior mean of s^(-count / 2) exp(-squares / 2s)."""
    if np.isinf(df).all():
        return -squares / 2
    a, c = df / 2, np.maximum(count, 1) / 2
    if df.any():
        found = -betaln(a, c) - c * np.log(a) - (a + c) * np.log1p(squares / df)
    else:
        found = -c * np.log(np.maximum(squares / 2, TINY))
    return np.where(count > 0, gammaln(c) + found, 0)


def df_score(df: np.ndarray, squares: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return the derivative of ``log_mean_density`` in the degrees of freedom of a random scale."""
    if np.isinf(df).all() or not df.any():
        return np.zeros(squares.shape)
    a, c, q = df / 2, count / 2, squares / 2
    asymptotic = c / (2 * a * (a + c)) + (1 / a**2 - 1 / (a + c) ** 2) / 12
    gap = np.where(a > _LARGE, asymptotic, digamma(a + c) - digamma(a) - np.log1p(c / a))
    return (gap + (np.log1p(c / a) - np.log1p(q / a) - (c - q) / (a + q))) / 2
