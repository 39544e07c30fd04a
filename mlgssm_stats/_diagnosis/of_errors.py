"""Faults in the model of the errors: their persistence, levels, scales and shared shocks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._checks.checks import Checks
from .._checks.description import FEATURES, VOLATILITY
from .._checks.heterogeneity import Evidence
from .._common.wording import clusters_named, few, joined
from .._inference.twoway import MIN_PERIODS
from .._model.layout import SHARED
from .case import Case, Fault
from .of_data import DataFaults
from .of_mean import curved_mean
from .remedy import Remedy, changing

_ORDERS_BELOW = 100  # a ratio of variances
_FAR_BELOW = 1000  # the same, for a warning
_MOST_SERIES = 0.75  # with more in the calm clusters, it is the others that are odd
# Beyond chance, and large enough to matter in a panel of any size.
_LEVELS = Evidence(z=np.array(2.6), size=np.array(0.04))
_LEVELS_IF_CORRELATED = _LEVELS._replace(z=np.array(2.0))  # only the cause is then in question
_PERSISTENCE = Evidence(z=np.array(4.0), size=np.array(0.25))
_SCALES = Evidence(z=np.array(3.5), size=np.array(0.1))
_LASTS = 0.75  # a correlation that keeps this share over several periods is that of a level
_FADES = 0.4  # one that keeps less is not, even if it is weak
_BY_LEVELS = 1.5  # times their correlation, the most evidence of scales that levels alone give
_MOSTLY = 0.5  # the share of a feature's variance that lies between clusters
_UNEQUAL_VARIANCES = 1.5  # a ratio; without it, regressors or dynamics make volatility differ
_DEPENDENCE_LEVEL = 0.01
_OWN_SCALES = "To give each its own"
_BY_ANYTHING_ELSE = "To cluster by anything other than size"


@dataclass(frozen=True)
class ErrorFaults:
    """A symptom is named only if no fault of the data or of the mean explains it."""

    case: Case
    data: DataFaults

    def unequal_variances(self) -> Iterator[Fault]:
        case, symptoms = self.case, self.data.symptoms
        collapsed, empty, _ = case.estimate.degeneracy
        if case.structure.series_scale.is_fixed or collapsed.any():
            return
        if self.data.has_gross_error or symptoms.codes:  # it is the others' that is orders above
            return
        sways_others = (case.structure.layout.owner == SHARED).any()
        labels = case.filtered.posterior.argmax(axis=1)
        for j, variances in enumerate(symptoms.heterogeneity.variances.T):
            ordered = np.sort(variances[~empty & (variances > 0)])
            ratios = ordered[1:] / ordered[:-1]
            if not (len(ratios) and ratios.max() > _ORDERS_BELOW):
                continue
            low, high = ordered[ratios.argmax() :][:2]
            is_tiny = ~empty & (variances <= low)
            has_constant = is_tiny[labels[symptoms.discrete[j].constant]].any()
            if is_tiny[labels].mean() > _MOST_SERIES:
                warns, text = False, (
                    f"The variance of {self._with_members(~empty & ~is_tiny)}{case.in_variable(j)} "
                    f"is orders above the others': {high:.2g} against {low:.2g}. Look for wrong "
                    "values in its series."
                )  # fmt: skip
            else:
                warns = bool(has_constant or (ratios.max() > _FAR_BELOW and sways_others))
                text = (
                    f"The variance of {self._with_members(is_tiny)}{case.in_variable(j)} is orders "
                    f"below the others': {low:.2g} against {high:.2g}. Its series then outweigh "
                    "the rest in the likelihood and in any shared coefficient. Look for constant "
                    "or interpolated series."
                )
            remedies = [("If the series differ in their units", self._fixed_scale(j))]
            yield Fault("unequal_variances", text, remedies, warns=warns)

    def _with_members(self, clusters: np.ndarray) -> str:
        filtered = self.case.filtered
        members = filtered.index.series[clusters[filtered.posterior.argmax(axis=1)]]
        return f"{clusters_named(clusters)} ({few([str(name) for name in members], 3)})"

    def _fixed_scale(self, variable: int) -> Remedy | None:
        """None if it would leave the clusters nothing to differ in."""
        structure = self.case.structure
        if self.data.needs_one_variance(variable):
            return None
        if structure.k_states or structure.k_clusters == 1:
            return changing(series_scale="fixed")
        return self.case.with_constant(series_scale="fixed")

    def _curved_variables(self) -> list[int]:
        patterns = enumerate(self.case.checks.patterns)
        return [j for j, one in patterns if one.curve and not self.data.is_distorted(j)]

    def curves(self) -> Iterator[Fault]:
        for j in self._curved_variables()[:1]:
            curve = self.case.checks.patterns[j].curve
            assert curve
            yield curved_mean(self.case, j, curve)

    def _has_other_cause(self, variable: int) -> bool:
        """Whether a season or a curve is what makes this variable's errors go together."""
        patterns = self.case.checks.patterns
        return bool(patterns and patterns[variable].season) or variable in self._curved_variables()

    def _worst_variable(self, evidence: Evidence, least: Evidence) -> int | None:
        is_clear = (evidence.z > least.z) & (evidence.size > least.size)
        return int(np.where(is_clear, evidence.size, 0).argmax()) if is_clear.any() else None

    @property
    def _correlated_variable(self) -> int | None:
        z, size = self.data.symptoms.heterogeneity.persistence
        return self._worst_variable(Evidence(np.abs(z), np.abs(size)), _PERSISTENCE)

    @property
    def _persistent_variable(self) -> int | None:
        """One whose errors need another state. Their correlation dies away, unlike a level's."""
        j, patterns = self._correlated_variable, self.case.checks.patterns
        with_levels = self._variable_with_levels
        # A weak correlation can pass for levels. Beside states, those of levels fade too.
        if j is None and with_levels is not None and patterns and not self.case.structure.k_states:
            z = self.data.symptoms.heterogeneity.persistence.z[with_levels]
            j = (
                with_levels
                if z > _LEVELS.z and patterns[with_levels].far_lag_ratio < _FADES
                else None
            )
        if j is None or self._has_other_cause(j) or self.data.needs_one_variance(j):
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
        more = None
        if case.choices.options["k_states"] is not None:
            more = changing(k_states=case.structure.k_states + 1)
            if not case.structure.k_states and case.has_constant:
                more = changing(k_states=1, initialization="stationary")
        yield Fault(
            "persistence",
            f"The errors persist{case.in_variable(j)}: each has a correlation of {size:.2f} with "
            f"the one before. {_of_dependence(case, size)}",
            [("For another state", more)],
            "Give the component more lags." * (more is None),
        )

    def scales(self) -> Iterator[Fault]:
        """Scales that differ within the clusters, or clusters that differ in little else."""
        case, scale = self.case, self.case.structure.series_scale
        if scale.is_fixed:
            return
        j = self._worst_variable(self.data.symptoms.heterogeneity.scales, _SCALES)
        # Errors that persist have sizes that go together too.
        is_clear = j is not None and not scale.label and self._correlated_variable is None
        if j is not None and (
            self.data.is_distorted(j) or self.data.needs_one_variance(j) or self._is_of_levels(j)
        ):
            is_clear = False
        sorting = self._sorting_by_volatility()
        if j is None or not is_clear:
            if sorting:
                yield Fault(
                    "volatility", sorting[1], [(_BY_ANYTHING_ELSE, self._fixed_scale(sorting[0]))]
                )
            return
        fact = f"Series differ in scale within clusters{case.in_variable(j)}"
        if not case.has_one_variance:
            text, purpose = f"{fact}, and size may decide their cluster.", _BY_ANYTHING_ELSE
            if sorting:
                text = f"{sorting[1]} {fact} too."
            elif case.structure.k_clusters == 1:
                text, purpose = f"Series differ in scale{case.in_variable(j)}.", _OWN_SCALES
            yield Fault("scales", text, [(purpose, self._fixed_scale(j))])
        elif not case.estimate.cov_options.is_sandwich:
            remedies = [(_OWN_SCALES, changing(series_scale="random"))]
            yield Fault(
                "scales", f"{fact}, which these standard errors do not allow for.", remedies
            )

    def _is_of_levels(self, variable: int) -> bool:
        """Whether levels that the model misses are enough to explain the evidence of scales."""
        found = self.data.symptoms.heterogeneity
        is_small = found.scales.size[variable] < _BY_LEVELS * found.persistence.size[variable]
        return bool(is_small and self._variable_with_levels == variable)

    def _sorting_by_volatility(self) -> tuple[int, str] | None:
        """The variable by whose volatility the clusters mostly sort the series, and the words."""
        case = self.case
        variances = self.data.symptoms.heterogeneity.variances[~case.estimate.degeneracy.empty]
        if not case.checks.description or len(variances) < 2:
            return None
        for j, shares in enumerate(np.nan_to_num(case.checks.description.between)):
            share, others = shares[VOLATILITY], np.delete(shares, VOLATILITY)
            is_unequal = variances[:, j].max() > _UNEQUAL_VARIANCES * variances[:, j].min()
            if (
                is_unequal
                and share > max(_MOSTLY, 2 * others.max())
                and not self.data.is_distorted(j)
            ):
                names = [name for name in FEATURES if name != FEATURES[VOLATILITY]]
                return j, (
                    f"The clusters mostly sort the series by volatility{case.in_variable(j)}: they "
                    f"explain {share:.0%} of how that differs, and at most {others.max():.0%} for "
                    f"{', '.join(names[:-1])} or {names[-1]}."
                )
        return None

    def levels(self) -> Iterator[Fault]:
        case, j = self.case, self._variable_with_levels
        if j is None or self._persistent_variable is not None or j in self._curved_variables():
            return
        text = (
            f"Series differ in level within clusters{case.in_variable(j)}: each returns to a mean "
            "of its own, which the model takes for persistence or for more clusters."
        )
        if not case.estimate.cov_options.is_sandwich:
            text += " The standard errors do not allow for that."
        remedy = case.with_constant(series_effects="random")
        if case.structure.time_effects.is_common and case.structure.k_clusters > 1:
            text += (
                ' Common time effects leave the clusters no constants; "cluster" lets them differ.'
            )
        yield Fault("levels", text, [("To give each series a level", remedy)])

    def shared_shocks(self) -> Iterator[Fault]:
        variables = range(self.case.structure.k_endog)
        if not (self._curved_variables() or any(map(self.data.is_bent, variables))):
            yield from shared_shocks(self.case)


