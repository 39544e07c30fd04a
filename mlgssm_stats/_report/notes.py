"""The notes under a summary: what a reader must know before quoting its numbers.

Each diagnosis has a note of its own, the most serious first. A sound fit has only the last ones:
what its figures are figures of, which intervals are doubtful, and where its errors come from.
"""

from __future__ import annotations

import numpy as np

from .._checks.checks import Checks
from .._common.wording import few
from .._fitting.fit import FitReport
from .._inference.estimate import Estimate
from .._model.blocks import Kind
from .._prediction.filtered import Filtered
from .error_notes import account_of_errors

_CLASSIFICATION = (
    "Each series is in the cluster that fits it best. The log-likelihood has no weights, and "
    "cannot be compared with a mixture's."
)
_USUAL_WEIGHT = 2  # a mean weight within this factor of 1


def closing_notes(estimate: Estimate, filtered: Filtered, checks: Checks, marks: str) -> list[str]:
    """Those after the diagnoses. ``marks`` is the note on marked rows, and may be empty."""
    report = estimate.report if filtered.in_sample else None
    terms, findings = estimate.structure.terms_as_reported, estimate.findings
    remarks = _origin(estimate, filtered, report) + _on_weights(estimate, filtered)
    remarks += [_CLASSIFICATION] * filtered.likelihood.classifies
    remarks += _on_fixed_terms(estimate)
    remarks += [remark for term in terms for remark in term.remarks(findings)]
    texts = " ".join(remarks), account_of_errors(estimate, filtered, checks), marks
    return [text for text in texts if text]


def glossary(estimate: Estimate) -> list[str]:
    """What the rows mean, and the entries that have no standard error in any sample."""
    layout, status, findings = estimate.layout, estimate.covariance.status, estimate.findings
    terms = estimate.structure.terms_as_reported
    notes = [note for term in terms for note in term.glossary(findings)]
    is_listed = np.ones(layout.size, dtype=bool)
    is_listed[layout.positions_of_kind(Kind.SIMPLEX)] = False  # one cluster's weight of 1
    for kind, label in (("structural", "Set by normalisation"), ("unidentified", "Not identified")):
        positions = np.flatnonzero((status == kind) & is_listed)
        if names := list(dict.fromkeys(map(layout.name_without_cluster, positions))):
            notes.append(f"{label}, so without standard errors: {few(names)}.")
    return notes


def _on_fixed_terms(estimate: Estimate) -> list[str]:
    structure = estimate.structure
    terms = {
        "effects": structure.series_effects.is_fixed,
        "scales": structure.series_scale.is_fixed,
    }
    if not (fixed := " and ".join(name for name, is_fixed in terms.items() if is_fixed)):
        return []
    return [
        f"The log-likelihood and the criteria are net of the series' fixed {fixed}, and cannot be "
        "compared with those of a model without them."
    ]


def _on_weights(estimate: Estimate, filtered: Filtered) -> list[str]:
    if filtered.series_weights is None:
        return []
    is_whole = filtered.likelihood.summary.weighting.is_whole
    errors_count_repeats = estimate.cov_type in ("oim", "opg")
    counted = "The log-likelihood and the criteria"
    advice = "For sampling weights, divide them by their mean"
    if errors_count_repeats:
        counted = "The standard errors, the log-likelihood and the criteria"
        advice += ' and use cov_type="robust"'
    sentences = [f"{counted} count a series of weight w as w series."]
    if is_whole and filtered.structure.time_effects.periods:
        sentences.append("So does the correction for time effects, since the weights are whole.")
    if misscaled := scale_of_weights(filtered):
        sentences.append(misscaled)
    if misscaled or is_whole or errors_count_repeats:
        sentences.append(f"{advice}.")
    return sentences


def scale_of_weights(filtered: Filtered) -> str | None:
    """A remark on weights that are neither repeats nor about 1 on average."""
    unit, is_whole = filtered.likelihood.summary.weighting
    if is_whole or 1 / _USUAL_WEIGHT < unit < _USUAL_WEIGHT:
        return None
    return (
        f"The weights make the {filtered.n_counted} series count as {filtered.total_weight:.4g}, "
        "so the criteria cannot be trusted."
    )


def _origin(estimate: Estimate, filtered: Filtered, report: FitReport | None) -> list[str]:
    """How the parameters came to be, where that is not the obvious way."""
    if not filtered.in_sample:
        return ["The parameters and their errors were estimated on other data."]
    notes = []
    if not np.array_equal(estimate.params, estimate.precision.maximum):
        correction = (
            "Variances are multiplied by m / (m - 1), for time effects that are means of m series."
        )
        if report:
            notes.append(
                f"{correction} The log-likelihood is that at the corrected variances; its maximum "
                f"is {report.llf:.3f}."
            )
        else:
            notes.append(f"{correction} They match a maximum so corrected, as do their errors.")
    elif not (report or estimate.covariance.at_maximum) and (estimate.variance_factors > 1).any():
        notes.append(
            "With time effects a fit multiplies its variances by m / (m - 1), which moves them off "
            "the maximum. If these parameters are a fit's, quote that fit's standard errors."
        )
    if report and report.searched < filtered.n_counted:
        notes.append(f"The starts were compared on a sample of {report.searched} series.")
    return notes
