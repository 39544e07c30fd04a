"""The notes that follow the diagnoses under a summary.

They say how the estimates and the log-likelihood are to be read, how the standard errors were
computed, and which intervals are unreliable. The other reports' lines on series weights, known
labels and classification are here too.
"""

from __future__ import annotations

import json
from collections.abc import Mapping

import numpy as np

from .._checks.checks import Checks
from .._common.types import BootstrapKind
from .._common.wording import clusters_named, few
from .._diagnosis.of_errors import has_shared_shocks
from .._diagnosis.of_standard_errors import parameter_names
from .._fitting.degeneracy import EMPTY
from .._inference.covariance import TOO_MANY, Covariance
from .._inference.estimate import Estimate
from .._likelihood.likelihood import Likelihood
from .._model.blocks import Kind
from .._model.layout import SHARED, Layout
from .._prediction.filtered import Filtered
from .estimates import Row
from .tables import MARK

_CLASSIFICATION = (
    "Each series is in the cluster that fits it best. The log-likelihood is a classification "
    "likelihood, without mixing weights, and cannot be compared with a mixture's."
)
_CHOICE_OF_CLASSIFICATION = (
    "No criterion counts the choice of a partition, so with short series all favour too many "
    'clusters. Those of method="em" do not have this fault.'
)
_USUAL_WEIGHT = 2  # a mean series weight within this factor of 1 needs no remark
_SOURCES = {
    "oim": "the observed information",
    "opg": "the outer product of the series' scores",
    "robust": "a sandwich estimator clustered by series",
    "cluster": "a sandwich estimator clustered by series, with a small-sample correction",
    "twoway": "a sandwich estimator clustered by series and by period",
}
_FEW_SERIES = 10
_MOST_LISTED = 12  # parameters on a boundary that are named


def closing_notes(
    estimate: Estimate, filtered: Filtered, checks: Checks, sections: Mapping[str, list[Row]]
) -> list[str]:
    """Return the notes on the estimates, on their standard errors and on any marked rows."""
    terms, facts = estimate.structure.terms_as_reported, estimate.facts
    remarks = _on_estimation(estimate, filtered) + _on_weights(estimate, filtered)
    remarks += [_CLASSIFICATION] * filtered.likelihood.classifies
    remarks += _on_fixed_terms(estimate)
    remarks += [remark for term in terms for remark in term.remarks(facts)]
    on_errors = _on_standard_errors(estimate, filtered, checks)
    return [text for text in (" ".join(remarks), on_errors, _on_marked_rows(sections)) if text]


def glossary(estimate: Estimate) -> list[str]:
    """Return notes that define the printed rows and list the parameters that are not estimable."""
    layout, status, facts = estimate.layout, estimate.covariance.status, estimate.facts
    terms = estimate.structure.terms_as_reported
    notes = [note for term in terms for note in term.glossary(facts)]
    is_listed = np.ones(layout.size, dtype=bool)
    is_listed[layout.positions_of_kind(Kind.SIMPLEX)] = False  # one cluster's weight of 1
    for kind, label in (("structural", "Set by normalisation"), ("unidentified", "Not identified")):
        positions = np.flatnonzero((status == kind) & is_listed)
        if names := list(dict.fromkeys(map(layout.name_without_cluster, positions))):
            notes.append(f"{label}, so without standard errors: {few(names)}.")
    return notes


def series_option_rows(filtered: Filtered) -> list[tuple[str, ...]]:
    """Return the overview's row on known labels and series weights, if there are either."""
    is_weighted = filtered.likelihood.summary.is_weighted
    total = f"{filtered.total_weight:.6g}" if is_weighted else "none"
    row = ("Known labels:", str(filtered.n_known or "none"), "Sum of weights:", total)
    return [row] if is_weighted or filtered.n_known else []


def bootstrap_notes(filtered: Filtered, kind: BootstrapKind) -> tuple[str, ...]:
    """Return the note on how a bootstrap treats series weights, if there are any."""
    if not filtered.likelihood.summary.is_weighted:
        return ()
    if kind == "parametric" and filtered.likelihood.summary.weighting.is_whole:
        return ("The weights are integers, so a series of weight w is simulated w times.",)
    return ("Each series is drawn once and keeps its weight, as a sampling weight.",)


