"""Diagnose errors that persist, differ by series in level or scale, or share shocks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._checks.checks import Checks
from .._checks.curves import Curve
from .._checks.description import VOLATILITY
from .._checks.heterogeneity import Evidence
from .._common.wording import joined
from .._inference.twoway import MIN_PERIODS
from .._model.layout import SHARED
from .._model.terms.continuous import process_variances
from .case import Case, Fault, Proposal
from .of_data import DataFaults
from .of_mean import curved_mean
from .remedy import Remedy

_UNEQUAL_RATIO = 100  # the ratio of two clusters' variances from which it is reported
_WARNING_RATIO = 1000  # the ratio from which ``fit`` warns, if the clusters share parameters
_MOST_SERIES = 0.75  # with a larger share in the low-variance clusters, the others are reported
# The least evidence to report: beyond chance, and large enough to matter in a panel of any size.
_LEVELS = Evidence(z=np.array(2.6), size=np.array(0.04))
_LEVELS_IF_CORRELATED = _LEVELS._replace(z=np.array(2.0))  # only the cause is then in question
_PERSISTENCE = Evidence(z=np.array(4.0), size=np.array(0.25))
_DISCRETE_PERSISTENCE = _PERSISTENCE._replace(size=np.array(0.06))  # small counts hide most of it
_SCALES = Evidence(z=np.array(3.5), size=np.array(0.1))
_LASTS = 0.75  # an autocorrelation that keeps this share at a far lag comes from series' levels
_FADES = 0.4  # an autocorrelation that keeps less comes from dynamics, even if it is weak
_SCALES_FROM_LEVELS = 1.5  # omitted levels mimic scales of up to this times the autocorrelation
_MOSTLY = 0.5  # the share of a feature's variance that lies between clusters
_SORTING_RATIO = 1.5  # of clusters' variances; below it, regressors or dynamics explain volatility
_DEPENDENCE_LEVEL = 0.01  # the significance level of the CD test
_GIVE_SCALES = "To give each series a scale"
_IGNORE_SCALE = "To cluster on features other than scale"


@dataclass(frozen=True)
class ErrorFaults:
    """The rules on the errors. They skip a symptom that a fault of the data or mean explains."""

    case: Case
    data: DataFaults

    def unequal_variances(self) -> Iterator[Fault]:
        case, symptoms = self.case, self.data.symptoms
        collapsed, empty, _ = case.estimate.degeneracy
        if case.structure.series_scale.is_fixed or collapsed.any():
            return
        if self.data.has_gross_error or symptoms.codes:  # these explain a huge variance
            return
        shares_parameters = (case.structure.layout.owner == SHARED).any()
        labels = case.filtered.posterior.argmax(axis=1)
        for j, variances in enumerate(symptoms.heterogeneity.variances.T):
            ordered = np.sort(variances[~empty & (variances > 0)])
            ratios = ordered[1:] / ordered[:-1]
            if not (len(ratios) and ratios.max() > _UNEQUAL_RATIO):
                continue
            low, high = ordered[ratios.argmax() :][:2]
            is_tiny = ~empty & (variances <= low)
            has_constant = is_tiny[labels[symptoms.discrete[j].constant]].any()
            if is_tiny[labels].mean() > _MOST_SERIES:
                warns, clusters = False, ~empty & ~is_tiny
                comparison = f"above the others': {high:.2g} against {low:.2g}"
                advice = "Look for wrong values in its series."
            else:
                warns = bool(has_constant or (ratios.max() > _WARNING_RATIO and shares_parameters))
                clusters, comparison = is_tiny, f"below the others': {low:.2g} against {high:.2g}"
                advice = (
                    "Its series then outweigh the rest in the likelihood and in any shared "
                    "coefficient. Look for constant or interpolated series."
                )
            text = (
                f"The variance of {case.with_members(clusters, 3)}{case.in_variable(j)} is orders "
                f"of magnitude {comparison}. {advice}"
            )
            remedies = [("If the series differ in their units", self._fixed_scale(j))]
            yield Fault("unequal_variances", text, remedies, warns=warns)

    def _fixed_scale(self, variable: int) -> Remedy | None:
        """Return the remedy of fixed series scales, or None if they would let a fit collapse."""
        structure = self.case.structure
        if self.data.needs_one_variance(variable):
            return None
        if structure.k_states or structure.k_clusters == 1:
            return Remedy({"series_scale": "fixed"})
        return self.case.with_constant(series_scale="fixed")

    @property
    def _curves(self) -> dict[int, Curve]:
        """The omitted curves by variable, except those that a fault of the data explains."""
        patterns = enumerate(self.case.checks.patterns)
        return {j: one.curve for j, one in patterns if one.curve and not self.data.is_distorted(j)}

    def curves(self) -> Iterator[Fault]:
        for j, curve in list(self._curves.items())[:1]:
            yield curved_mean(self.case, j, curve)

    def _has_season_or_curve(self, variable: int) -> bool:
        """Return whether a season or a curved mean explains a variable's correlated errors."""
        patterns = self.case.checks.patterns
        return bool(patterns and patterns[variable].season) or variable in self._curves

    def _worst_variable(self, evidence: Evidence, least: Evidence) -> int | None:
        """Return the variable with the largest effect among those that pass both thresholds."""
        is_clear = (evidence.z > least.z) & (evidence.size > least.size)
        return int(np.where(is_clear, evidence.size, 0).argmax()) if is_clear.any() else None

    @property
    def _correlated_variable(self) -> int | None:
        z, size = self.data.symptoms.heterogeneity.persistence
        least = _PERSISTENCE if self.case.structure.family.has_noise else _DISCRETE_PERSISTENCE
        return self._worst_variable(Evidence(np.abs(z), np.abs(size)), least)

    @property
    def _persistent_variable(self) -> int | None:
        """The variable, if any, that needs another state: its errors' correlation dies away."""
        j, patterns = self._correlated_variable, self.case.checks.patterns
        with_levels = self._variable_with_levels
        # Weak persistence can look like levels. With states, the correlation from levels fades too.
        if j is None and with_levels is not None and patterns and not self.case.structure.k_states:
            z = self.data.symptoms.heterogeneity.persistence.z[with_levels]
            j = (
                with_levels
                if z > _LEVELS.z and patterns[with_levels].far_lag_ratio < _FADES
                else None
            )
        if j is None or self._has_season_or_curve(j) or self.data.needs_one_variance(j):
            return None
        is_level = patterns and patterns[j].far_lag_ratio > _LASTS and with_levels == j
        return None if is_level else j

    @property
    def _variable_with_levels(self) -> int | None:
        if self.case.structure.series_effects.level is not None:
            return None
        least = _LEVELS if self._correlated_variable is None else _LEVELS_IF_CORRELATED
        return self._worst_variable(self.data.symptoms.heterogeneity.levels, least)

    def persistence(self) -> Iterator[Fault]:
        if (j := self._persistent_variable) is None:
            return
        case, size = self.case, self.data.symptoms.heterogeneity.persistence.size[j]
        more, lags = None, case.choices.options["lags"]
        if case.choices.options["k_states"] is not None:
            more = Remedy({"k_states": case.structure.k_states + 1})
            if not case.structure.k_states and case.has_constant:
                more = Remedy({"k_states": 1, "initialization": "stationary"})
        proposals: list[Proposal] = [
            ("To add a state", more),
            ("To add a lag", lags and Remedy({"lags": lags + 1})),
        ]
        if case.choices.options["process"] == "brownian":  # which has no other source of a level
            has_level = case.structure.series_effects.level is not None
            level = None if has_level else case.with_constant(series_effects="random")
            reverting = Remedy({"process": "ou", "k_states": case.structure.k_states})
            proposals = [("To give each series a level", level), ("To add a drift", reverting)]
        yield Fault(
            "persistence",
            f"The errors persist{case.in_variable(j)}: their first autocorrelation is {size:.2f}. "
            + _effects_of_autocorrelation(case, size),
            proposals,
            "Give the component more lags." * (more is None),
        )

    def scales(self) -> Iterator[Fault]:
        """Yield a fault if scales differ within clusters, or clusters differ mainly in scale."""
        case, scale = self.case, self.case.structure.series_scale
        if scale.is_fixed or not case.structure.family.is_gaussian:
            return
        j = self._worst_variable(self.data.symptoms.heterogeneity.scales, _SCALES)
        sorting = self._sorting_by_volatility()
        if j is None or scale.label or self._has_other_cause_of_scales(j):
            if sorting:
                variable, text = sorting
                yield Fault("volatility", text, [(_IGNORE_SCALE, self._fixed_scale(variable))])
            return
        fact = f"Series differ in scale within clusters{case.in_variable(j)}"
        if not case.has_one_variance:
            text, purpose = f"{fact}, and a series' scale may decide its cluster.", _IGNORE_SCALE
            if sorting:
                text = f"{sorting[1]} {fact} too."
            elif case.structure.k_clusters == 1:
                text, purpose = f"Series differ in scale{case.in_variable(j)}.", _GIVE_SCALES
            yield Fault("scales", text, [(purpose, self._fixed_scale(j))])
        elif not case.estimate.cov_options.is_sandwich:
            text = f"{fact}, which these standard errors do not allow for."
            yield Fault("scales", text, [(_GIVE_SCALES, Remedy({"series_scale": "random"}))])

    def _has_other_cause_of_scales(self, variable: int) -> bool:
        """Return whether the data, persistence or omitted levels explain the evidence of scales."""
        if self.data.is_distorted(variable) or self.data.needs_one_variance(variable):
            return True
        found = self.data.symptoms.heterogeneity
        by_levels = _SCALES_FROM_LEVELS * found.persistence.size[variable]
        is_of_levels = found.scales.size[variable] < by_levels
        return self._correlated_variable is not None or (
            is_of_levels and self._variable_with_levels == variable
        )

    def _sorting_by_volatility(self) -> tuple[int, str] | None:
        """Return a variable and a note, if the clusters differ mainly in its volatility."""
        case = self.case
        variances = self.data.symptoms.heterogeneity.variances[~case.estimate.degeneracy.empty]
        if not case.checks.description or len(variances) < 2:
            return None
        for j, shares in enumerate(np.nan_to_num(case.checks.description.between)):
            share, others = shares[VOLATILITY], np.delete(shares, VOLATILITY)
            is_unequal = variances[:, j].max() > _SORTING_RATIO * variances[:, j].min()
            is_main = share > max(_MOSTLY, 2 * others.max())
            if is_unequal and is_main and not (self.data.is_distorted(j) or self._only_rates(j)):
                return j, (
                    f"The clusters mostly sort the series by volatility{case.in_variable(j)}: they "
                    f"explain {share:.0%} of the variance of log volatility across series, and at "
                    f"most {others.max():.0%} of that of level, change or autocorrelation."
                )
        return None

    def _only_rates(self, variable: int) -> bool:
        """Return whether processes have about one variance, so that rates explain the volatility.

        Uneven gaps blur each series' autocorrelation, which on a grid would show that.
        """
        matrices = self.case.filtered.matrices
        if "drift" not in matrices:
            return False
        of_states = process_variances(matrices)[:, variable]  # NaN if unstable
        total = of_states + matrices["obs_cov"][:, variable, variable]
        return bool(total.max() < _SORTING_RATIO * total.min())

    def levels(self) -> Iterator[Fault]:
        case, j = self.case, self._variable_with_levels
        if j is None or self._persistent_variable is not None or j in self._curves:
            return
        text = (
            f"Series differ in level within clusters{case.in_variable(j)}: each reverts to a "
            "series-specific mean, which the model mistakes for persistence or for more clusters."
        )
        if not case.estimate.cov_options.is_sandwich:
            text += " The standard errors do not allow for that."
        remedy = case.with_constant(series_effects="random")
        text += f" {case.structure.time_effects.on_levels(case.structure.k_clusters)}"
        yield Fault("levels", text.strip(), [("To give each series a level", remedy)])

    @property
    def mimics_shared_shocks(self) -> bool:
        """Whether a curved mean, censoring or padding moves many series in the same periods."""
        variables = range(self.case.structure.k_endog)
        return bool(self._curves) or any(map(self.data.is_censored_or_padded, variables))


