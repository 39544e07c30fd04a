"""The middle matrix of a sandwich covariance that is clustered by series or by groups."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from .._likelihood.likelihood import Likelihood
from .._likelihood.scores import score_factor, series_scores
from .._model.equations import MEAN_BLOCKS
from .axes import Axes
from .covariance import TOO_MANY
from .large_matrices import product

_DIGITS = 6  # rounding, so that twenty groups of certain membership do not add up to less


def groups_in_clusters(likelihood: Likelihood, params: np.ndarray, groups: pd.Series) -> np.ndarray:
    """Count the groups in each cluster, weighting a group by its highest posterior there."""
    posterior = pd.DataFrame(likelihood.memberships(params).posterior)
    return posterior.groupby(groups.to_numpy()).max().sum().to_numpy().round(_DIGITS)


def clustered_meat(axes: Axes, groups: pd.Series | None, status: np.ndarray) -> np.ndarray:
    """Return the outer product of the groups' scores, times G / (G - 1) * (n - 1) / (n - k).

    The factor is statsmodels', for G groups, n observed values and k estimated mean coefficients.
    As in Stata's xtreg, series' fixed effects are not counted, since each lies within one group.
    """
    likelihood, params = axes.reparam.likelihood, axes.reparam.origin.params
    if groups is None:
        rows = score_factor(likelihood, params, 2)
    else:
        scores, series = series_scores(likelihood, params), np.arange(len(groups))
        rows = sparse.csr_array((np.ones(len(groups)), (groups.to_numpy(), series))) @ scores
    G = likelihood.summary.n_series if groups is None else groups.nunique()
    n = int(likelihood.summary.cells.sum())
    k = int(np.isin(status[likelihood.layout.positions(*MEAN_BLOCKS)], ("", TOO_MANY)).sum())
    return G / (G - 1) * (n - 1) / max(n - k, 1) * product(axes.project(rows).T)
