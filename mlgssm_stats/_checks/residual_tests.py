"""The residual tests that are printed at the foot of a summary."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._inference import residuals
from .._inference.estimate import Estimate
from .._prediction.filtered import Filtered


class ResidualTests(NamedTuple):
    """The tests of serial correlation, normality and heteroskedasticity, with default options."""

    n_series: int  # that were tested
    lags: int
    serial_correlation: np.ndarray  # (K, 2) the statistic and its p-value
    normality: np.ndarray  # (K * p, 4) the statistic, its p-value, skewness and kurtosis
    heteroskedasticity: np.ndarray  # (K * p, 2)


def run_residual_tests(estimate: Estimate, sample: Filtered) -> ResidualTests:
    lags = residuals.read_lags(sample, None)
    is_fitted = estimate.report is not None and sample.in_sample
    serial = residuals.serial_correlation(estimate, sample, lags, adjust=is_fitted)
    return ResidualTests(
        n_series=len(sample.posterior),
        lags=lags,
        serial_correlation=serial[["statistic", "pvalue"]].to_numpy(),
        normality=residuals.normality(sample).to_numpy(),
        heteroskedasticity=residuals.heteroskedasticity(estimate, sample, "two-sided").to_numpy(),
    )
