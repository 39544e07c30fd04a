"""A mixture of normal or Student t distributions for each cell of a table."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from .._common.distributions import t_cdf, t_density, t_quantile
from .._common.linalg import TINY
from .._data.progress import counting, progress

NEGLIGIBLE = 1e-12  # a cluster this improbable may lack a prediction without spoiling the cell's
_MOST_STEPS = 200  # bisection alone would need about 60
_NO_MASS = 1e-15  # of the tail: such a cluster cannot move its quantile
_EXACT = 1e-12  # relative error of the tail's probability
_CELLS_AT_A_TIME = 20_000  # whose quantiles are sought; their arrays then stay in the cache


class Mixture:
    """Mixtures of K normal or Student t distributions, from arrays that broadcast to (..., K).

    With finite degrees of freedom ``df``, the ``variances`` are squared scales. NaN marks a cell
    without a prediction.
    """

    def __init__(
        self,
        weight: np.ndarray,
        means: np.ndarray,
        variances: np.ndarray,
        df: np.ndarray | float = np.inf,
    ) -> None:
        weight, means, variances, df = np.broadcast_arrays(weight, means, variances, df)
        absent = ~(np.isfinite(means) & np.isfinite(variances))
        if absent.any():
            filler = np.where(weight < NEGLIGIBLE, 0.0, np.nan)
            weight = np.where(absent, filler, weight)
            means, variances = np.where(absent, 0.0, means), np.where(absent, 0.0, variances)
            df = np.where(absent, np.inf, df)
        self.weight = weight
        self.means = means
        self.variances = np.maximum(variances, 0)
        self.df = df

    @cached_property
    def mean(self) -> np.ndarray:
        return np.einsum("...k,...k->...", self.weight, self.means)

    @cached_property
    def variance(self) -> np.ndarray:
        """The variance within plus between clusters, infinite at 2 or fewer degrees of freedom."""
        inflation = 1 + 2 / np.where(self.df > 2, self.df - 2, np.inf)
        with np.errstate(over="ignore"):
            spread = self.variances * inflation + np.square(self.means - self.mean[..., None])
        is_infinite = ((self.df <= 2) & (self.weight > NEGLIGIBLE)).any(axis=-1)
        return np.where(is_infinite, np.inf, np.einsum("...k,...k->...", self.weight, spread))

    def normal_score(self, values: np.ndarray) -> np.ndarray:
        """Return the standard normal quantiles of the values' probabilities under the mixture."""
        t = (values[..., None] - self.means) / np.sqrt(self.variances + TINY)
        below, above = ((self.weight * t_cdf(sign * t, self.df)).sum(axis=-1) for sign in (1, -1))
        return np.sign(above - below) * ndtri(np.maximum(np.minimum(below, above), TINY))

    def quantile(self, q: float) -> np.ndarray:
        # The lower tail is the accurate one, so an upper quantile is found in the mirror image.
        sign = -1.0 if q > 0.5 else 1.0
        clusters = self.means.shape[-1]
        parts = self.weight, sign * self.means, np.sqrt(self.variances + TINY), self.df
        tables = [part.reshape(-1, clusters) for part in parts]
        found = np.empty(len(tables[0]))
        with progress("Quantiles", None), counting(len(found), "cells") as done:
            for first in range(0, len(found), _CELLS_AT_A_TIME):
                some = slice(first, first + _CELLS_AT_A_TIME)
                weight, means, sd, df = (np.ascontiguousarray(table[some].T) for table in tables)
                found[some] = _lower_quantile(weight, means, sd, df, min(q, 1 - q))
                done(weight.shape[1])
        return sign * found.reshape(self.means.shape[:-1])


def _lower_quantile(
    weight: np.ndarray, mean: np.ndarray, sd: np.ndarray, df: np.ndarray, q: float
) -> np.ndarray:
    """Find a quantile of mixtures (K, cells) by Newton's method, safeguarded by bisection."""
    apart = mean + sd * t_quantile(q, df)
    counts = weight > _NO_MASS * q
    low, high = np.where(counts, apart, np.inf).min(0), np.where(counts, apart, -np.inf).max(0)
    found = (weight * apart).sum(axis=0)
    cells = np.flatnonzero(high > low)
    cells = cells[np.isfinite(found[cells])]
    x, low, high = np.clip(found[cells], low[cells], high[cells]), low[cells], high[cells]
    for _ in range(_MOST_STEPS):
        if not len(cells):
            break
        w, s, v = weight[:, cells], sd[:, cells], df[:, cells]
        with np.errstate(all="ignore"):
            z = (x - mean[:, cells]) / s
            excess = (w * t_cdf(z, v)).sum(axis=0) - q
            newton = x - excess / (w * t_density(z, v) / s).sum(axis=0)
        low, high = np.where(excess < 0, x, low), np.where(excess < 0, high, x)
        found[cells] = x
        step = np.where((newton > low) & (newton < high), newton, (low + high) / 2)
        going = (np.abs(excess) > _EXACT * q) & (newton != x) & (step != x)
        cells, x, low, high = cells[going], step[going], low[going], high[going]
    return found
