"""What results are made of."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from .._checks.checks import Checks, DeferredChecks
from .._common.types import CovType
from .._data.store import RemovedStore
from .._inference.estimate import DeferredPrecision, Estimate
from .._inference.membership import weight_errors
from .._prediction.filtered import Filtered, Retained
from .cov_options import read_cov_options


class Records(NamedTuple):
    estimate: Estimate
    filtered: Filtered
    checks: Checks

    @classmethod
    def of(cls, estimate: Estimate, filtered: Filtered) -> Records:
        return cls(estimate, filtered, DeferredChecks(estimate, filtered))

    def without_data(self) -> Records:
        retained, checks = self.retained(), self.checks.kept()
        return Records(self.estimate.without_data(), self.filtered.without_data(retained), checks)

    def retained(self) -> Retained:
        """Compute what results report about their panel, while its data are there."""
        estimate, filtered, _ = self
        if filtered.retained and isinstance(filtered.store, RemovedStore):
            return filtered.retained
        return Retained(
            memberships=filtered.memberships,
            final_states=filtered.final_states,
            weight_errors=weight_errors(estimate, filtered),
            regressor_means=filtered.regressor_means,
        )

    def with_covariance(self, cov_type: CovType, cov_kwds: Mapping[str, Any]) -> Records:
        estimate, filtered, checks = self
        precision = estimate.precision
        if isinstance(precision, DeferredPrecision):
            fitted = precision.likelihood
        elif filtered.in_sample:
            fitted = filtered.likelihood.counted
        else:
            raise ValueError(
                "Other standard errors need the data of the fit, and these saved results are of "
                "other data. Call get_robustcov_results before apply or append."
            )
        options = read_cov_options(cov_type, cov_kwds, fitted.summary)
        # What was retained includes the errors of the weights.
        return Records(
            estimate.with_covariance(options, fitted), replace(filtered, retained=None), checks
        )
