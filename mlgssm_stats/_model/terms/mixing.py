"""The prior probabilities of the clusters: the same for all series, or a logit in covariates."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

from ..._common.linalg import TINY, outer, psd_inverse, tr
from ..._data.summary import PanelSummary
from ..blocks import Axis, Block, Blocks, Kind, Role
from ..evaluation import Evaluation
from ..rank import check_rank
from ..statistics import Statistics
from ..term import Term

_LEAST_WEIGHT = 1e-100  # keeps an empty cluster's log weight, and its score, finite


def log_prior(mixing: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Return log prior probabilities (series, K), from log weights or a logit's coefficients."""
    if mixing.ndim == 1:
        return np.broadcast_to(mixing, (len(covariates), len(mixing)))
    return log_softmax(covariates @ tr(mixing), axis=-1)


class Mixing(Term, ABC):
    """The base class of the terms that give the clusters' prior probabilities."""

    @abstractmethod
    def log_odds(self, blocks: Blocks) -> np.ndarray:
        """Return the log weights (K,), or the coefficients (K, covariates) of the log odds."""

    @abstractmethod
    def from_weights(self, weights: np.ndarray, summary: PanelSummary) -> Blocks:
        """Return mixing parameters that give every series the prior probabilities ``weights``."""

    @abstractmethod
    def share_out(self, blocks: Blocks, copies: np.ndarray, summary: PanelSummary) -> Blocks:
        """Return mixing parameters that divide cluster 0's probability among its ``copies``."""

    @abstractmethod
    def sizes(self, evaluation: Evaluation) -> np.ndarray:
        """Return each cluster's share of the series, by which a fit orders the clusters."""

    @abstractmethod
    def mean_prior(
        self, blocks: Blocks, covariates: np.ndarray, weights: np.ndarray | None
    ) -> np.ndarray:
        """Return the clusters' prior probabilities, averaged over series with given covariates."""

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        return self.from_weights(np.full(k_clusters, 1 / k_clusters), summary)


@dataclass(frozen=True)
class Weights(Mixing):
    """Constant mixing weights, taken relative to their sum so that each has a derivative."""

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (Block("weights", Kind.SIMPLEX, naming="weight", per_series=True),)

    def log_odds(self, blocks: Blocks) -> np.ndarray:
        weights = blocks["weights"]
        return np.log(np.maximum(weights / weights.sum(axis=-1, keepdims=True), TINY))

    def backpropagate(self, matrices: Blocks, stats: Statistics, gradient: Blocks) -> None:
        weights = matrices["weights"]
        of_sum = stats.n_series / weights.sum(axis=-1, keepdims=True)
        gradient["weights"] = stats.series / np.maximum(weights, TINY) - of_sum

    def update(self, evaluation: Evaluation, absorbed: Collection[str]) -> Blocks:
        stats = evaluation.stats
        return {"weights": np.maximum(stats.series / stats.n_series, _LEAST_WEIGHT)}

    def from_weights(self, weights: np.ndarray, summary: PanelSummary) -> Blocks:
        return {"weights": weights}

    def sizes(self, evaluation: Evaluation) -> np.ndarray:
        return evaluation.blocks["weights"]

    def mean_prior(
        self, blocks: Blocks, covariates: np.ndarray, weights: np.ndarray | None
    ) -> np.ndarray:
        return blocks["weights"]

    def share_out(self, blocks: Blocks, copies: np.ndarray, summary: PanelSummary) -> Blocks:
        weights = blocks["weights"].copy()
        weights[copies] /= len(copies)
        return {"weights": weights}


@dataclass(frozen=True)
class Logit(Mixing):
    """Prior probabilities from a multinomial logit in covariates, relative to cluster 0."""

    covariates: tuple[str, ...]

    @property
    def blocks(self) -> tuple[Block, ...]:
        axes = (Axis(Role.OTHER, self.covariates),)
        return (Block("membership_coef", Kind.LOGIT, axes, "membership.{}", per_series=True),)

    def check_estimable(self, summary: PanelSummary, k_clusters: int) -> None:
        check_rank(summary.membership_factor, self.covariates, "exog_membership")

    def log_odds(self, blocks: Blocks) -> np.ndarray:
        return blocks["membership_coef"]

    def backpropagate(self, matrices: Blocks, stats: Statistics, gradient: Blocks) -> None:
        gradient["membership_coef"] = stats.membership_score

    def update(self, evaluation: Evaluation, absorbed: Collection[str]) -> Blocks:
        # Boehning's bound on the curvature gives a step that cannot lower the likelihood.
        summary, stats = evaluation.summary, evaluation.stats
        gram = summary.membership_gram * stats.n_series[..., None] / summary.n_series
        step = 2 * stats.membership_score @ psd_inverse(gram)
        return {"membership_coef": evaluation.blocks["membership_coef"] + step - step[..., :1, :]}

    def from_weights(self, weights: np.ndarray, summary: PanelSummary) -> Blocks:
        return {"membership_coef": outer(np.log(weights / weights[0]), summary.membership_constant)}

    def sizes(self, evaluation: Evaluation) -> np.ndarray:
        return evaluation.stats.series / evaluation.stats.series.sum()

    def mean_prior(
        self, blocks: Blocks, covariates: np.ndarray, weights: np.ndarray | None
    ) -> np.ndarray:
        prior = np.exp(log_prior(blocks["membership_coef"], covariates))
        return np.average(prior, axis=0, weights=weights)

    def share_out(self, blocks: Blocks, copies: np.ndarray, summary: PanelSummary) -> Blocks:
        coef = blocks["membership_coef"].copy()
        others = np.setdiff1d(np.arange(len(coef)), copies)
        coef[others] += np.log(len(copies)) * summary.membership_constant
        return {"membership_coef": coef}
