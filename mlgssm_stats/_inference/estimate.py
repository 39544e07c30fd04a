"""An estimate: the parameters, and all that belongs to the data on which they were fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning, HessianInversionWarning

from .._common.types import CovType
from .._data.progress import progress
from .._data.summary import PanelSummary
from .._data.workers import cores
from .._fitting.correction import factors_for_counts, undo_correction
from .._fitting.degeneracy import Degeneracy, find_degeneracy
from .._fitting.fit import Fit, FitReport
from .._likelihood.likelihood import Likelihood
from .._model.blocks import Blocks
from .._model.evaluation import Evaluation
from .._model.layout import Layout
from .._model.structure import Structure
from .._model.term import EstimateFacts
from .._panel import warn
from .covariance import NOT_AT_MAXIMUM, Covariance, CovOptions, shortages
from .identification import Identification, identify
from .standard_errors import estimate_covariance


@dataclass(frozen=True)
class Precision:
    """The identification and covariance of an estimate."""

    identification: Identification
    covariance: Covariance
    maximum: np.ndarray  # the estimate before the correction of its variances


@dataclass(frozen=True)
class DeferredPrecision:
    """The identification and covariance of an estimate, computed from the data on first use."""

    likelihood: Likelihood
    evaluation: Evaluation  # at the estimate
    options: CovOptions
    known_maximum: np.ndarray | None  # None unless the estimate comes from a fit

    @cached_property
    def identification(self) -> Identification:
        return identify(self.likelihood, self.likelihood.structure.in_basis(self.evaluation.params))

    @property
    def maximum(self) -> np.ndarray:
        return self._maximum_and_covariance[0]

    @property
    def covariance(self) -> Covariance:
        return self._maximum_and_covariance[1]

    @cached_property
    def _maximum_and_covariance(self) -> tuple[np.ndarray, Covariance]:
        with cores(None), progress("Standard errors", None):
            params = self.evaluation.params
            candidates = [params if self.known_maximum is None else self.known_maximum]
            # Given parameters may be those of a fit, whose variances have been corrected.
            if self.known_maximum is None and self.options.kind != "none":
                undone = undo_correction(self.likelihood, self.evaluation)
                candidates = candidates if undone is None else [undone, params]
            for maximum in candidates:
                covariance = estimate_covariance(
                    self.likelihood, maximum, params, self.identification, self.options
                )
                if covariance.at_maximum:
                    break
        if not covariance.at_maximum:
            warn(f"{NOT_AT_MAXIMUM} results.diagnoses has the remedy.", HessianInversionWarning)
        for found in shortages(covariance, self.options, self.likelihood.summary):
            warn(f"{found.text} {found.advice}".strip(), EstimationWarning)
        if covariance.periods and covariance.periods.warning:
            warn(covariance.periods.warning, EstimationWarning)
        return maximum, covariance


@dataclass(frozen=True)
class Provenance:
    """Facts about a fit and its data that still matter when it is applied to another panel."""

    cluster_sizes: np.ndarray  # (K,) the sum of each cluster's posterior probabilities
    n_values: int  # the number of observed values
    varying_covariates: np.ndarray  # flags of the membership covariates that are not constant
    failure: str | None  # why the fit did not converge

    @classmethod
    def of(cls, summary: PanelSummary, sizes: np.ndarray, report: FitReport | None) -> Provenance:
        failure = report.message if report and not report.converged else None
        return cls(sizes, round(summary.weighted_sizes[1]), summary.varying_covariates, failure)


class Call(NamedTuple):
    """The arguments of ``fit`` that its report lacks. Remedies reuse them; they are not saved."""

    seed: int | None = None  # None unless ``rng`` was an integer
    n_jobs: int | None = None
    disp: bool | None = None


@dataclass(frozen=True, eq=False)
class Estimate:
    """Estimated parameters with their fit report and covariance, whichever panel is filtered."""

    structure: Structure
    params: np.ndarray
    cov_options: CovOptions
    report: FitReport | None  # None if the parameters were given
    degeneracy: Degeneracy
    provenance: Provenance
    effect_counts: np.ndarray  # (K, periods, p) the observations behind each time effect
    precision: Precision | DeferredPrecision
    call: Call = Call()

    @classmethod
    def at(
        cls,
        likelihood: Likelihood,
        evaluation: Evaluation,
        cov_options: CovOptions,
        fit: Fit | None = None,
    ) -> Estimate:
        """Build the estimate at an evaluation's parameters, which a fit found or the user gave."""
        structure = likelihood.structure
        maximum = fit.maximum if fit else None
        report = fit.report if fit else None
        return cls(
            structure=structure,
            params=evaluation.params,
            cov_options=cov_options,
            report=report,
            degeneracy=find_degeneracy(structure, evaluation),
            provenance=Provenance.of(likelihood.summary, evaluation.members, report),
            effect_counts=structure.time_effects.counts(evaluation),
            precision=DeferredPrecision(likelihood, evaluation, cov_options, maximum),
        )

    def without_data(self) -> Estimate:
        precision = Precision(self.identification, self.covariance, self.precision.maximum)
        return replace(self, precision=precision)

    def with_covariance(self, options: CovOptions, fitted: Likelihood) -> Estimate:
        """Return a copy with another type of covariance, from the likelihood of the fitted data."""
        if isinstance(self.precision, DeferredPrecision):
            precision = replace(self.precision, options=options)
        else:
            maximum = self.precision.maximum if self.report else None
            precision = DeferredPrecision(fitted, fitted.assess(self.params), options, maximum)
        return replace(self, cov_options=options, precision=precision)

    def with_errors(self, fitted: Likelihood) -> Estimate:
        """Return the estimate, with the default covariance if none was asked for."""
        return self.with_covariance(CovOptions("oim"), fitted) if self.cov_type == "none" else self

    @property
    def cov_type(self) -> CovType:
        return self.cov_options.kind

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
    def has_unidentified_roots(self) -> bool:
        """Whether the transition or the drift is unidentified even in the reported basis."""
        dynamics = self.structure.dynamics
        if not (dynamics.has_basis and self.in_basis):
            return False
        positions = self.layout.positions(dynamics.root_matrix.name)
        return bool(self.identification.unidentified[positions].any())

    @property
    def identification(self) -> Identification:
        return self.precision.identification

    @property
    def covariance(self) -> Covariance:
        return self.precision.covariance

    @property
    def df_resid(self) -> int:
        return self.provenance.n_values - self.identification.df_model

    @property
    def df_inference(self) -> int:
        """The degrees of freedom of t and F tests.

        A sandwich has its number of groups less one. Otherwise the series' fixed effects are
        subtracted from the residual degrees of freedom.
        """
        if self.cov_options.is_sandwich and (groups := self.covariance.n_groups) is not None:
            return max(groups - 1, 1)
        n_series = round(self.provenance.cluster_sizes.sum())
        return self.structure.series_effects.residual_df(self.df_resid, n_series)

    @property
    def facts(self) -> EstimateFacts:
        """The facts about the estimate from which the model's terms write their notes."""
        structure, layout, blocks = self.structure, self.layout, self.blocks
        is_set = self.covariance.status == "structural"
        return EstimateFacts(
            in_basis=self.in_basis,
            blocks=blocks,
            estimated=[name for name in blocks if not is_set[layout.positions(name)].all()],
            roots=structure.dynamics.free_roots(structure.dynamic_matrices(blocks)),
            occupied=~self.degeneracy.empty,
            first_state=structure.first_state.label,
            has_level=any(term.gives_level for term in structure.terms),
        )

    def covariance_in(self, layout: Layout) -> Covariance:
        """Return the covariance for a possibly longer calendar, with added parameters as fixed."""
        if layout.size == self.layout.size:
            return self.covariance
        return self.covariance.placed(layout.positions_of_names(self.layout.names), layout.size)

    @property
    def variance_factors(self) -> np.ndarray:
        """Each cluster's factor m / (m - 1), where its time effects are means of m series."""
        return factors_for_counts(self.structure, self.effect_counts)
