"""The distribution of an outcome whose linear predictor is itself uncertain.

The linear predictor is given by its first three cumulants. It is taken to be the shifted lognormal
variable that has those, which is a normal one if the third is zero.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import exprel, ndtr, ndtri

from ..._common.linalg import TINY
from .base import NonGaussian

# What a cell's distribution needs besides the mean and the variance of its linear predictor.
SHAPE = np.dtype([("third", float), ("theta", float), ("trials", float)])

# Means use the trapezoid rule in a standard normal variable z, and probabilities Gauss-Legendre's.
_Z = np.linspace(-12, 12, 81)
_Z_WEIGHTS = np.exp(-_Z * _Z / 2) / np.exp(-_Z * _Z / 2).sum()
_LEGENDRE = np.polynomial.legendre.leggauss(32)
_REACH = 6.5  # standard deviations
_MOST_SKEW_FOR_LOG = 0.3  # skewness times sd; a longer right tail would make the mean far too large
_CELLS_AT_A_TIME = 5000


class Marginal:
    """An outcome's distribution in each of some cells, from arrays that broadcast together."""

    def __init__(self, family: NonGaussian, mean: Any, variance: Any, shape: np.ndarray) -> None:
        self.family = family
        parts = np.broadcast_arrays(mean, variance, shape["third"], shape["theta"], shape["trials"])
        self.shape = parts[0].shape
        self.centre, variance, third, self.theta, self.trials = (part.ravel() for part in parts)
        self.sd = np.sqrt(np.maximum(variance, 0))
        skew = third / (self.sd**3 + TINY)
        if family.link == "log":
            skew = np.minimum(skew, _MOST_SKEW_FOR_LOG / (self.sd + TINY))
        # The predictor is centre + sd (exp(g z - g^2 / 2) - 1) / cv, whose skewness is 3 cv + cv^3.
        cv = 2 * np.sinh(np.arcsinh(skew / 2) / 3)
        self.g = np.sign(cv) * np.sqrt(np.log1p(cv * cv))
        self.slope = self.sd / np.sqrt(exprel(self.g**2))  # sd g / cv

    def _predictor(self, at: Any, z: np.ndarray) -> np.ndarray:
        """Return the linear predictors of some cells at normal deviates z (cells or 1, nodes)."""
        g, shifted = self.g[at, None], z - self.g[at, None] / 2
        return self.centre[at, None] + self.slope[at, None] * shifted * exprel(g * shifted)

    def _deviate(self, at: Any, eta: np.ndarray) -> np.ndarray:
        """Invert ``_predictor``. Beyond the predictor's range the deviate is infinite."""
        g, distance = self.g[at], (eta - self.centre[at]) / self.slope[at]
        with np.errstate(all="ignore"):
            return np.where(g == 0, distance, np.log1p(np.maximum(g * distance, -1)) / g + g / 2)

    def _by_cell(self, function: Callable[..., Any], flags: np.ndarray, out: np.ndarray) -> None:
        """Set ``out[..., at]`` to ``function(at)`` for the flagged cells, some at a time."""
        cells = np.flatnonzero(flags)
        for first in range(0, len(cells), _CELLS_AT_A_TIME):
            at = cells[first : first + _CELLS_AT_A_TIME]
            out[..., at] = function(at)

    def moments(self) -> np.ndarray:
        """Return the outcome's mean and its variance, along a new first axis."""

        def averaged(at: np.ndarray) -> Any:
            eta = self._predictor(at, _Z)
            means, variances = self.family.moments(eta, self.theta[at, None], self.trials[at, None])
            mean = means @ _Z_WEIGHTS
            return mean, (variances + np.square(means - mean[:, None])) @ _Z_WEIGHTS

        found = np.array(self.family.moments(self.centre + 0 * self.sd, self.theta, self.trials))
        self._by_cell(averaged, self.sd > 0, found)
        return found.reshape(2, *self.shape)

    def tails(self, y: np.ndarray) -> np.ndarray:
        """Return P(Y <= y) and P(Y > y), along a new first axis. The smaller keeps its digits."""
        family, y = self.family, np.broadcast_to(y, self.shape).ravel()
        low, high = family.bounds(self.trials)
        is_known = ~np.isnan(y + self.centre + self.sd + self.theta + self.trials)
        is_inside = is_known & (y >= low) & (y < high)
        with np.errstate(all="ignore"):
            step = np.array(np.broadcast_arrays(*family.threshold(y, self.theta, self.trials)))

        def tail(at: np.ndarray, eta: np.ndarray, upper: bool) -> np.ndarray:
            return family.tail(y[at, None], eta, self.theta[at, None], self.trials[at, None], upper)

        def averaged(at: np.ndarray, upper: bool) -> np.ndarray:
            # The nodes lie where the probability given the predictor changes, and the density of
            # the predictor matters. To either side that probability counts as constant.
            centre, width, below, above = step[:, at]
            sd = self.sd[at]
            peak = (centre - self.centre[at]) * sd / (sd**2 + width**2)
            ends = (self._deviate(at, eta) for eta in (centre - below, centre + above))
            first, last = (np.clip(z, peak - _REACH, peak + _REACH)[:, None] for z in ends)
            z = (first + last + (last - first) * _LEGENDRE[0]) / 2
            weights = _LEGENDRE[1] * (last - first) * np.exp(-z * z / 2) / np.sqrt(8 * np.pi)
            z, weights = np.hstack([first, z, last]), np.hstack([ndtr(first), weights, ndtr(-last)])
            with np.errstate(over="ignore"):
                eta = self._predictor(at, z)
            return np.sum(weights * tail(at, eta, upper), axis=1) / weights.sum(axis=1)

        found = np.where(is_known, [y >= high, y < high], np.nan)
        for upper in (False, True):
            cells, out = is_inside & ((step[0] > self.centre) == upper), found[int(upper)]
            at = np.flatnonzero(cells & (self.sd == 0))
            out[at] = tail(at, self.centre[at, None], upper)[:, 0]
            self._by_cell(lambda at, upper=upper: averaged(at, upper), cells & (self.sd > 0), out)
            found[1 - upper, cells] = 1 - out[cells]
        return found.reshape(2, *self.shape)


def normal_score(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return the standard normal quantile that has these probabilities below and above it."""
    return np.sign(upper - lower) * ndtri(np.maximum(np.minimum(lower, upper), TINY))
