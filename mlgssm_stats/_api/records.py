"""The three records that a results object holds."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from .._checks.checks import Checks, DeferredChecks
from .._data.store import RemovedStore
from .._inference.covariance import CovOptions
from .._inference.estimate import DeferredPrecision, Estimate
from .._inference.membership import weight_errors
from .._likelihood.likelihood import Likelihood
from .._prediction.filtered import Filtered, Retained


class Records(NamedTuple):
    """An estimate, its filtered output on one panel, and the checks of its fit to that panel."""

    estimate: Estimate
    filtered: Filtered
    checks: Checks

    @classmethod
    def of(cls, estimate: Estimate, filtered: Filtered) -> Records:
        """Return the records with checks that are computed on first use."""
        return cls(estimate, filtered, DeferredChecks(estimate, filtered))

    def without_data(self) -> Records:
        """Return the records without the data, after computing all that needs those."""
        retained, checks = self.retained(), self.checks.kept()
        return Records(self.estimate.without_data(), self.filtered.without_data(retained), checks)

    def retained(self) -> Retained:
        """Compute what results still report about their panel once its data are removed."""
        estimate, filtered, _ = self
        if filtered.retained and isinstance(filtered.store, RemovedStore):
            return filtered.retained
        return Retained(
            memberships=filtered.memberships,
            final_states=filtered.final_states,
            weight_errors=weight_errors(estimate, filtered),
            regressor_means=filtered.regressor_means,
        )

    def fitted_likelihood(self, purpose: str) -> Likelihood:
        """Return the likelihood of the fitted data, or raise an error that names ``purpose``."""
        if isinstance(self.estimate.precision, DeferredPrecision):
            return self.estimate.precision.likelihood
        if self.filtered.in_sample:
            return self.filtered.likelihood.counted
        raise ValueError(
            f"{purpose} needs the data of the fit, and these saved results are of other data. Call "
            "it before apply or append."
        )

    def with_covariance(self, options: CovOptions, fitted: Likelihood) -> Records:
        estimate, filtered, checks = self
        # What was retained includes the weights' standard errors, and so is computed anew.
        return Records(
            estimate.with_covariance(options, fitted), replace(filtered, retained=None), checks
        )