def _of_dependence(case: Case, correlation: float) -> str:
    """What follows from a correlation of the errors that the model misses."""
    if correlation < 0:
        return "The standard errors, memberships and criteria assume that there is none."
    effects = ["the standard errors are too small"] * (not case.estimate.cov_options.is_sandwich)
    effects += ["memberships are too sure"] * (case.structure.k_clusters > 1)
    effects.append("the criteria favour too many clusters")
    return f"As a result {joined(effects)}."


def shared_shocks(case: Case) -> Iterator[Fault]:
    options, test = case.estimate.cov_options, case.checks.cross_dependence
    # Groups allow for shocks within them, which the test cannot tell from others.
    if (
        not (test and has_shared_shocks(case.checks))
        or options.kind == "twoway"
        or options.groups is not None
    ):
        return
    summary = case.filtered.likelihood.summary
    has_periods = summary.nobs / summary.n_series >= MIN_PERIODS
    words, time_effects = case.time_effects()
    too_small = "are" if test.statistic > 0 else "may be"
    yield Fault(
        "shared_shocks",
        f"The series share shocks and are not independent (CD = {test.statistic:.1f}), so standard "
        f"errors {too_small} too small, and the criteria favour too many clusters.",
        [
            (
                "For standard errors that allow for that",
                Remedy(cov_type="twoway") if has_periods else None,
            ),
            (
                f"To take the shocks out with {words}",
                None if case.structure.time_effects.periods else time_effects,
            ),
        ],
        "The panel has too few periods for standard errors that allow for that. If the shocks are "
        "those of known groups of series, cluster the standard errors by these groups.",
    )


def has_shared_shocks(checks: Checks) -> bool:
    test = checks.cross_dependence
    return bool(test and test.pvalue < _DEPENDENCE_LEVEL)
