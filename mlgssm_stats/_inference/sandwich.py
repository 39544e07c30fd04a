"""The middle of a sandwich that is clustered by series, or by groups of series."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from .._common.types import CovType
from .._data.summary import PanelSummary
from .._likelihood.likelihood import Likelihood
from .._likelihood.scores import score_factor, series_scores
from .._model.equations import MEAN_MATRICES
from .axes import Axes
from .large_matrices import product

_DIGITS = 6  # so that twenty sure groups do not add up to fewer


def count_groups(summary: PanelSummary, kind: CovType, groups: pd.Series | None) -> int | None:
    """The number of units that a sandwich takes to be independent; for two ways, the smaller."""
    if groups is not None:
        return int(groups.nunique())
    if kind == "twoway":
        return min(summary.n_series, summary.n_periods - summary.first_entry)
    return summary.n_series if kind in ("robust", "cluster") else None


def groups_in_clusters(likelihood: Likelihood, params: np.ndarray, groups: pd.Series) -> np.ndarray:
    """(K,) how many groups each cluster's series lie in. A group counts by its surest member."""
    posterior = pd.DataFrame(likelihood.memberships(params).posterior)
    return posterior.groupby(groups.to_numpy()).max().sum().to_numpy().round(_DIGITS)


def clustered_meat(axes: Axes, groups: pd.Series | None, status: np.ndarray) -> np.ndarray:
    """The products of the groups' scores, times statsmodels' G / (G - 1) * (n - 1) / (n - k).

    There are G groups, n observed values, and k estimated coefficients of the mean. As in Stata's
    xtreg, fixed effects of the series are not counted, since each lies within one group.
    """
    likelihood, params = axes.around.likelihood, axes.around.origin.params
    if groups is None:
        rows = score_factor(likelihood, params, 2)
    else:
        scores, series = series_scores(likelihood, params), np.arange(len(groups))
        rows = sparse.csr_array((np.ones(len(groups)), (groups.to_numpy(), series))) @ scores
    G = likelihood.summary.n_series if groups is None else groups.nunique()
    n = int(likelihood.summary.cells.sum())
    k = int(np.sum(status[likelihood.layout.positions(*MEAN_MATRICES)] == ""))
    return G / (G - 1) * (n - 1) / max(n - k, 1) * product(axes.project(rows).T)
