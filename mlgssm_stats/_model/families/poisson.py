"""Poisson counts, whose mean is the exponential of the linear predictor."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import pdtr, pdtrc

from .base import NonGaussian, Prepared, Threshold
from .special import (
    LARGEST_PREDICTOR,
    draw_poisson,
    excess_of_mean,
    gamma_ratio,
    mean_of,
    saturated,
    scalar_function,
)


@scalar_function
def log_density(eta: float, y: float, log_y: float, _: float) -> tuple[float, float, float]:
    excess = excess_of_mean(eta, y, log_y)
    return y * (min(eta, LARGEST_PREDICTOR) - log_y) - excess, -excess, 0.0


@scalar_function
def curvature(eta: float, y: float, log_y: float, _: float) -> tuple[float, float, float, float]:
    mean = excess_of_mean(eta, 0.0, 0.0)
    return mean, mean, 0.0, 0.0


@dataclass(frozen=True)
class Poisson(NonGaussian):
    name = "poisson"
    link = "log"

    def prepare(self, y: np.ndarray, theta: np.ndarray, trials: np.ndarray) -> Prepared:
        return Prepared(np.log(np.maximum(y, 1)), theta, saturated(y))

    def guess(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return np.log(y + 0.5)

    def moments(self, eta: Any, theta: Any, trials: Any) -> tuple[np.ndarray, np.ndarray]:
        mean = mean_of(eta)
        return mean, mean

    def tail(self, y: Any, eta: Any, theta: Any, trials: Any, upper: bool) -> np.ndarray:
        return (pdtrc if upper else pdtr)(y, mean_of(eta))

    def threshold(self, y: np.ndarray, theta: np.ndarray, trials: np.ndarray) -> Threshold:
        return gamma_ratio(np.log1p(y), y + 1, np.inf)

    def draw(self, eta: Any, theta: Any, trials: Any, rng: np.random.Generator) -> np.ndarray:
        return draw_poisson(mean_of(eta), rng)

    def wald_limits(self, mean: np.ndarray, margin: np.ndarray, trials: Any) -> np.ndarray:
        with np.errstate(all="ignore"):
            return mean * np.exp(np.array([-margin, margin]) / mean)

    def lenient_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        wider = {"family": "negative_binomial"} if type(self) is Poisson else {}
        return super().lenient_options(options) | wider

    def scoring_step(self, y: Any, eta: Any, trials: Any) -> tuple[np.ndarray, np.ndarray]:
        mean = mean_of(eta)
        return y / mean - 1, mean
