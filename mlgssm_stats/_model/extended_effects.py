"""Time effects that are extended beyond the estimation periods, with their forecast errors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.linalg import least_squares, psd_factor

LEAST_COUNT = 0.01  # posterior mass of the series behind an effect, for it to count as estimated
_FEWEST_FOR_ROOT = 8  # changes; a shorter path is extended as a random walk


class ExtendedEffects(NamedTuple):
    """Time effects and their forecast errors, each (K, periods, p), with no periods if absent."""

    mean: np.ndarray  # NaN where an effect is neither estimated nor forecast
    variance: np.ndarray  # 0 where an effect was estimated or given
    root: np.ndarray  # how much of the error in the period before carries over
    shock: np.ndarray  # (K, periods, p, p) a factor of the covariance of the new error

    @classmethod
    def certain(cls, path: np.ndarray) -> ExtendedEffects:
        """Return time effects that are known without error."""
        shock = np.zeros((*path.shape, path.shape[2]))
        return cls(path, np.zeros(path.shape), np.zeros(path.shape), shock)

    def draw_errors(
        self, clusters: np.ndarray, periods: np.ndarray, is_common: bool, rng: np.random.Generator
    ) -> np.ndarray | float:
        """Draw the errors of forecast time effects for rows in ``clusters`` (draws, rows)."""
        if not self.mean.size:
            return 0.0
        repetitions = len(clusters)
        K, _, p = self.mean.shape
        errors = np.zeros((repetitions, *self.mean.shape))
        for t in np.flatnonzero(self.variance.any(axis=(0, 2))):
            noise = rng.standard_normal((repetitions, 1 if is_common else K, p, 1))
            carried = self.root[:, t] * errors[:, :, t - 1]
            errors[:, :, t] = carried + (self.shock[:, t] @ noise)[..., 0]
        return errors[np.arange(repetitions)[:, None], clusters, periods]


def seasonal_coefficients(path: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Regress the known changes of each path on those of seasonal terms, giving (K, terms, p)."""
    coef = np.zeros((len(path), columns.shape[1], path.shape[2]))
    regressors = np.column_stack([np.ones(len(columns) - 1), np.diff(columns, axis=0)])
    for k, j in np.ndindex(path.shape[::2] if coef.size else 0):
        changes = np.diff(path[k, :, j])
        known = ~np.isnan(changes)
        coef[k, :, j] = least_squares(regressors[known], changes[known])[1:]
    return coef


def fit_deterministic(
    path: np.ndarray, columns: np.ndarray, has_trend: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return each path's seasonal part and any linear trend, and factors (K, p) for their error."""
    fitted, time = columns @ seasonal_coefficients(path, columns), np.arange(path.shape[1])
    for k, j in np.ndindex(path.shape[::2] if has_trend else 0):
        known = ~np.isnan(rest := path[k, :, j] - fitted[k, :, j])
        fitted[k, :, j] += time * least_squares(np.vander(time[known], 2), rest[known])[0]
    count, m = (~np.isnan(np.diff(path, axis=1))).sum(axis=1), columns.shape[1] + has_trend
    return fitted, np.sqrt(np.maximum(count + m, 1) / np.maximum(count - m, 1))


def fit_autoregression(path: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit an AR(1) with a constant to each path by least squares, with its root within [-1, 1].

    Return the constants (K, p), the roots (K, p) and a factor (K, p, p) of the shocks' covariance.
    """
    paired = ~np.isnan(path[:, 1:] + path[:, :-1])
    count = paired.sum(axis=1, keepdims=True)

    def average(values: np.ndarray) -> np.ndarray:
        return np.where(paired, values, 0).sum(axis=1, keepdims=True) / np.maximum(count, 1)

    before, after = path[:, :-1], path[:, 1:]
    centred = before - average(before)
    spread = average(centred**2)
    enough = (count >= _FEWEST_FOR_ROOT) & (spread > 0)
    product = average(centred * (after - average(after)))
    slope = np.divide(product, spread, out=np.ones(spread.shape), where=enough)
    slope = np.clip(slope, -1, 1)
    constant = enough * average(after - slope * before)
    errors = np.where(paired, after - constant - slope * before, 0)
    errors /= np.sqrt(np.maximum(count - 2 * enough, 1))
    return constant[:, 0], slope[:, 0], psd_factor(errors.swapaxes(1, 2) @ errors)
