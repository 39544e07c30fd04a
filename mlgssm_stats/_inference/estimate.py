"""An estimate: the parameters, and all that belongs to the data on which they were fitted."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning, HessianInversionWarning

from .._common.types import CovType
from .._data.progress import progress
from .._data.workers import cores
from .._fitting.correction import maximum_behind
from .._fitting.degeneracy import Degeneracy, find_degeneracy
from .._fitting.fit import Fit, FitReport
from .._likelihood.likelihood import Likelihood
from .._model.blocks import Blocks
from .._model.evaluation import Evaluation
from .._model.layout import Layout
from .._model.structure import Structure
from .._model.terms.time_effects import variance_factors
from .covariance import NOT_AT_MAXIMUM, Covariance, estimate_covariance, too_few_note
from .identification import Identification, identify


@dataclass(frozen=True)
class Precision:
    """How well the data determine an estimate."""

    identification: Identification
    covariance: Covariance
    maximum: np.ndarray  # the estimate before the correction of its variances


@dataclass(frozen=True)
class DeferredPrecision:
    """The parts of a ``Precision``, each computed on first use. For that it keeps the data."""

    likelihood: Likelihood
    evaluation: Evaluation  # at the estimate
    cov_type: CovType
    known_maximum: np.ndarray | None  # None unless the estimate comes from a fit

    @cached_property
    def identification(self) -> Identification:
        return identify(self.likelihood, self.likelihood.structure.in_basis(self.evaluation.params))

    @cached_property
    def maximum(self) -> np.ndarray:
        if self.known_maximum is not None:
            return self.known_maximum
        return maximum_behind(self.likelihood, self.evaluation)

    @cached_property
    def covariance(self) -> Covariance:
        with cores(None), progress("Standard errors", None):
            covariance = estimate_covariance(
                self.likelihood,
                self.maximum,
                self.evaluation.params,
                self.identification,
                self.cov_type,
            )
        if not covariance.at_maximum:
            warnings.warn(NOT_AT_MAXIMUM, HessianInversionWarning, stacklevel=2)
        if covariance.too_few:
            note = too_few_note(self.cov_type, covariance.too_few)
            warnings.warn(note, EstimationWarning, stacklevel=2)
        return covariance


@dataclass(frozen=True, eq=False)
class Estimate:
    """It is the same for every panel that is filtered under it."""

    structure: Structure
    params: np.ndarray
    cov_type: CovType
    report: FitReport | None  # None if the parameters were given
    degeneracy: Degeneracy
    cluster_sizes: np.ndarray  # (K,) series, by posterior mass
    effect_counts: np.ndarray  # (K, periods, p) the observations behind each time effect
    precision: Precision | DeferredPrecision

    @classmethod
    def at(
        cls,
        likelihood: Likelihood,
        evaluation: Evaluation,
        cov_type: CovType,
        fit: Fit | None = None,
    ) -> Estimate:
        """At the parameters of this evaluation, which ``fit`` found or the user gave."""
        structure = likelihood.structure
        maximum = fit.maximum if fit else None
        return cls(
            structure=structure,
            params=evaluation.params,
            cov_type=cov_type,
            report=fit.report if fit else None,
            degeneracy=find_degeneracy(structure, evaluation),
            cluster_sizes=evaluation.stats.series,
            effect_counts=structure.time_effects.counts(evaluation.stats),
            precision=DeferredPrecision(likelihood, evaluation, cov_type, maximum),
        )

    def without_data(self) -> Estimate:
        precision = Precision(self.identification, self.covariance, self.precision.maximum)
        return replace(self, precision=precision)

    @property
    def layout(self) -> Layout:
        return self.structure.layout

    @property
    def blocks(self) -> Blocks:
        return self.layout.unpack(self.params)

    @property
    def in_basis(self) -> bool:
        return self.structure.in_basis(self.params)

    @property
    def identification(self) -> Identification:
        return self.precision.identification

    @property
    def covariance(self) -> Covariance:
        return self.precision.covariance

    def covariance_in(self, layout: Layout) -> Covariance:
        """For the same model on a calendar that may be longer. Added entries count as fixed."""
        if layout.size == self.layout.size:
            return self.covariance
        return self.covariance.placed(layout.positions_of_names(self.layout.names), layout.size)

    @property
    def variance_factors(self) -> np.ndarray:
        """(K,) m / (m - 1), where the time effects are means of m series."""
        return variance_factors(self.effect_counts)
