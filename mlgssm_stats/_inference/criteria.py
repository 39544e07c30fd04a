"""Information criteria and entropy. For every criterion, lower is better."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import entr

from .._prediction.filtered import Filtered
from .estimate import Estimate

INFORMATION_CRITERIA = ("aic", "bic", "bic_series", "hqic", "icl")


def information_criterion(name: str, estimate: Estimate, filtered: Filtered) -> float:
    if name == "icl":
        return information_criterion("bic", estimate, filtered) + 2 * _total_entropy(filtered)
    nobs = filtered.likelihood.summary.weighted_sizes[0]
    penalty = {
        "aic": 2,
        "bic": np.log(nobs),
        "bic_series": np.log(filtered.total_weight),
        "hqic": 2 * np.log(np.log(max(nobs, math.e))),
    }[name]
    return float(-2 * filtered.llf + penalty * estimate.identification.df_model)


def relative_entropy(filtered: Filtered) -> float:
    """Return how well clusters separate: 1 if all memberships are certain, 0 if all are uniform."""
    K = filtered.structure.k_clusters
    if K == 1:
        return 1.0
    return max(1 - _total_entropy(filtered) / float(filtered.total_weight * np.log(K)), 0.0)


def _total_entropy(filtered: Filtered) -> float:
    return float((filtered.series_weights[:, None] * entr(filtered.posterior)).sum())
