"""Standard errors of the cluster weights, and marginal effects of membership covariates."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from .._model.blocks import Blocks
from .._model.terms.mixing import log_prior
from .._prediction.filtered import Filtered
from .delta import delta
from .estimate import Estimate


def weight_errors(estimate: Estimate, filtered: Filtered) -> np.ndarray:
    """Return the standard error of each cluster's mean prior probability over the panel."""
    if filtered.retained:
        return filtered.retained.weight_errors
    mixing, x = estimate.structure.mixing, filtered.store.by_series("membership")
    mean_prior = partial(mixing.mean_prior, covariates=x, weights=filtered.series_weights)
    return delta(estimate, mean_prior, mixing.block_names).errors


def marginal_effects(estimate: Estimate, filtered: Filtered, alpha: float) -> pd.DataFrame:
    """Tabulate the average marginal effect of each varying covariate on each cluster's prior."""
    names = filtered.index.membership_names
    if not names:
        raise ValueError(
            "Marginal effects need a model with exog_membership or membership_formula."
        )
    mixing, x = estimate.structure.mixing, filtered.store.by_series("membership")
    varies = estimate.provenance.varying_covariates | (np.ptp(x, axis=0) > 0)

    def effects(blocks: Blocks) -> np.ndarray:
        coef = mixing.log_odds(blocks)
        prior = np.exp(log_prior(coef, x))
        slopes = prior[..., None] * (coef - (prior @ coef)[:, None])
        slopes = np.average(slopes, axis=0, weights=filtered.series_weights)
        return slopes[:, varies].ravel()

    found = delta(estimate, effects, mixing.block_names)
    levels = [pd.RangeIndex(estimate.structure.k_clusters), np.array(names)[varies]]
    return found.table(pd.MultiIndex.from_product(levels, names=["cluster", "covariate"]), alpha)