def grid_notes(likelihood: Likelihood) -> list[str]:
    """Return the caution that applies to a choice among classifications."""
    return [_CHOICE_OF_CLASSIFICATION] if likelihood.classifies else []


def _on_fixed_terms(estimate: Estimate) -> list[str]:
    names = (term.fixed_name for term in estimate.structure.terms)
    if not (fixed := " and ".join(filter(None, names))):
        return []
    return [
        f"The log-likelihood and the information criteria are net of the series' fixed {fixed}, "
        "and cannot be compared with those of a model without them."
    ]


def _on_weights(estimate: Estimate, filtered: Filtered) -> list[str]:
    """Return sentences on how series weights enter the printed figures."""
    if not filtered.likelihood.summary.is_weighted:
        return []
    is_whole = filtered.likelihood.summary.weighting.is_whole
    errors_count_repeats = estimate.cov_type in ("oim", "opg")
    counted = "The log-likelihood and the information criteria"
    advice = "If these are sampling weights, divide them by their mean"
    if errors_count_repeats:
        counted = "The standard errors, the log-likelihood and the information criteria"
        advice += ' and use cov_type="robust"'
    sentences = [f"{counted} count a series of weight w as w series."]
    if is_whole:
        sentences += filtered.structure.time_effects.on_whole_weights
    if misscaled := scale_of_weights(filtered):
        sentences.append(misscaled)
    if misscaled or is_whole or errors_count_repeats:
        sentences.append(f"{advice}.")
    return sentences


def scale_of_weights(filtered: Filtered) -> str | None:
    """Return a caution if the series weights are neither integers nor about 1 on average."""
    unit, is_whole = filtered.likelihood.summary.weighting
    if is_whole or 1 / _USUAL_WEIGHT < unit < _USUAL_WEIGHT:
        return None
    return (
        f"The weights make the {filtered.n_counted} series count as {filtered.total_weight:.4g}, "
        "so the information criteria cannot be trusted."
    )


def _on_estimation(estimate: Estimate, filtered: Filtered) -> list[str]:
    """Return remarks on estimates from other data, corrected variances and a sampled search."""
    if not filtered.in_sample:
        return ["The parameters and their standard errors were estimated on other data."]
    report, notes = estimate.report, []
    correction = "by m / (m - 1), because each time effect is estimated as a mean of m series"
    if not np.array_equal(estimate.params, estimate.precision.maximum):
        notes.append(f"Variances are multiplied {correction}.")
        if report:
            notes.append(
                "The log-likelihood is that at the corrected variances; its maximum is "
                f"{report.llf:.3f}."
            )
        else:
            notes.append("The given parameters and their standard errors include this correction.")
    elif not (report or estimate.covariance.at_maximum) and (estimate.variance_factors > 1).any():
        notes.append(
            f"A fit multiplies its variances {correction}, and this moves them off the maximum. "
            "If these parameters come from a fit, quote that fit's standard errors."
        )
    if report and report.searched < filtered.n_counted:
        notes.append(f"The starting values were compared on a sample of {report.searched} series.")
    return notes


def _on_standard_errors(estimate: Estimate, filtered: Filtered, checks: Checks) -> str:
    """Return the note on how the standard errors were computed and what they condition on."""
    layout = filtered.structure.layout
    covariance = estimate.covariance_in(layout)
    sentences = _source(estimate, filtered, checks)
    if covariance.inward is not None:
        sentences.append(
            f"On the boundary of the parameter space: {_on_boundary(layout, covariance)}. The "
            "standard errors still treat these parameters as estimated."
        )
    elif covariance.is_conditional:
        sentences.append(
            "On the boundary of the parameter space, with no standard error: "
            f"{_on_boundary(layout, covariance)}. The other standard errors are conditional on "
            "these values and may be too small; bootstrap() allows for their uncertainty."
        )
    if count := np.count_nonzero(covariance.status == TOO_MANY):
        sentences.append(
            f"They allow for the estimation of the {count:,} time effects. Those are too many to "
            "have standard errors of their own, so the mean paths have none either."
        )
    if (fixed := covariance.status == "fixed").any():
        sentences.append(f"Fixed by constraint: {parameter_names(layout, fixed)}.")
    return " ".join(sentences + _small_clusters(estimate))


