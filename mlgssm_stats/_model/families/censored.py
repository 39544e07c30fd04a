"""Normal values that are recorded as a limit when they lie beyond it: the tobit model.

The family's parameter theta is the variance of the noise, which is on the diagonal of obs_cov.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..._common.linalg import diagonal
from ..._data.arrays import PanelArrays
from ..._data.summary import PanelSummary
from ..blocks import Blocks
from ..term import EstimateFacts, StartData
from .base import NonGaussian, Prepared, Threshold
from .special import scalar_function

_ROOT_2PI = math.sqrt(2 * math.pi)
_FAR_TAIL = -30.0  # standard deviations; not much further out, the probability underflows
# Without noise, the density of a censored value is a step in the state, which no grid resolves. So
# a model with states keeps this share of the squared typical change of its values as noise.
_LEAST_NOISE = 0.03
_STARTING_NOISE = 5  # times that, which is added to every start
_FAR = 40.0  # standard deviations, at which a limit is as good as none


@scalar_function
def _log_tail(z: float) -> tuple[float, float]:
    """Return log Phi(z) and its derivative, the inverse of Mills' ratio."""
    if z > _FAR_TAIL:
        probability = math.erfc(-z / math.sqrt(2)) / 2
        return math.log(probability), math.exp(-z * z / 2) / _ROOT_2PI / probability
    ratio = -z - 1 / (z + 2 / (z + 3 / (z + 4 / (z + 5 / z))))  # Laplace's continued fraction
    return -z * z / 2 - math.log(_ROOT_2PI * ratio), ratio


@scalar_function
def log_density(eta: float, y: float, side: float, inverse_sd: float) -> tuple[float, float, float]:
    z = (eta - y) * inverse_sd
    if side == 0:
        return -z * z / 2, -z * inverse_sd, (z * inverse_sd) ** 2 / 2
    value, ratio = _log_tail(side * z)
    return value, side * ratio * inverse_sd, -ratio * side * z * inverse_sd**2 / 2


@scalar_function
def curvature(
    eta: float, y: float, side: float, inverse_sd: float
) -> tuple[float, float, float, float]:
    z, precision = (eta - y) * inverse_sd, inverse_sd**2
    if side == 0:
        return precision, 0.0, -(precision**2), z * inverse_sd * precision
    z *= side
    ratio = _log_tail(z)[1]
    w = ratio * (ratio + z)  # minus the derivative of that ratio
    slope, cube = ratio - w * (2 * ratio + z), side * inverse_sd * precision
    return (
        w * precision,
        slope * cube,
        -(w + slope * z / 2) * precision**2,
        (w * z - ratio) * cube / 2,
    )


@dataclass(frozen=True)
class Censored(NonGaussian):
    limits: tuple[float, float] = (-math.inf, math.inf)
    k_states: int = 0

    name = "censored"
    link = "identity"
    has_noise = True
    is_discrete = False
    what_it_takes = "values within the limits"
    on_impossible = "Correct the limits, or replace a code for a missing value by NaN."

    def on_link_scale(self, summary: PanelSummary) -> PanelSummary:
        return replace(summary, noise_share=_LEAST_NOISE) if self.k_states else summary

    def start(self, data: StartData, cluster: Blocks) -> None:
        margin = _STARTING_NOISE * data.summary.noise_share * data.summary.scale**2
        cluster["obs_cov"] = cluster["obs_cov"] + np.diag(margin)

    def theta(self, matrices: Blocks, rows: PanelArrays) -> np.ndarray:
        return diagonal(matrices["obs_cov"])[:, None]

    def backpropagate_theta(self, rows: PanelArrays, of_theta: np.ndarray) -> Blocks:
        return {"obs_cov": rows.sum_by_series(of_theta)}

    def prepare(self, y: np.ndarray, theta: np.ndarray, trials: np.ndarray) -> Prepared:
        side = (y >= self.limits[1]) - 1.0 * (y <= self.limits[0])
        constant = -np.log(2 * np.pi * theta) / 2
        return Prepared(side, theta**-0.5, (side == 0) * constant, (side == 0) * -0.5 / theta)

    def guess(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return y

    def moments(self, eta: Any, theta: Any, trials: Any) -> tuple[np.ndarray, np.ndarray]:
        # These are the moments of a standard normal variable that is clipped to [a, b].
        sd, nearest = np.sqrt(theta), np.clip(eta, *self.limits)
        a, b = (np.clip((limit - eta) / sd, -_FAR, _FAR) for limit in self.limits)
        at_a, at_b = (np.exp(-z * z / 2) / _ROOT_2PI for z in (a, b))
        below, above = ndtr(a), ndtr(-b)
        mean = a * below + b * above + at_a - at_b
        square = (a * a - 1) * below + (b * b - 1) * above + 1 + a * at_a - b * at_b
        return nearest + sd * (mean - np.clip(0, a, b)), theta * np.maximum(square - mean**2, 0)

    def tail(self, y: Any, eta: Any, theta: Any, trials: Any, upper: bool) -> np.ndarray:
        return ndtr((eta - y if upper else y - eta) / np.sqrt(theta))

    def threshold(self, y: np.ndarray, theta: np.ndarray, trials: np.ndarray) -> Threshold:
        sd = np.sqrt(theta)
        return Threshold(y, sd, 6.5 * sd, 6.5 * sd)

    def draw(self, eta: Any, theta: Any, trials: Any, rng: np.random.Generator) -> np.ndarray:
        return np.clip(rng.normal(eta, np.sqrt(theta)), *self.limits)

    def bounds(self, trials: Any) -> tuple[Any, Any]:
        return self.limits

    def wald_limits(self, mean: np.ndarray, margin: np.ndarray, trials: Any) -> np.ndarray:
        return np.clip(super().wald_limits(mean, margin, trials), *self.limits)

    def scoring_step(self, y: Any, eta: Any, trials: Any) -> tuple[np.ndarray, np.ndarray]:
        return y - eta, np.ones(y.shape)

    def remarks(self, facts: EstimateFacts) -> list[str]:
        low, high = self.limits
        ends = [f"below at {low:g}"] * (low > -np.inf) + [f"above at {high:g}"] * (high < np.inf)
        return [
            f"The outcome is censored {' and '.join(ends)}. The estimates describe it before "
            "censoring, and predictions after."
        ]
