"""The standard Student t distribution, which is normal for infinite degrees of freedom."""

from __future__ import annotations

import numpy as np
from scipy.special import betaln, ndtr, ndtri, stdtr, stdtrit

from .linalg import TINY

_AS_NORMAL = 1e11  # degrees of freedom


def t_cdf(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    return ndtr(t) if (df > _AS_NORMAL).all() else stdtr(np.minimum(df, _AS_NORMAL), t)


def t_quantile(q: float, df: np.ndarray) -> np.ndarray:
    return ndtri(q) if (df > _AS_NORMAL).all() else stdtrit(np.minimum(df, _AS_NORMAL), q)


def t_density(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    if (df > _AS_NORMAL).all():
        return np.exp(-t * t / 2) / np.sqrt(2 * np.pi)
    df = np.minimum(df, _AS_NORMAL)
    return np.exp(-(df + 1) / 2 * np.log1p(t * t / df) - betaln(df / 2, 0.5)) / np.sqrt(df)


def normal_score(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Return the standard normal deviate with the tail probability of t, up to about 37."""
    return -np.sign(t) * ndtri(np.maximum(t_cdf(-np.abs(t), df), TINY))