def _effects_of_autocorrelation(case: Case, correlation: float) -> str:
    """Return a sentence on how omitted autocorrelation affects the printed results."""
    if correlation < 0:
        return "The standard errors, posteriors and information criteria assume that it is zero."
    effects = ["the standard errors are too small"] * (not case.estimate.cov_options.is_sandwich)
    effects += ["the posterior probabilities are too extreme"] * (case.structure.k_clusters > 1)
    effects.append("the information criteria favour too many clusters")
    return f"As a result {joined(effects)}."


def shared_shocks(case: Case) -> Iterator[Fault]:
    options, test = case.estimate.cov_options, case.checks.cross_dependence
    # Errors clustered by group allow for shocks within groups, which the test also detects.
    is_allowed_for = options.kind == "twoway" or options.groups is not None
    if is_allowed_for or not (test and has_shared_shocks(case.checks)):
        return
    summary = case.filtered.likelihood.summary
    proposals: list[Proposal] = []
    if summary.nobs / summary.n_series >= MIN_PERIODS:
        proposals.append(("For standard errors that allow for that", Remedy(cov_type="twoway")))
    words, remedy = case.time_effects()
    proposals.append((f"To remove the shocks with {words}", remedy))
    yield Fault(
        "shared_shocks",
        f"The series share shocks and are not independent (Pesaran's CD = {test.statistic:.1f}), "
        f"so standard errors {'are' if test.statistic > 0 else 'may be'} too small, and the "
        "information criteria favour too many clusters.",
        proposals,
        "The panel has too few periods for standard errors that allow for that. If the shocks are "
        "shared within known groups of series, cluster the standard errors by those groups.",
    )


def has_shared_shocks(checks: Checks) -> bool:
    test = checks.cross_dependence
    return bool(test and test.pvalue < _DEPENDENCE_LEVEL)