def _source(estimate: Estimate, filtered: Filtered, checks: Checks) -> list[str]:
    """Return sentences on the covariance estimator and its assumptions."""
    kind, maxlags, groups = estimate.cov_options
    if estimate.cov_type == "none":
        return ['Standard errors were not computed (cov_type="none").']
    if estimate.cov_type == "twoway":
        sentences = [f"Standard errors come from {_SOURCES[kind]}, with maxlags={maxlags}."]
        sentences += estimate.structure.time_effects.on_shared_shocks(estimate.layout.blocks)
        if has_shared_shocks(checks):
            sentences.append(
                "The information criteria and the residual tests still assume independent series, "
                "but these series are not independent."
            )
    elif groups is not None:
        sentences = [
            f"Standard errors come from a sandwich estimator clustered by {groups.nunique()} "
            "groups of series, with a small-sample correction, and assume independent groups."
        ]
    else:
        sentences = [f"Standard errors come from {_SOURCES[kind]}, and assume independent series."]
    if filtered.likelihood.classifies:
        sentences.append(
            "The standard errors are conditional on the partition, and are too small if series "
            "are short or clusters overlap; bootstrap() allows for uncertainty in the partition."
        )
    elif estimate.structure.k_clusters > 1 and filtered.n_known < filtered.n_series:
        sentences.append("The standard errors allow for uncertain membership of the clusters.")
    return sentences


def _on_boundary(layout: Layout, covariance: Covariance) -> str:
    """List the parameters on a boundary, naming a singular covariance matrix as a whole."""
    entries, matrices = [], []
    for name, block in layout.blocks.items():
        for index in layout.index[name]:
            at = np.unique(index[(index >= 0) & covariance.on_boundary[index]])
            if block.kind is Kind.COVARIANCE and len(at) > 1:
                owner = layout.owner[at[0]]
                matrices.append(name if owner == SHARED else f"{name}[{owner}]")
            else:
                entries += [layout.names[position] for position in at]
    parts = []
    if entries:
        parts.append(few(list(dict.fromkeys(entries)), _MOST_LISTED))
    if matrices:
        parts.append(f"the singular {few(list(dict.fromkeys(matrices)), _MOST_LISTED)}")
    return "; ".join(parts)


def _small_clusters(estimate: Estimate) -> list[str]:
    sizes = estimate.provenance.cluster_sizes.round(6)  # ten posteriors near 1 must count as ten
    small = (sizes < _FEW_SERIES) & (sizes >= EMPTY)
    if not small.any() or len(sizes) == 1:
        return []
    return [
        f"With fewer than {_FEW_SERIES} series in {clusters_named(small)}, standard errors that "
        "depend on the number of series, such as those of the weights, are only approximate."
    ]


def _on_marked_rows(sections: Mapping[str, list[Row]]) -> str:
    """Return the note on rows with unreliable Wald intervals, or "" if there are none."""
    rows = [row for part in sections.values() for row in part if row.caveats]
    if not rows:
        return ""
    reasons = []
    for reason in dict.fromkeys(reason for row in rows for reason in row.caveats):
        clusters = [max(row.cluster, 0) for row in rows if reason in row.caveats]
        reasons.append(f"In {clusters_named(np.bincount(clusters) > 0)}, {reason}.")
    calls = ['results.dynamics(method="profile")'] * any(row.parameter is None for row in rows)
    if names := list(dict.fromkeys(row.parameter for row in rows if row.parameter)):
        listed = json.dumps(names, ensure_ascii=False)
        calls.append(f'results.conf_int(method="profile", params={listed})')
    return (
        f"Do not trust the standard errors and intervals of the rows marked {MARK}, because the "
        f"normal approximation may fail for them. {' '.join(reasons)} For profile-likelihood "
        f"intervals, use {' and '.join(calls)}"
    )
