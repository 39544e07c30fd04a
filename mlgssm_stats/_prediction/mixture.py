"""A mixture of normal distributions for each cell of a table."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from .._common.linalg import TINY

_NEGLIGIBLE = 1e-12  # a cluster this improbable may lack a prediction without spoiling the cell's
_MOST_STEPS = 200  # bisection alone would need about 60
_NO_MASS = 1e-15  # of the tail: such a cluster cannot move its quantile
_EXACT = 1e-12  # relative error of the tail's probability


class Mixture:
    """``weight``, ``means`` and ``variances`` broadcast to (..., K). NaN marks no prediction."""

    def __init__(self, weight: np.ndarray, means: np.ndarray, variances: np.ndarray) -> None:
        weight, means, variances = np.broadcast_arrays(weight, means, variances)
        absent = ~(np.isfinite(means) & np.isfinite(variances))
        if absent.any():
            filler = np.where(weight < _NEGLIGIBLE, 0.0, np.nan)
            weight = np.where(absent, filler, weight)
            means, variances = np.where(absent, 0.0, means), np.where(absent, 0.0, variances)
        self.weight = weight
        self.means = means
        self.variances = np.maximum(variances, 0)

    @cached_property
    def mean(self) -> np.ndarray:
        return np.einsum("...k,...k->...", self.weight, self.means)

    @cached_property
    def variance(self) -> np.ndarray:
        """Within the clusters and between them."""
        with np.errstate(over="ignore"):
            spread = self.variances + np.square(self.means - self.mean[..., None])
        return np.einsum("...k,...k->...", self.weight, spread)

    def quantile(self, q: float) -> np.ndarray:
        # The lower tail is the accurate one, so an upper quantile is found in the mirror image.
        sign = -1.0 if q > 0.5 else 1.0
        clusters = self.means.shape[-1]
        weight, means, variances = (
            np.ascontiguousarray(values.reshape(-1, clusters).T)
            for values in (self.weight, sign * self.means, self.variances)
        )
        found = _lower_quantile(weight, means, np.sqrt(variances + TINY), min(q, 1 - q))
        return sign * found.reshape(self.means.shape[:-1])


def _lower_quantile(weight: np.ndarray, mean: np.ndarray, sd: np.ndarray, q: float) -> np.ndarray:
    """Newton's method on (K, cells), kept by bisection between the clusters' own quantiles."""
    own = mean + sd * ndtri(q)
    counts = weight > _NO_MASS * q
    low, high = np.where(counts, own, np.inf).min(0), np.where(counts, own, -np.inf).max(0)
    found = (weight * own).sum(axis=0)
    cells = np.flatnonzero(high > low)
    cells = cells[np.isfinite(found[cells])]
    x, low, high = np.clip(found[cells], low[cells], high[cells]), low[cells], high[cells]
    for _ in range(_MOST_STEPS):
        if not len(cells):
            break
        w, s = weight[:, cells], sd[:, cells]
        with np.errstate(all="ignore"):
            z = (x - mean[:, cells]) / s
            excess = (w * ndtr(z)).sum(axis=0) - q
            newton = x - excess * np.sqrt(2 * np.pi) / (w * np.exp(-z * z / 2) / s).sum(axis=0)
        low, high = np.where(excess < 0, x, low), np.where(excess < 0, high, x)
        found[cells] = x
        step = np.where((newton > low) & (newton < high), newton, (low + high) / 2)
        going = (np.abs(excess) > _EXACT * q) & (newton != x) & (step != x)
        cells, x, low, high = cells[going], step[going], low[going], high[going]
    return found
