"""Diagnose data that are far from normal: codes, padding, counts, censoring, skew, outliers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._checks.checks import Symptoms
from .._checks.outliers import GROSS_ERROR, WorstOutlier
from .._checks.repeated_values import Censoring, Padding
from .._inference.covariance import SANDWICHES
from .._panel import editing
from .case import ONE_VARIANCE, Case, Fault
from .remedy import Remedy

_DOMINANT = 0.5  # outliers with this share of a cluster's squared errors get a warning
_MANY = 0.1  # the share of the series that counts as many
_HEAVILY_CENSORED = 0.15  # the share of values at a floor from which it explains other symptoms
_STRONG_CURVE = 0.1  # the share of the errors' variance from which it explains skew
_LONG_TAIL = 0.15  # the skew from which it explains outliers


@dataclass(frozen=True)
class DataFaults:
    """The rules on the data, and tests of whether a fault of the data explains other symptoms."""

    case: Case
    symptoms: Symptoms

    def _is_many(self, count: int) -> bool:
        return count >= _MANY * self.case.filtered.n_counted

    def _is_most(self, variable: int, series: np.ndarray) -> bool:
        """Return whether some given series, with the constant ones, are over half the panel."""
        count = len(series) + len(self.symptoms.discrete[variable].constant)
        return len(series) > 0 and 2 * count > self.case.filtered.n_counted

    def _is_binary(self, variable: int) -> bool:
        return self._is_most(variable, self.symptoms.discrete[variable].binary)

    def _is_discrete(self, variable: int) -> bool:
        counts = self.symptoms.discrete[variable].counts
        return self._is_most(variable, counts) or self._is_binary(variable)

    def _is_code(self, variable: int, value: float) -> bool:
        return any(code[:2] == (variable, value) for code in self.symptoms.codes)

    @property
    def _padding(self) -> list[Padding]:
        """The runs at series' ends that neither censoring nor discrete values explain."""
        floored = [limit.variable for limit in self.symptoms.censoring if limit.is_left_again]
        return [
            found
            for found in self.symptoms.padding
            if found.variable not in floored and not self._is_discrete(found.variable)
        ]

    def _is_widely_padded(self, variable: int) -> bool:
        return any(
            one.variable == variable and self._is_many(len(one.series)) for one in self._padding
        )

    @property
    def _censoring(self) -> list[Censoring]:
        """The floors and ceilings that are not discrete values, padding or missing-value codes."""
        return [
            limit
            for limit in self.symptoms.censoring
            if not (self._is_discrete(limit.variable) or self._is_widely_padded(limit.variable))
            and not self._is_code(limit.variable, limit.value)
        ]

    def is_distorted(self, variable: int) -> bool:
        """Return whether discreteness, codes, censoring or padding distort a variable's errors."""
        has_code = any(code.variable == variable for code in self.symptoms.codes)
        return self._is_discrete(variable) or has_code or self.is_censored_or_padded(variable)

    def is_censored_or_padded(self, variable: int) -> bool:
        """Return whether many of a variable's values are censored or are padding."""
        censored = [limit.variable for limit in self._censoring if limit.share > _HEAVILY_CENSORED]
        return variable in censored or self._is_widely_padded(variable)

    def needs_one_variance(self, variable: int) -> bool:
        """Return whether states or series scales would let a cluster fit repeats exactly."""
        constant = self.symptoms.discrete[variable].constant
        return self._is_binary(variable) or self._is_many(len(constant))

    def is_skewed(self, variable: int) -> bool:
        patterns = self.case.checks.patterns
        if not (patterns and patterns[variable].skew) or self.is_distorted(variable):
            return False
        curve = patterns[variable].curve  # the square of a regressor is skewed too
        return not (curve and curve.share > _STRONG_CURVE)

    def _is_in_long_tail(self, cell: WorstOutlier) -> bool:
        """Return whether the skewness of the errors explains an outlier."""
        if not self.is_skewed(cell.variable):
            return False
        patterns = self.case.checks.patterns[cell.variable]
        is_long = abs(patterns.skew) > _LONG_TAIL or (patterns.is_positive and patterns.skew > 0)
        return is_long and patterns.skew * (cell.value - cell.expected) > 0

    @property
    def has_gross_error(self) -> bool:
        cell = self.symptoms.outlier
        return bool(cell and cell.size > GROSS_ERROR)

    def codes(self) -> Iterator[Fault]:
        for variable, value, cells, series in self.symptoms.codes:
            yield Fault(
                "missing_code",
                f"{value:.6g} occurs {cells} times{self.case.in_variable(variable)}, far from all "
                f"other values. {self.case.series(series, 'have', 'has')} it.",
                advice="If it marks missing values, replace it by NaN.",
                warns=True,
            )

    def padding(self) -> Iterator[Fault]:
        for variable, series, longest, is_at_end in self._padding:
            yield Fault(
                "padding",
                f"{self.case.series(series, 'end' if is_at_end else 'start')} with a run of one "
                f"repeated value{self.case.in_variable(variable)}, up to {longest} periods long. "
                "The model treats such a run as data with very low variance, which can decide a "
                "series' cluster.",
                advice="If the series were padded to one length, replace the padding by NaN.",
                warns=self._is_many(len(series)),
            )

    def binary(self) -> Iterator[Fault]:
        case = self.case
        for j, (_, binary, _) in enumerate(self.symptoms.discrete):
            if not len(binary):
                continue
            fact = f"{case.series(binary, 'take')} only two values{case.in_variable(j)}."
            if not self._is_binary(j):
                yield Fault("binary", fact, advice="Check those series, or drop them.")
            elif not case.has_one_variance:
                yield Fault(
                    "binary",
                    f"{fact} Normal errors do not describe a binary outcome, and runs without "
                    "a change inflate the likelihood.",
                    [
                        *case.other_families(),
                        ("For a linear probability model", case.one_variance()),
                    ],
                    "Model the proportion over several periods instead.",
                    warns=True,
                )
            else:
                yield self._non_normal(f"{fact} So this is a linear probability model.")

    def _non_normal(self, fact: str) -> Fault:
        return Fault(
            "non_normal_errors",
            f"{fact} The standard errors assume normal errors, which these data cannot have.",
            [
                *self.case.other_families(),
                ("For robust standard errors", Remedy(cov_type="robust")),
            ],
            allowed_for_by=SANDWICHES,
        )

    def constant(self) -> Iterator[Fault]:
        case = self.case
        for j, (constant, _, _) in enumerate(self.symptoms.discrete):
            if not len(constant) or self._is_binary(j):
                continue
            is_many = self._is_many(len(constant))
            fact = f"{case.series(constant, 'never change')}{case.in_variable(j)}."
            if not case.has_one_variance:
                yield Fault(
                    "constant_series",
                    f"{fact} A cluster can fit constant series exactly, so they have more "
                    "influence on the fit than any other series.",
                    case.other_families() + [(ONE_VARIANCE, case.one_variance())] * is_many,
                    "Drop them.",
                    warns=is_many and case.structure.k_clusters > 1,
                )
            elif is_many:
                yield self._non_normal(f"{fact} The model still gives them a positive variance.")

    def counts(self) -> Iterator[Fault]:
        for j, (_, _, counts) in enumerate(self.symptoms.discrete):
            if len(counts):
                yield Fault(
                    "counts",
                    f"{self.case.series(counts, 'hold')} small counts or categories"
                    f"{self.case.in_variable(j)}, which normal errors describe only roughly. The "
                    "variance of such values depends on their mean, so clusters may reflect only "
                    "the series' means or their zeros.",
                    self.case.other_families(),
                )

    def censoring(self) -> Iterator[Fault]:
        ends = {found.is_floor: found.value for found in self._censoring}
        censored = self.case.with_family("censored", limits=[ends.get(True), ends.get(False)])
        for variable, value, is_floor, share, _ in self._censoring:
            end, limit = ("lowest", "floor") if is_floor else ("highest", "ceiling")
            yield Fault(
                "floor",
                f"{share:.0%} of the values{self.case.in_variable(variable)} equal {value:.6g}, "
                f"the {end} value, so the outcome is censored at a {limit}. The model ignores "
                f"censoring, so it understates the slopes of series that reach the {limit}, and "
                "may put them in separate clusters.",
                [("To model the censoring", censored)],
            )

    def skew(self) -> Iterator[Fault]:
        case, formulas = self.case, self.case.filtered.formulas
        for j, patterns in enumerate(case.checks.patterns):
            if not self.is_skewed(j) or any(limit.variable == j for limit in self._censoring):
                continue
            takes_logs, formula = patterns.skew > 0 and patterns.is_positive, None
            if takes_logs and formulas:
                formula = editing.with_log_outcome(formulas, case.structure.variables[j])
            yield Fault(
                "skew",
                f"The errors are skewed to the {'right' if patterns.skew > 0 else 'left'}"
                f"{case.in_variable(j)}. A mixture of normal models may fit skewness by adding "
                "clusters that are not real groups of series.",
                [("To model the logarithm", Remedy({"formula": formula}) if formula else None)],
                "Transform the outcome"
                + (", for example by a logarithm or a square root." if patterns.skew > 0 else "."),
            )

    def outliers(self, warns: bool) -> Iterator[Fault]:
        """Yield a fault for severe outliers if ``warns``, or else for mild ones."""
        case, cell, index = self.case, self.symptoms.outlier, self.case.filtered.index
        if not cell or cell.series in self.symptoms.discrete[cell.variable].binary:
            return
        is_gross = self.has_gross_error
        if warns != (cell.share > _DOMINANT or is_gross):
            return
        if not is_gross and (self.is_distorted(cell.variable) or self._is_in_long_tail(cell)):
            return
        text = (
            "There are outliers, which results.outliers() lists. The worst is in series "
            f"{index.series[cell.series]} at time {index.calendar.show(cell.period)}"
            f"{case.in_variable(cell.variable)}: the value is {cell.value:.6g}, where the rest of "
            f"the series predicts {cell.expected:.4g}."
        )
        if cell.repeats > 1 and is_gross and not self._is_code(cell.variable, cell.value):
            text += (
                f" {cell.value:.6g} occurs {cell.repeats} times; if it marks missing values, "
                "replace it by NaN."
            )
        if cell.share > _DOMINANT:
            text += " Outliers make up most of a cluster's variance, and so dominate the fit."
        advice = "without_outliers() has kept them. Check them, and set wrong values to NaN."
        remedies = [("To leave them out", Remedy(screens=True))]
        advice *= case.choices.is_screened
        if case.structure.family.name == "censored":  # no lenient model can judge its values
            remedies, advice = [], "Check them. If they are real, a further cluster may fit them."
        yield Fault("outliers", text, remedies, advice, warns)
