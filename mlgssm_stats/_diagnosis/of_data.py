"""Faults of the data: values that no normal distribution describes, whatever the model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from .._checks.checks import Symptoms
from .._checks.outliers import GROSS_ERROR, WorstOutlier
from .._checks.repeated_values import Censoring, Padding
from .._panel import editing
from .case import Case, Fault
from .remedy import Remedy, changing

_DOMINANT = 0.5  # the share of wild cells in a cluster's squared errors
_MANY = 0.1  # of the series
_BENDS = 0.15  # the share of values at a floor from which it explains other symptoms
_STRONG_CURVE = 0.1  # the share of the errors' variance from which it explains skew
_LONG_TAIL = 0.15  # the skew from which it explains outliers
_ONE_VARIANCE = "To keep any cluster from gaining by a variance near zero"


@dataclass(frozen=True)
class DataFaults:
    """Each public method gives the faults of one kind. The properties say what they explain."""

    case: Case
    symptoms: Symptoms

    def _is_many(self, count: int) -> bool:
        return count >= _MANY * self.case.filtered.n_counted

    def _is_binary(self, variable: int) -> bool:
        """In most series."""
        constant, binary, _ = self.symptoms.discrete[variable]
        return len(binary) > 0 and 2 * (len(binary) + len(constant)) > self.case.filtered.n_counted

    def _is_discrete(self, variable: int) -> bool:
        constant, _, counts = self.symptoms.discrete[variable]
        are_counts = (
            len(counts) > 0 and 2 * (len(counts) + len(constant)) > self.case.filtered.n_counted
        )
        return are_counts or self._is_binary(variable)

    def _is_code(self, variable: int, value: float) -> bool:
        return any(code[:2] == (variable, value) for code in self.symptoms.codes)

    @property
    def _padding(self) -> list[Padding]:
        """A run at a floor that series also leave again is no padding."""
        floored = [pile.variable for pile in self.symptoms.censoring if pile.is_left_again]
        return [
            found
            for found in self.symptoms.padding
            if found.variable not in floored and not self._is_discrete(found.variable)
        ]

    @property
    def _piles(self) -> list[Censoring]:
        padded = [found.variable for found in self._padding if self._is_many(len(found.series))]
        return [
            pile
            for pile in self.symptoms.censoring
            if not (self._is_discrete(pile.variable) or pile.variable in padded)
            and not self._is_code(pile.variable, pile.value)
        ]

    def is_distorted(self, variable: int) -> bool:
        """Whether a fault of the data gives this variable's errors odd sizes and patterns."""
        has_code = any(code.variable == variable for code in self.symptoms.codes)
        return self._is_discrete(variable) or has_code or self.is_bent(variable)

    def is_bent(self, variable: int) -> bool:
        """Whether a floor or padding moves many series in the same periods, as shared shocks do."""
        padding = [found for found in self._padding if self._is_many(len(found.series))]
        piles = [pile for pile in self._piles if pile.share > _BENDS]
        return variable in [pile.variable for pile in piles] + [one.variable for one in padding]

    def needs_one_variance(self, variable: int) -> bool:
        """Whether states or scales would only let a cluster fit runs of equal values exactly."""
        return self._is_binary(variable) or self._is_many(
            len(self.symptoms.discrete[variable].constant)
        )

    def is_skewed(self, variable: int) -> bool:
        patterns = self.case.checks.patterns
        if not (patterns and patterns[variable].skew) or self.is_distorted(variable):
            return False
        curve = patterns[variable].curve  # the square of a regressor is skewed too
        return not (curve and curve.share > _STRONG_CURVE)

    def _is_in_long_tail(self, cell: WorstOutlier) -> bool:
        """Whether the skew of the errors explains this cell."""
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
                advice="If it marks missing cells, replace it by NaN.",
                warns=True,
            )

    def padding(self) -> Iterator[Fault]:
        for variable, series, longest, is_at_end in self._padding:
            yield Fault(
                "padding",
                f"{self.case.series(series, 'end' if is_at_end else 'start')} with a run of one "
                f"repeated value{self.case.in_variable(variable)}, up to {longest} periods long. "
                "The model takes such a constant tail for very calm data, which can decide a "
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
                    f"{fact} Normal errors do not describe a binary outcome, and the likelihood "
                    "rewards runs without a change.",
                    [("For a linear probability model", case.one_variance())],
                    "Model shares over several periods instead.",
                    warns=True,
                )
            elif not case.estimate.cov_options.is_sandwich:
                yield self._non_normal(f"{fact} So this is a linear probability model.")

    def _non_normal(self, fact: str) -> Fault:
        return Fault(
            "non_normal_errors",
            f"{fact} Its errors are not normal, as these standard errors assume.",
            [("For standard errors that allow for that", Remedy(cov_type="robust"))],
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
                    f"{fact} A cluster can fit constant series exactly, so they sway the fit more "
                    "than any others.",
                    [(_ONE_VARIANCE, case.one_variance())] * is_many,
                    "Drop them.",
                    warns=is_many and case.structure.k_clusters > 1,
                )
            elif is_many and not case.estimate.cov_options.is_sandwich:
                yield self._non_normal(f"{fact} The model gives them a variance all the same.")

    def counts(self) -> Iterator[Fault]:
        for j, (_, _, counts) in enumerate(self.symptoms.discrete):
            if len(counts):
                yield Fault(
                    "counts",
                    f"{self.case.series(counts, 'hold')} small counts or codes"
                    f"{self.case.in_variable(j)}, which normal errors describe only roughly. The "
                    "variance of such values depends on their mean, so clusters may reflect only "
                    "the series' means or their zeros.",
                )

    def piles(self) -> Iterator[Fault]:
        for variable, value, is_floor, share, _ in self._piles:
            end, limit = ("least", "floor") if is_floor else ("greatest", "ceiling")
            yield Fault(
                "floor",
                f"{share:.0%} of the values{self.case.in_variable(variable)} equal {value:.6g}, "
                f"the {end} value, so the outcome is censored at a {limit}. The model has no "
                f"{limit}. It flattens the slopes of series that reach it, and may give them "
                "clusters of their own.",
            )

    def skew(self) -> Iterator[Fault]:
        case, formulas = self.case, self.case.filtered.formulas
        for j, patterns in enumerate(case.checks.patterns):
            if not self.is_skewed(j) or any(pile.variable == j for pile in self._piles):
                continue
            takes_logs, formula = patterns.skew > 0 and patterns.is_positive, None
            if takes_logs and formulas:
                formula = editing.with_log_outcome(formulas, case.structure.variables[j])
            yield Fault(
                "skew",
                f"The errors are skewed to the {'right' if patterns.skew > 0 else 'left'}"
                f"{case.in_variable(j)}. A mixture of normal models fits skew with further "
                "clusters, which are then no groups of series.",
                [("To model the logarithm", changing(formula=formula) if formula else None)],
                "Transform the outcome"
                + (", as by a logarithm or a square root." if patterns.skew > 0 else "."),
            )

    def outliers(self, warns: bool) -> Iterator[Fault]:
        """The fault if it is one that ``warns``, or else the milder kind."""
        case, cell, index = self.case, self.symptoms.outlier, self.case.filtered.index
        if not cell or cell.series in self.symptoms.discrete[cell.variable].binary:
            return
        if warns != (cell.share > _DOMINANT or self.has_gross_error):
            return
        if not self.has_gross_error and (
            self.is_distorted(cell.variable) or self._is_in_long_tail(cell)
        ):
            return
        sentences = [
            f"There are outliers, which results.outliers() lists. The worst is series "
            f"{index.series[cell.series]} at {index.calendar.show(cell.period)}"
            f"{case.in_variable(cell.variable)}: {cell.value:.6g}, where the rest of it suggests "
            f"{cell.expected:.4g}."
        ]
        if (
            cell.repeats > 1
            and self.has_gross_error
            and not self._is_code(cell.variable, cell.value)
        ):
            sentences.append(
                f"{cell.value:.6g} occurs {cell.repeats} times; if it marks missing cells, replace "
                "it by NaN."
            )
        if cell.share > _DOMINANT:
            sentences.append(
                "Such wild cells make up most of a cluster's variance, and so decide the fit."
            )
        yield Fault(
            "outliers",
            " ".join(sentences),
            [("To leave them out", Remedy(screens=True))],
            "The screen has kept them. Check those cells, and blank any that are wrong."
            * case.choices.is_screened,
            warns,
        )
