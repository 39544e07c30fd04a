"""The measurements behind a summary, which results keep when their data are removed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from .._inference import residuals
from .._inference.cross_dependence import CrossDependence, cross_dependence
from .._inference.estimate import Estimate
from .._model.families.base import NonGaussian
from .._prediction.filtered import Filtered
from .description import Description, describe
from .discrete import Discrete, find_discrete
from .dispersion import Dispersion, measure_dispersion
from .heterogeneity import Heterogeneity, measure_heterogeneity
from .integration import IntegrationError, measure_integration_error
from .missing_codes import MissingCode, find_missing_codes
from .outliers import WorstOutlier, find_improbable_value, find_worst_outlier
from .patterns import Patterns, find_patterns
from .regressors import (
    Lag,
    PresampleValues,
    find_lags,
    find_series_dummies,
    measure_presample_values,
)
from .repeated_values import Censoring, Padding, find_censoring, find_padding
from .sampling import representative_sample
from .trade_off import TradeOff, measure_trade_off


class Symptoms(NamedTuple):
    """Cheap measurements of misfit, which the rules in ``_diagnosis`` interpret."""

    discrete: list[Discrete]  # by variable
    codes: list[MissingCode]
    outlier: WorstOutlier | None
    heterogeneity: Heterogeneity
    trade_off: TradeOff
    # The fields below are not saved. A file holds the diagnoses drawn from them instead.
    censoring: Sequence[Censoring] = ()
    padding: Sequence[Padding] = ()
    lags: Sequence[Lag] = ()
    presample: PresampleValues | None = None
    series_dummies: Sequence[int] = ()  # columns of ``exog``
    # These are measured only under a family.
    dispersion: Dispersion | None = None
    integration: IntegrationError | None = None
    is_binary: bool = False


class ResidualTests(NamedTuple):
    """The tests of serial correlation, normality and heteroskedasticity, with default options."""

    n_series: int  # that were tested
    lags: int
    serial_correlation: np.ndarray  # (K, 2) the statistic and its p-value
    normality: np.ndarray  # (K * p, 4) the statistic, its p-value, skewness and kurtosis
    heteroskedasticity: np.ndarray  # (K * p, 2)


@dataclass(frozen=True)
class KeptChecks:
    """Computed measurements. A file of the first release has only the cross-dependence test."""

    cross_dependence: CrossDependence | None  # None for a single series
    description: Description | None = None
    symptoms: Symptoms | None = None
    residual_tests: ResidualTests | None = None
    patterns: Sequence[Patterns] = ()

    def kept(self) -> KeptChecks:
        return self

    @property
    def all_symptoms(self) -> Symptoms | None:
        return self.symptoms


@dataclass(frozen=True)
class DeferredChecks:
    """The measurements on a fitted panel, each computed from the data on first use."""

    estimate: Estimate
    filtered: Filtered

    def kept(self) -> KeptChecks:
        return KeptChecks(
            self.cross_dependence, self.description, self.symptoms, self.residual_tests
        )

    @cached_property
    def _sample(self) -> Filtered:
        return representative_sample(self.filtered)

    @cached_property
    def cross_dependence(self) -> CrossDependence | None:
        return cross_dependence(self.filtered)

    @cached_property
    def description(self) -> Description:
        return describe(self.filtered)

    @cached_property
    def symptoms(self) -> Symptoms:
        """The measurements that ``fit`` needs for its warnings."""
        sample, p = self._sample.store.gather(), self.filtered.structure.k_endog
        with np.errstate(all="ignore"):  # a degenerate fit gives NaN, which passes no threshold
            of_any_family = Symptoms(
                discrete=[Discrete(*np.zeros((3, 0), dtype=int))] * p,
                codes=find_missing_codes(self.filtered.store),
                outlier=None,
                heterogeneity=Heterogeneity.none(self.filtered.structure.k_clusters, p),
                trade_off=measure_trade_off(self._sample),
                presample=measure_presample_values(sample),
            )
            if not self.filtered.structure.family.is_gaussian:
                return of_any_family
            return of_any_family._replace(
                discrete=find_discrete(self.filtered),
                outlier=find_worst_outlier(self.filtered),
                heterogeneity=measure_heterogeneity(self._sample),
                censoring=find_censoring(sample),
                padding=find_padding(self.filtered.store),
                lags=find_lags(sample),
                series_dummies=find_series_dummies(sample),
            )

    @cached_property
    def all_symptoms(self) -> Symptoms:
        """The symptoms, with those that need a family's one-step predictions, which are costly."""
        family, sample = self.filtered.structure.family, self._sample
        if not isinstance(family, NonGaussian):
            return self.symptoms
        is_binary = family.is_binary(sample.store.gather())
        with np.errstate(all="ignore"):
            return self.symptoms._replace(
                outlier=find_improbable_value(self.filtered),
                heterogeneity=measure_heterogeneity(sample),
                dispersion=measure_dispersion(sample)
                if family.is_discrete and not is_binary
                else None,
                integration=measure_integration_error(self.filtered),
                is_binary=is_binary,
            )

    @cached_property
    def patterns(self) -> Sequence[Patterns]:
        """The patterns in each variable's errors. No warning needs them, so ``fit`` skips them."""
        with np.errstate(all="ignore"):
            return find_patterns(self._sample)

    @cached_property
    def residual_tests(self) -> ResidualTests:
        estimate, sample = self.estimate, self._sample
        lags = residuals.read_lags(sample, None)
        is_fitted = estimate.report is not None and sample.in_sample
        serial = residuals.serial_correlation(estimate, sample, lags, adjust=is_fitted)
        unequal = residuals.heteroskedasticity(estimate, sample, "two-sided")
        return ResidualTests(
            n_series=len(sample.posterior),
            lags=lags,
            serial_correlation=serial[["statistic", "pvalue"]].to_numpy(),
            normality=residuals.normality(sample).to_numpy(),
            heteroskedasticity=unequal.to_numpy(),
        )


Checks: TypeAlias = KeptChecks | DeferredChecks
