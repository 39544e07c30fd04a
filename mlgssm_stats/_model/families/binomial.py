"""The number of successes in some trials, whose log odds are the linear predictor."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betainc, expit, logit

from .base import NonGaussian, Prepared, Threshold
from .special import gamma_ratio, saturated, scalar_function


@scalar_function
def _probabilities(eta: float) -> tuple[float, float, float]:
    """Return the probabilities of success and of failure, and the smaller over the larger."""
    ratio = math.exp(-abs(eta))
    larger = 1 / (1 + ratio)
    return (larger, ratio * larger, ratio) if eta > 0 else (ratio * larger, larger, ratio)


@scalar_function
def log_density(eta: float, y: float, logit_y: float, n: float) -> tuple[float, float, float]:
    if y == 0 or y == n:
        success, failure, ratio = _probabilities(eta)
        value = -n * (max(eta if y == 0 else -eta, 0.0) + math.log1p(ratio))
        return value, -n * success if y == 0 else n * failure, 0.0
    # The deviance is written in the rarer of the two results, where it loses the fewest digits.
    sign, rarer = (1.0, y) if 2 * y < n else (-1.0, n - y)
    distance = sign * (eta - logit_y)
    change = rarer / n * math.expm1(min(distance, 600.0))
    value = rarer * min(distance, 600.0) - n * math.log1p(change)
    return value, -sign * (n - rarer) * change / (1 + change), 0.0


@scalar_function
def curvature(eta: float, y: float, _: float, n: float) -> tuple[float, float, float, float]:
    success, failure, _ = _probabilities(eta)
    W = n * success * failure
    return W, W * (failure - success), 0.0, 0.0


@dataclass(frozen=True)
class Binomial(NonGaussian):
    name = "binomial"
    link = "logit"
    what_it_takes = "numbers of successes, which are whole numbers from 0 to the trials"
    on_impossible = (
        "Code a binary outcome as 0 and 1. For a proportion, pass the successes and their trials."
    )

    def prepare(self, y: np.ndarray, theta: np.ndarray, trials: np.ndarray) -> Prepared:
        log_odds = np.log(np.maximum(y, 1) / np.maximum(trials - y, 1))
        constant = saturated(y) + saturated(trials - y) - saturated(trials)
        return Prepared(log_odds, trials, constant)

    def guess(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return np.log((y + 0.5) / (trials - y + 0.5))

    def moments(self, eta: Any, theta: Any, trials: Any) -> tuple[np.ndarray, np.ndarray]:
        mean = trials * expit(eta)
        return mean, mean * expit(-eta)

    def tail(self, y: Any, eta: Any, theta: Any, trials: Any, upper: bool) -> np.ndarray:
        if upper:
            return betainc(y + 1, trials - y, expit(eta))
        return betainc(trials - y, y + 1, expit(-eta))

    def threshold(self, y: np.ndarray, theta: np.ndarray, trials: np.ndarray) -> Threshold:
        return gamma_ratio(np.log((y + 1) / (trials - y)), y + 1, trials - y)

    def draw(self, eta: Any, theta: Any, trials: Any, rng: np.random.Generator) -> np.ndarray:
        return rng.binomial(trials.astype(np.int64), expit(eta))

    def bounds(self, trials: Any) -> tuple[Any, Any]:
        return 0.0, trials

    def wald_limits(self, mean: np.ndarray, margin: np.ndarray, trials: Any) -> np.ndarray:
        with np.errstate(all="ignore"):
            share = mean / trials
            return trials * expit(logit(share) + np.array([-margin, margin]) / mean / (1 - share))

    def scoring_step(self, y: Any, eta: Any, trials: Any) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = self.moments(eta, None, trials)
        return (y - mean) / np.where(variance > 0, variance, 1), variance
