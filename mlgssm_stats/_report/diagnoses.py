"""What the symptoms in a panel mean, and the option that mends each fault.

The thresholds keep a correct model nearly free of notes; benchmarks/diagnoses.py measures that.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks.checks import Checks, Symptoms
from .._checks.description import FEATURES, VOLATILITY
from .._checks.heterogeneity import Evidence
from .._common.wording import clusters_named, few
from .._inference.estimate import Estimate
from .._model.layout import SHARED
from .._prediction.filtered import Filtered

_GROSS_ERROR = 50  # robust standard deviations
_DOMINANT = 0.5  # the share of wild cells in a cluster's squared errors
_MANY_CONSTANT = 0.1  # of the series
_ORDERS_BELOW = 100  # a ratio of variances
_FAR_BELOW = 1000  # the same, for a warning
_MOST_SERIES = 0.75  # with more in the calm clusters, it is the others that are odd
_INFLATED = 100  # a coefficient's variance, so that its error is ten times as large
_DRAWN_IN = 3  # the same, for another coefficient of that equation
_HOPELESS = 1e4  # the same, for a warning
# Beyond chance, and large enough to matter in a panel of any size.
_LEVELS = Evidence(z=np.array(2.6), size=np.array(0.04))
_PERSISTENCE = Evidence(z=np.array(5.0), size=np.array(0.25))
_SCALES = Evidence(z=np.array(3.5), size=np.array(0.1))
_MOSTLY = 0.5  # the share of a feature's variance that lies between clusters
_UNEQUAL_VARIANCES = 1.5  # a ratio; without it, regressors or dynamics make volatility differ
_DEPENDENCE_LEVEL = 0.01


class Note(NamedTuple):
    text: str
    warns: bool = False  # the printed numbers mean nothing, so ``fit`` warns too


@dataclass(frozen=True)
class Diagnosis:
    """Of one panel under an estimate. Each method gives the notes on one fault."""

    estimate: Estimate
    filtered: Filtered
    symptoms: Symptoms
    is_screened: bool  # the model comes from ``without_outliers``

    def of_data(self) -> list[Note]:
        """Causes, which come before the collapse or the failure that they may lead to."""
        return [
            *self._codes(),
            *self._binary(),
            *self._wild_cells(),
            *self._constant(),
            *self._counts(),
        ]

    def of_estimates(self) -> list[Note]:
        return [*self._trade_off(), *self._tiny_variance()]

    def of_clusters(self, checks: Checks) -> list[str]:
        """None of these warns, so a fit need not wait for them."""
        if any(self._is_binary(j) for j in range(self.filtered.structure.k_endog)):
            return []  # its variance follows from its mean, and advice on scales would collapse it
        return [
            note.text for note in (*self._persistence(), *self._volatility(checks), *self._levels())
        ]

    def _in(self, variable: int) -> str:
        variables = self.filtered.index.variables
        return f" in {variables[variable]}" if len(variables) > 1 else ""

    def _series(self, positions: np.ndarray) -> str:
        names = few([str(name) for name in self.filtered.index.series[positions]])
        return f"Series {names}" if len(positions) == 1 else f"{len(positions)} series ({names})"

    def _codes(self) -> Iterator[Note]:
        for variable, value, cells, series in self.symptoms.codes:
            yield Note(
                f"{value:.6g} occurs {cells} times{self._in(variable)}, far from all other values. "
                f"{self._series(series)} {'has' if len(series) == 1 else 'have'} it. If it marks "
                "missing cells, replace it by NaN.",
                warns=True,
            )

    def _is_binary(self, variable: int) -> bool:
        """In most series."""
        constant, binary, _ = self.symptoms.discrete[variable]
        return len(binary) > 0 and 2 * (len(binary) + len(constant)) > self.filtered.n_counted

    def _binary(self) -> Iterator[Note]:
        advice = (
            "Normal errors do not describe a binary outcome, and the likelihood rewards runs "
            "without a change. Model shares over several periods, or use k_states=0 with "
            'shared="obs_cov".'
        )
        if self._has_one_variance:
            advice = 'So this is a linear probability model, which needs cov_type="robust".'
        for j, (_, binary, _) in enumerate(self.symptoms.discrete):
            if len(binary):
                fact = f"{self._series(binary)} {_agree('take', binary)} only two values"
                warns = self._is_binary(j) and not self._has_one_variance
                yield Note(f"{fact}{self._in(j)}. {advice}", warns)

    @property
    def _has_one_variance(self) -> bool:
        """Whether no cluster and no series can gain by a variance of its own."""
        structure = self.filtered.structure
        if structure.k_states or structure.series_scale.label:
            return False
        return structure.k_clusters == 1 or structure.layout.blocks["obs_cov"].shared

    def _constant(self) -> Iterator[Note]:
        for j, (constant, _, _) in enumerate(self.symptoms.discrete):
            is_many = len(constant) >= _MANY_CONSTANT * self.filtered.n_counted
            if not len(constant) or self._is_binary(j):
                continue
            fact = f"{self._series(constant)} never {_agree('change', constant)}{self._in(j)}"
            if self._has_one_variance:
                if is_many and not self.estimate.cov_options.is_sandwich:
                    yield Note(f'{fact}, so the errors are not normal. Use cov_type="robust".')
                continue
            yield Note(
                f"{fact}. A cluster can fit constant series exactly, so they sway the fit more "
                'than any others. Drop them, or use k_states=0 with shared="obs_cov".',
                warns=is_many and self.filtered.structure.k_clusters > 1,
            )

    def _counts(self) -> Iterator[Note]:
        for j, (_, _, counts) in enumerate(self.symptoms.discrete):
            if len(counts):
                yield Note(
                    f"{self._series(counts)} {_agree('hold', counts)} small counts or codes"
                    f"{self._in(j)}, which normal errors describe only roughly. The variance of "
                    'counts rises with their mean: take square roots, and use shared="obs_cov".'
                )

    @property
    def _has_gross_error(self) -> bool:
        cell = self.symptoms.wild_cell
        return bool(cell and cell.size > _GROSS_ERROR)

    def _wild_cells(self) -> Iterator[Note]:
        cell, index = self.symptoms.wild_cell, self.filtered.index
        if not cell or cell.series in self.symptoms.discrete[cell.variable].binary:
            return
        sentences = [
            f"There are outliers. The worst is series {index.series[cell.series]} at "
            f"{index.calendar.show(cell.period)}{self._in(cell.variable)}: {cell.value:.6g}, where "
            f"the rest of it suggests {cell.expected:.4g}."
        ]
        is_known_code = any(code.value == cell.value for code in self.symptoms.codes)
        if cell.repeats > 1 and self._has_gross_error and not is_known_code:
            sentences.append(
                f"{cell.value:.6g} occurs {cell.repeats} times; if it marks missing cells, replace "
                "it by NaN."
            )
        if cell.share > _DOMINANT:
            sentences.append(
                "Such wild cells make up most of a cluster's variance, and so decide the fit."
            )
        remedy = "fit model.without_outliers()"
        if self.is_screened:
            remedy = "lower the threshold of without_outliers"
        sentences.append(f"results.outliers() lists them. To leave them out, {remedy}.")
        yield Note(" ".join(sentences), warns=cell.share > _DOMINANT or self._has_gross_error)

    def _trade_off(self) -> Iterator[Note]:
        inflation, shift = self.symptoms.trade_off
        if not inflation.size:
            return
        layout = self.filtered.structure.layout
        occupied = ~self.estimate.degeneracy.empty
        positions, inflation, shift = (
            part[occupied] for part in (layout.index["obs_coef"], inflation, shift)
        )
        # Any cluster that is free of the trouble pins a shared coefficient down.
        inflation = np.where(layout.owner[positions] == SHARED, inflation.min(axis=0), inflation)
        is_traded = inflation > _INFLATED
        is_traded |= is_traded.any(axis=2, keepdims=True) & (inflation > _DRAWN_IN)
        is_traded &= self.filtered.likelihood.free(in_basis=False)[positions]
        if not is_traded.any():
            return
        names = [layout.names[at] for at in np.unique(positions[is_traded])]
        yield Note(
            f"Do not quote {few(names)}: a persistent first state, which is free, stands in for "
            "the series' levels, and the coefficients trade off against it. Give each series a "
            'level with series_effects="random", and use initialization="stationary".',
            warns=bool((is_traded & ((np.abs(shift) > 1) | (inflation > _HOPELESS))).any()),
        )

    def _tiny_variance(self) -> Iterator[Note]:
        collapsed, empty, _ = self.estimate.degeneracy
        if self.filtered.structure.series_scale.is_fixed or collapsed.any():
            return
        if self._has_gross_error or self.symptoms.codes:  # it is the others' that is orders above
            return
        sways_others = (self.filtered.structure.layout.owner == SHARED).any()
        for j, variances in enumerate(self.symptoms.heterogeneity.variances.T):
            ordered = np.sort(variances[~empty & (variances > 0)])
            ratios = ordered[1:] / ordered[:-1]
            if not (len(ratios) and ratios.max() > _ORDERS_BELOW):
                continue
            low, high = ordered[ratios.argmax() :][:2]
            is_tiny = ~empty & (variances <= low)
            labels = self.filtered.posterior.argmax(axis=1)
            has_constant = is_tiny[labels[self.symptoms.discrete[j].constant]].any()
            if is_tiny[labels].mean() > _MOST_SERIES:
                yield Note(
                    f"The variance of {self._with_members(~empty & ~is_tiny)}{self._in(j)} is "
                    f"orders above the others': {high:.2g} against {low:.2g}. Look for wrong "
                    'values or other units in its series; for the latter use series_scale="fixed".'
                )
                continue
            yield Note(
                f"The variance of {self._with_members(is_tiny)}{self._in(j)} is orders below the "
                f"others': {low:.2g} against {high:.2g}. Its series then outweigh the rest in the "
                "likelihood and in any shared coefficient. Look for constant or interpolated "
                f"series; use {self._remedy_for_variances}.",
                warns=bool(has_constant or (ratios.max() > _FAR_BELOW and sways_others)),
            )

    def _with_members(self, clusters: np.ndarray) -> str:
        members = self.filtered.index.series[clusters[self.filtered.posterior.argmax(axis=1)]]
        return f"{clusters_named(clusters)} ({few([str(name) for name in members], 3)})"

    @property
    def _remedy_for_variances(self) -> str:
        if self.filtered.structure.k_states:
            return 'series_scale="fixed" if the units differ'
        return 'shared="obs_cov", or series_scale="fixed" if the units differ'

    def _volatility(self, checks: Checks) -> Iterator[Note]:
        """Scales that differ within the clusters, or clusters that differ in little else."""
        scale = self.filtered.structure.series_scale
        if scale.is_fixed:
            return
        evidence, sorting = self.symptoms.heterogeneity.scales, self._sorting_by_volatility(checks)
        variable = _worst_variable(evidence, _SCALES)
        # Errors that persist have sizes that go together too.
        if variable is None or scale.label or self._persistent_variable is not None:
            if sorting:
                yield Note(f'{sorting} To cluster by anything else, use series_scale="fixed".')
            return
        fact = f"Series differ in scale within clusters{self._in(variable)}"
        if not self._has_one_variance:
            yield Note(
                (
                    f"{sorting} {fact} too."
                    if sorting
                    else f"{fact}, and size may decide their cluster."
                )
                + ' To cluster by anything else use series_scale="fixed", or "random" to let size '
                "count a little."
            )
        elif not self.estimate.cov_options.is_sandwich:
            yield Note(f'{fact}. Use series_scale="random", or cov_type="robust" for the errors.')

    def _sorting_by_volatility(self, checks: Checks) -> str | None:
        variances = self.symptoms.heterogeneity.variances[~self.estimate.degeneracy.empty]
        if not checks.description or len(variances) < 2:
            return None
        for j, shares in enumerate(np.nan_to_num(checks.description.between)):
            share, others = shares[VOLATILITY], np.delete(shares, VOLATILITY)
            is_unequal = variances[:, j].max() > _UNEQUAL_VARIANCES * variances[:, j].min()
            if is_unequal and share > _MOSTLY and share > 2 * others.max():
                names = [name for name in FEATURES if name != FEATURES[VOLATILITY]]
                return (
                    f"The clusters mostly sort the series by volatility{self._in(j)}: they explain "
                    f"{share:.0%} of how that differs, and at most {others.max():.0%} for "
                    f"{', '.join(names[:-1])} or {names[-1]}."
                )
        return None

    @property
    def _persistent_variable(self) -> int | None:
        return _worst_variable(self.symptoms.heterogeneity.persistence, _PERSISTENCE)

    def _persistence(self) -> Iterator[Note]:
        if (variable := self._persistent_variable) is not None:
            yield Note(
                f"The errors persist{self._in(variable)}: each is correlated with the one before. "
                "Memberships are then too sure, and the criteria favour too many clusters. Use "
                "more k_states, or a component with more lags."
            )

    def _levels(self) -> Iterator[Note]:
        structure = self.filtered.structure
        variable = _worst_variable(self.symptoms.heterogeneity.levels, _LEVELS)
        if variable is None or structure.series_effects.level is not None:
            return
        subject = "Series" if self._persistent_variable is None else "It may also be that series"
        fact = f"{subject} differ in level within clusters{self._in(variable)}"
        text = (
            f"{fact}: each returns to a mean of its own, which the model takes for persistence or "
            'for more clusters. Use series_effects="random", or "fixed" to ignore levels.'
        )
        remedy = structure.time_effects.remedy_for_levels()
        yield Note(f"{text} {remedy}" if remedy else text)


def shared_shocks(estimate: Estimate, filtered: Filtered, checks: Checks) -> list[str]:
    if not has_shared_shocks(checks) or estimate.cov_type == "twoway":
        return []
    assert checks.cross_dependence
    remedy = filtered.structure.time_effects.remedy_for_dependence()
    text = (
        f"The series share shocks and are not independent (CD = "
        f"{checks.cross_dependence.statistic:.1f}), so standard errors are too small, and the "
        'criteria favour too many clusters. Use cov_type="twoway" for the errors.'
    )
    return [f"{text} {remedy}" if remedy else text]


def has_shared_shocks(checks: Checks) -> bool:
    test = checks.cross_dependence
    return bool(test and test.pvalue < _DEPENDENCE_LEVEL)


def _worst_variable(evidence: Evidence, least: Evidence) -> int | None:
    is_clear = (evidence.z > least.z) & (evidence.size > least.size)
    return int(np.where(is_clear, evidence.size, 0).argmax()) if is_clear.any() else None


def _agree(verb: str, subjects: np.ndarray) -> str:
    return verb + "s" * (len(subjects) == 1)
