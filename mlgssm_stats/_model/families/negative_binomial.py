"""Negative binomial counts, with the mean mu and the variance mu + alpha mu^2."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaincc

from ..._data.arrays import PanelArrays
from ..._data.summary import PanelSummary
from ..blocks import Block, Blocks, Kind, variable_suffixes
from ..coordinates import Coordinates, Factors
from ..evaluation import Evaluation
from ..term import EstimateFacts, StartData, SummaryBlocks
from .base import Prepared, Threshold
from .poisson import Poisson
from .special import (
    LARGEST_PREDICTOR,
    draw_poisson,
    excess_of_mean,
    gamma_ratio,
    mean_of,
    saturated,
    scalar_function,
    stirling_remainder,
    stirling_slope,
)

_LEAST_ALPHA = 1e-14  # stands for 0 where a formula needs 1 / alpha
_SMALL = 1e-4  # below this, a series replaces a difference that would cancel
_LARGE_COUNT = 1e4


@scalar_function
def log_density(eta: float, y: float, log_y: float, alpha: float) -> tuple[float, float, float]:
    # With z = (1 + alpha mu) / (1 + alpha y) - 1, this is y log(mu / y) - (mu - y) log(1 + z) / z.
    eta = min(eta, LARGEST_PREDICTOR)
    excess, at_y = excess_of_mean(eta, y, log_y), 1 + alpha * y
    mean = y + excess if y < _LARGE_COUNT else excess_of_mean(eta, 0.0, 0.0)
    at_mean, z = 1 + alpha * mean, alpha * excess / at_y
    if abs(z) < _SMALL:
        ratio, slope = 1 - z * (1 / 2 - z * (1 / 3 - z / 4)), -1 / 2 + z * (2 / 3 - z * 3 / 4)
    else:
        ratio = (math.log1p(z) if abs(z) < 0.1 else math.log(at_mean / at_y)) / z
        slope = (at_y / at_mean - ratio) / z
    value = y * (eta - log_y) - excess * ratio
    if (
        y >= _LARGE_COUNT and alpha * y > 1 and (2 * mean > y or alpha * mean > 1)
    ):  # where those two terms cancel
        value = (at_y * math.log1p(excess / (y * at_mean)) - (eta - log_y)) / alpha
    return value, -excess / at_mean, -slope * (excess / at_y) ** 2


@scalar_function
def curvature(eta: float, y: float, _: float, alpha: float) -> tuple[float, float, float, float]:
    mean = excess_of_mean(eta, 0.0, 0.0)
    at_mean = 1 + alpha * mean
    share = mean / at_mean
    W = share * (1 + alpha * y) / at_mean
    return (
        W,
        W * (2 / at_mean - 1),
        share * (y / at_mean) - 2 * W * share,
        share * (mean - y) / at_mean,
    )


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    name = "negative_binomial"
    summary_blocks = SummaryBlocks(trailing=("alpha",))

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (Block("alpha", Kind.COEFFICIENT, (variable_suffixes(self.variables),), "alpha{}"),)

    def theta(self, matrices: Blocks, rows: PanelArrays) -> np.ndarray:
        return matrices["alpha"][:, None]

    def backpropagate_theta(self, rows: PanelArrays, of_theta: np.ndarray) -> Blocks:
        return {"alpha": rows.sum_by_series(of_theta)}

    def prepare(self, y: np.ndarray, theta: np.ndarray, trials: np.ndarray) -> Prepared:
        at_y = 1 + theta * y
        constant = stirling_remainder(theta / at_y) - stirling_remainder(theta) - np.log(at_y) / 2
        slope = stirling_slope(theta / at_y) / at_y**2 - stirling_slope(theta) - y / at_y / 2
        return Prepared(np.log(np.maximum(y, 1)), theta, saturated(y) + constant, slope)

    def moments(self, eta: Any, theta: Any, trials: Any) -> tuple[np.ndarray, np.ndarray]:
        mean = mean_of(eta)
        return mean, mean * (1 + theta * mean)

    def tail(self, y: Any, eta: Any, theta: Any, trials: Any, upper: bool) -> np.ndarray:
        mean, size = mean_of(eta), 1 / np.maximum(theta, _LEAST_ALPHA)
        return (betainc if upper else betaincc)(y + 1, size, mean / (mean + size))

    def threshold(self, y: np.ndarray, theta: np.ndarray, trials: np.ndarray) -> Threshold:
        return gamma_ratio(np.log1p(y), y + 1, 1 / np.maximum(theta, _LEAST_ALPHA))

    def draw(self, eta: Any, theta: Any, trials: Any, rng: np.random.Generator) -> np.ndarray:
        size = 1 / np.maximum(theta, _LEAST_ALPHA)
        return draw_poisson(rng.gamma(size, mean_of(eta) / size), rng)

    def ranges(self) -> dict[str, tuple[ArrayLike, ArrayLike]]:
        return {"alpha": (0.0, np.inf)}

    def invalid(self, matrices: Blocks) -> str | None:
        least = matrices["alpha"].min()
        return f"alpha cannot be negative, but is {least:.4g}." if least < 0 else None

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        return {"alpha": rng.uniform(0.3, 0.7, (k_clusters, len(self.variables)))}

    def start(self, data: StartData, cluster: Blocks) -> None:
        # On the scale of the link, alpha is about the variance that it adds.
        share = data.rng.uniform(0.1, 0.9) if data.vary else 0.5
        cluster["alpha"] = share * (np.mean(data.residuals[data.inside] ** 2, axis=0) + _SMALL)

    def coordinates(self, evaluation: Evaluation, free: np.ndarray) -> Iterator[Coordinates]:
        # Each alpha moves as a variance does, so that 0 is an ordinary point.
        layout = evaluation.layout
        index, first = np.unique(layout.index["alpha"], return_index=True)
        index, (k, j) = index[free[index]], np.divmod(first[free[index]], len(self.variables))
        if len(index):
            alpha = evaluation.params[..., index, None, None]
            unit = np.sqrt(evaluation.forecast_variance[..., k, j, None, None])
            counts, floor = evaluation.stats.periods[..., k], np.zeros((len(index), 1, 1))
            yield Factors(index[:, None, None], alpha, floor, unit, counts, layout.owner[index])

    def glossary(self, facts: EstimateFacts) -> list[str]:
        return [*super().glossary(facts), "A mean mu goes with the variance mu + alpha mu^2."]
