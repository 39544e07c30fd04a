"""Time effects beyond the periods that estimated them.

Each path goes on as an AR(1) with a constant, fitted to it by least squares with the root held in
[-1, 1]. That covers effects that are noise around a mean as well as a random walk with drift.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.linalg import psd_factor
from .._engines.states import Distribution

LEAST_COUNT = 0.01  # posterior mass of the series behind an effect, for it to count as estimated
_FEWEST_FOR_ROOT = 8  # changes; a shorter path goes on as a random walk


class Effects(NamedTuple):
    """Each is (K, periods, p). Without time effects there are no periods, and they add nothing."""

    mean: np.ndarray  # NaN where no series estimated it, and no forecast reaches
    variance: np.ndarray  # 0 where it was estimated or given
    root: np.ndarray  # how much of the error in the period before carries over
    shock: np.ndarray  # (K, periods, p, p) a factor of the covariance of the new error

    @classmethod
    def certain(cls, path: np.ndarray) -> Effects:
        shock = np.zeros((*path.shape, path.shape[2]))
        return cls(path, np.zeros(path.shape), np.zeros(path.shape), shock)

    def in_place_of(
        self, path: np.ndarray, cells: Distribution, periods: np.ndarray
    ) -> Distribution:
        """Return the distribution of cells that were predicted with ``path``, with these effects.

        The clusters are on the second axis of ``cells``, and ``periods`` has no such axis.
        """
        if not self.mean.size:
            return cells
        shift, added = self.mean[:, periods] - path[:, periods], self.variance[:, periods]
        mean, variance = cells.mean + shift.swapaxes(0, 1), cells.variance + added.swapaxes(0, 1)
        return Distribution(mean, variance, cells.df)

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


def extend_effects(
    path: np.ndarray, known: np.ndarray, stop: int = 0, given: np.ndarray | None = None
) -> Effects:
    """The effects of at least ``stop`` periods. ``given`` is NaN but for the user's own values."""
    clusters, fitted_periods, p = path.shape
    if not fitted_periods:
        return Effects.certain(path)
    periods = max(stop, fitted_periods)
    effects = Effects.certain(np.full((clusters, periods, p), np.nan))
    mean, variance, root, shock = effects
    mean[:, :fitted_periods] = np.where(known, path, np.nan)

    constant, slope, factor = _autoregression(mean[:, :fitted_periods])
    if given is not None:
        np.copyto(mean[:, : given.shape[1]], given, where=~np.isnan(given))
    ends = fitted_periods - known[:, ::-1].argmax(axis=1)
    for t in range(ends.min(), periods):
        ahead = (t >= ends) & np.isnan(mean[:, t])
        mean[:, t] = np.where(ahead, constant + slope * mean[:, t - 1], mean[:, t])
        root[:, t] = ahead * slope
        shock[:, t] = ahead[..., None] * factor
        variance[:, t] = root[:, t] ** 2 * variance[:, t - 1] + np.square(shock[:, t]).sum(axis=-1)
    return effects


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
    product = average(centred * (after - average(after)))
    slope = np.divide(product, spread, out=np.ones(spread.shape), where=enough)
    slope = np.clip(slope, -1, 1)
    constant = enough * average(after - slope * before)
    errors = np.where(paired, after - constant - slope * before, 0)
    errors /= np.sqrt(np.maximum(count - 2 * enough, 1))
    return constant[:, 0], slope[:, 0], psd_factor(errors.swapaxes(1, 2) @ errors)
