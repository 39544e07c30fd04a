"""Poisson counts, of which each is replaced by an extra zero with a probability of its own.

The logit of that probability, theta, is linear in ``exog_infl``.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, log_expit, logit

from ..._common.linalg import kron, least_squares, outer, tr
from ..._data.arrays import PanelArrays
from ..._data.summary import PanelSummary
from ..blocks import Axis, Block, Blocks, Kind, Role, Share, variable_suffixes
from ..evaluation import Evaluation
from ..rank import check_rank
from ..term import EstimateFacts, StartData, SummaryBlocks
from . import poisson
from .base import Prepared
from .special import excess_of_mean, saturated, scalar_function

_STARTING_SHARE = 0.25  # of extra zeros
_STARTING_SHARES = (0.1, 0.6)  # the range of that share when starts vary
_USUAL_INFORMATION = 0.1  # of one cell on the logit
_LEAST_SHARE = 1e-300


@scalar_function
def _zero(eta: float, share: float) -> tuple[float, float, float]:
    """Return the Poisson mean, the probability of a zero, and the Poisson part's share of that."""
    mean = excess_of_mean(eta, 0.0, 0.0)
    counted = (1 - share) * math.exp(-mean)
    return mean, share + counted, counted / (share + counted)


@scalar_function
def log_density(eta: float, y: float, log_y: float, share: float) -> tuple[float, float, float]:
    if y > 0:
        return poisson.log_density(eta, y, log_y, 0.0)
    mean, probability, r = _zero(eta, share)
    return math.log(probability), -mean * r, 1 - r - share


@scalar_function
def curvature(
    eta: float, y: float, log_y: float, share: float
) -> tuple[float, float, float, float]:
    if y > 0:
        return poisson.curvature(eta, y, log_y, 0.0)
    mean, _, r = _zero(eta, share)
    spread = mean * r * (1 - r)  # minus the derivative of r in eta
    of_theta = -spread * (1 - mean * (1 - 2 * r))
    return mean * (r - spread), mean * (r - 2 * spread + of_theta), of_theta, spread


@dataclass(frozen=True)
class ZeroInflatedPoisson(poisson.Poisson):
    adds_constant: bool = True
    exog_names: tuple[str, ...] = ()

    name = "zero_inflated_poisson"
    summary_blocks = SummaryBlocks(leading=("infl_coef",))

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the regressors of the extra zeros."""
        return ("const",) * self.adds_constant + self.exog_names

    @property
    def blocks(self) -> tuple[Block, ...]:
        axes = (variable_suffixes(self.variables), Axis(Role.OTHER, self.names))
        return (Block("infl_coef", Kind.COEFFICIENT, axes, "inflate.{1}{0}"),)

    def ways_to_share(self) -> dict[str, set[Share]]:
        by_name = {f"inflate.{name}": {Share("infl_coef", name)} for name in self.names}
        return by_name | {name: {Share("infl_coef")} for name in ("inflate", "exog_infl")}

    def columns(self, rows: PanelArrays) -> np.ndarray:
        return np.hstack([np.ones((len(rows.endog), int(self.adds_constant))), rows.exog_infl])

    def theta(self, matrices: Blocks, rows: PanelArrays) -> np.ndarray:
        columns = self.columns(rows) if self.exog_names else np.ones((1, 1))
        return columns @ tr(matrices["infl_coef"])

    def backpropagate_theta(self, rows: PanelArrays, of_theta: np.ndarray) -> Blocks:
        return {"infl_coef": rows.sum_by_series(outer(of_theta, self.columns(rows)))}

    def prepare(self, y: np.ndarray, theta: np.ndarray, trials: np.ndarray) -> Prepared:
        share, log_y = np.maximum(expit(theta), _LEAST_SHARE), np.log(np.maximum(y, 1))
        return Prepared(log_y, share, saturated(y) + (y > 0) * log_expit(-theta), (y > 0) * -share)

    def moments(self, eta: Any, theta: Any, trials: Any) -> tuple[np.ndarray, np.ndarray]:
        mean = super().moments(eta, theta, trials)[0]
        return expit(-theta) * mean, expit(-theta) * mean * (1 + expit(theta) * mean)

    def tail(self, y: Any, eta: Any, theta: Any, trials: Any, upper: bool) -> np.ndarray:
        counted = expit(-theta) * super().tail(y, eta, theta, trials, upper)
        return counted if upper else counted + expit(theta)

    def draw(self, eta: Any, theta: Any, trials: Any, rng: np.random.Generator) -> np.ndarray:
        return super().draw(eta, theta, trials, rng) * (rng.random(len(eta)) >= expit(theta))

    def scoring_step(self, y: Any, eta: Any, trials: Any) -> tuple[np.ndarray, np.ndarray]:
        # A zero counts by the probability that it is no extra one.
        residuals, mean = super().scoring_step(y, eta, trials)
        return residuals, mean * np.where(y > 0, 1, expit(-logit(_STARTING_SHARE) - mean))

    def _factor(self, summary: PanelSummary) -> np.ndarray:
        """Return a factor F for which F'F is the Gram matrix of the regressors."""
        if not self.exog_names:
            return summary.exog_factor[:, :1]
        return summary.infl_factor[:, int(not self.adds_constant) :]

    def _for_share(self, summary: PanelSummary, share: float) -> np.ndarray:
        """Return the coefficients (p, regressors) that best give every cell one probability."""
        ones = (summary.infl_factor if self.exog_names else summary.exog_factor)[:, 0]
        coef = least_squares(self._factor(summary), ones * logit(share))
        return np.tile(coef, (len(self.variables), 1))

    def check_estimable(self, summary: PanelSummary, k_clusters: int) -> None:
        if not self.names:
            raise ValueError('infl_formula has no term. For a constant alone, write "1".')
        check_rank(self._factor(summary), self.names, "exog_infl")

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        shares = rng.uniform(*_STARTING_SHARES, k_clusters)
        return {"infl_coef": np.array([self._for_share(summary, share) for share in shares])}

    def start(self, data: StartData, cluster: Blocks) -> None:
        share = data.rng.uniform(*_STARTING_SHARES) if data.vary else _STARTING_SHARE
        cluster["infl_coef"] = self._for_share(data.summary, share)

    def information(self, evaluation: Evaluation) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        index, factor = evaluation.layout.index["infl_coef"], self._factor(evaluation.summary)
        each = kron(np.eye(len(self.variables)), factor.T @ factor / evaluation.summary.nobs)
        cells = evaluation.stats.periods[..., None, None] + 1
        yield index.reshape(len(index), -1), _USUAL_INFORMATION * cells * each

    def glossary(self, facts: EstimateFacts) -> list[str]:
        return [*super().glossary(facts), "The rows named inflate give the logit of an extra zero."]
