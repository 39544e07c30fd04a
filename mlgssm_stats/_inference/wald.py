"""The Wald statistic of restrictions, some of which may repeat others."""

from __future__ import annotations

import numpy as np

from .._estimation.linalg import scaled_eigh


def wald_statistic(difference: np.ndarray, cov: np.ndarray) -> tuple[float, int]:
    """The statistic and its degrees of freedom; NaN if some restriction has no variance."""
    if not np.isfinite(cov).all():
        return np.nan, len(difference)
    values, vectors, scale = scaled_eigh(cov)
    keep = values > 1e-11
    return float(np.sum((difference / scale @ vectors[:, keep]) ** 2 / values[keep])), int(
        keep.sum()
    )
