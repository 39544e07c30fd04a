"""Time effects beyond the periods that estimated them.

Each path goes on as an AR(1) with a constant, fitted to it by least squares with the root held in
[-1, 1]. That covers effects that are noise around a mean as well as a random walk with drift.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._estimation.linalg import psd_factor
from .fitted import Fitted

_LEAST_COUNT = 0.01  # posterior mass of the series behind an effect
_FEWEST_FOR_ROOT = 8  # changes; a shorter path goes on as a random walk


class Effects(NamedTuple):
    """Each is (K, periods, p), with no periods in a model without time effects."""

    mean: np.ndarray  # NaN where no series estimated it, and no forecast reaches
    variance: np.ndarray  # 0 where it was estimated or given
    root: np.ndarray  # how much of the error in the period before carries over
    shock: np.ndarray  # (K, periods, p, p) a factor of the covariance of the new error

    def draw(self, repetitions: int, is_common: bool, rng: np.random.Generator) -> np.ndarray:
        """(repetitions, K, periods, p). Clusters that have one path draw one."""
        clusters, periods, p = self.mean.shape
        errors = np.zeros((repetitions, clusters, periods, p))
        for t in np.flatnonzero(self.variance.any(axis=(0, 2))):
            noise = rng.standard_normal((repetitions, 1 if is_common else clusters, p, 1))
            carried = self.root[:, t] * errors[:, :, t - 1]
            errors[:, :, t] = carried + (self.shock[:, t] @ noise)[..., 0]
        return self.mean + errors


def estimated_effects(fitted: Fitted) -> np.ndarray:
    """(K, periods, p) flags of the effects that rest on some observation."""
    if not fitted.spec.time_effects:
        return np.zeros(fitted.system.path.shape, dtype=bool)
    counts = fitted._point.stats.path_count
    if fitted.spec.time_effects == "common":
        counts = np.broadcast_to(counts.sum(axis=0), counts.shape)
    return counts > _LEAST_COUNT


def extend_effects(
    path: np.ndarray, known: np.ndarray, stop: int = 0, given: np.ndarray | None = None
) -> Effects:
    """The effects of at least ``stop`` periods. ``given`` is NaN but for the user's own values."""
    clusters, fitted_periods, p = path.shape
    periods = max(stop, fitted_periods) if fitted_periods else 0
    mean = np.full((clusters, periods, p), np.nan)
    mean[:, :fitted_periods] = np.where(known, path, np.nan)
    variance, root = np.zeros((2, *mean.shape))
    shock = np.zeros((*mean.shape, p))
    if not periods:
        return Effects(mean, variance, root, shock)

    constant, slope, factor = _autoregression(mean[:, :fitted_periods])
    if given is not None:
        part = mean[:, : given.shape[1]]
        np.copyto(part, given, where=~np.isnan(given))
    ends = fitted_periods - known[:, ::-1].argmax(axis=1)
    for t in range(ends.min(), periods):
        ahead = (t >= ends) & np.isnan(mean[:, t])
        mean[:, t] = np.where(ahead, constant + slope * mean[:, t - 1], mean[:, t])
        root[:, t], shock[:, t] = ahead * slope, ahead[..., None] * factor
        variance[:, t] = root[:, t] ** 2 * variance[:, t - 1] + np.square(shock[:, t]).sum(axis=-1)
    return Effects(mean, variance, root, shock)


def _autoregression(path: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Constants and roots (K, p), and a factor (K, p, p) of the shocks' covariance."""
    paired = ~np.isnan(path[:, 1:] + path[:, :-1])
    count = paired.sum(axis=1, keepdims=True)

    def average(values: np.ndarray) -> np.ndarray:
        return np.where(paired, values, 0).sum(axis=1, keepdims=True) / np.maximum(count, 1)

    before, after = path[:, :-1], path[:, 1:]
    centred = before - average(before)
    spread = average(centred**2)
    enough = (count >= _FEWEST_FOR_ROOT) & (spread > 0)
    slope = np.divide(average(centred * after), spread, out=np.ones(spread.shape), where=enough)
    slope = np.clip(slope, -1, 1)
    constant = enough * average(after - slope * before)
    errors = np.where(paired, after - constant - slope * before, 0)
    errors /= np.sqrt(np.maximum(count - 2 * enough, 1))
    return constant[:, 0], slope[:, 0], psd_factor(errors.swapaxes(1, 2) @ errors)
