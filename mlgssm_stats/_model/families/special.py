"""Special functions that keep the log density of a count exact, however large the count.

The terms of y log(mu) - mu - log(y!) are each about 2e10 at y = 1e9, and all but cancel. So the
densities are written as a deviance plus the remainder of Stirling's formula (Loader, 2000).
"""

from __future__ import annotations

import math
from typing import Any

import numba
import numpy as np
from scipy.special import digamma, gammaln

from .base import Threshold

# A function of numbers that the engines' compiled loops may call.
scalar_function = numba.njit(error_model="numpy", no_cfunc_wrapper=True)  # type: ignore[call-overload]

LARGEST_PREDICTOR = 150.0  # beyond it a mean stays the same, so that its powers cannot overflow
_SERIES_BELOW = 1 / 15  # the t below which the series are exact to 1e-14
_SMALL_COUNT = 100  # up to which exp(d) - 1 is exact enough, and it is much faster than expm1
_LARGEST_POISSON_MEAN = 1e15  # NumPy cannot draw from much larger ones


def stirling_remainder(t: Any) -> np.ndarray:
    """Return log Gamma(x) less Stirling's approximation to it, at x = 1 / t."""
    x, s = 1 / np.maximum(t, _SERIES_BELOW), t * t
    direct = gammaln(x) - (x - 0.5) * np.log(x) + x - math.log(2 * math.pi) / 2
    series = t * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188))))
    return np.where(t < _SERIES_BELOW, series, direct)


def stirling_slope(t: Any) -> np.ndarray:
    """Return the derivative of ``stirling_remainder`` in t."""
    x, s = 1 / np.maximum(t, _SERIES_BELOW), t * t
    series = 1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132)))
    return np.where(t < _SERIES_BELOW, series, x * x * (np.log(x) - digamma(x)) - x / 2)


def saturated(y: np.ndarray) -> np.ndarray:
    """Return the Poisson log probability of each count when the mean equals that count."""
    positive = np.maximum(y, 1)
    return (y > 0) * (-stirling_remainder(1 / positive) - np.log(2 * np.pi * positive) / 2)


@scalar_function
def excess_of_mean(eta: float, y: float, log_y: float) -> float:
    """Return exp(eta) - y, without losing digits where the two are large and close."""
    eta = min(eta, LARGEST_PREDICTOR)
    return math.exp(eta) - y if y < _SMALL_COUNT else y * math.expm1(eta - log_y)


def mean_of(eta: Any) -> np.ndarray:
    return np.exp(np.minimum(eta, LARGEST_PREDICTOR))


def draw_poisson(mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw Poisson counts. A count whose mean is beyond 1e15 is within 1e-7 of that mean."""
    is_huge = mean > _LARGEST_POISSON_MEAN
    return np.where(is_huge, mean.round(), rng.poisson(np.where(is_huge, 0, mean)))


def gamma_ratio(shift: Any, a: Any, b: Any) -> Threshold:
    """Return the range of shift + log(G / a) - log(H / b), for gammas of the shapes a and b."""
    (below_a, above_a), (below_b, above_b) = (
        (6.5 / np.sqrt(x) + 23 / x, np.log1p(6.5 / np.sqrt(x) + 20 / x)) for x in (a, b)
    )
    below, above = np.hypot(below_a, above_b), np.hypot(above_a, below_b)
    return Threshold(shift, np.sqrt(1 / a + 1 / b), below, above)
