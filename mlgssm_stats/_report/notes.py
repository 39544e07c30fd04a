"""The notes under a summary: what a reader must know before quoting its numbers."""

from __future__ import annotations

import numpy as np

from .._common.wording import clusters_named, few
from .._data.summary import FLOOR
from .._fitting.degeneracy import EMPTY
from .._fitting.fit import FitReport
from .._inference.covariance import NOT_AT_MAXIMUM, Covariance, too_few_note
from .._inference.cross_dependence import CrossDependence
from .._inference.estimate import Estimate
from .._model.blocks import Kind
from .._model.layout import SHARED, Layout
from .._model.term import Findings
from .._prediction.filtered import Filtered
from .._prediction.outliers import Outliers

_SOURCES = {
    "oim": "the observed information of the mixture, so they allow for uncertain membership",
    "opg": "the outer product of the series' scores",
    "robust": "the sandwich estimator, clustered by series",
}
_THE_FLOOR = f"the variance floor ({FLOOR:g} of the variance of the data's changes)"
_CLASSIFICATION = (
    "Each series is in the cluster that fits it best. Standard errors are conditional on that "
    "partition, and too small where series are short or clusters close; bootstrap() allows for it. "
    "The log-likelihood has no weights, and cannot be compared with a mixture's."
)
SWAPPED = (
    "Under the constraints the clusters have changed places: most series of a constrained cluster "
    "were in another one in the fit without them. A likelihood ratio therefore tests whether some "
    "cluster meets the constraints. For the cluster that was named, use t_test or wald_test of "
    "that fit."
)
_LEVEL = 0.05  # of the test of independence
_USUAL_WEIGHT = 2  # a mean weight within this factor of 1
_FEW_SERIES = 10
_MOST_LISTED = 12  # entries on a boundary


def summary_notes(
    estimate: Estimate,
    filtered: Filtered,
    report: FitReport | None,
    dependence: CrossDependence | None,
    outliers: Outliers | None,
) -> list[str]:
    """Warnings first, then what the tables mean."""
    notes = []
    if estimate.provenance.failure:
        notes.append(f"The fit did not converge: {estimate.provenance.failure}.")
    if report and report.swapped:
        notes.append(SWAPPED)
    notes += degeneracy_warnings(estimate, filtered)
    notes += _tie_notes(estimate)
    notes += _error_notes(estimate, filtered)
    notes += _dependence_notes(filtered, dependence)
    notes += _size_notes(estimate)
    notes += _weight_notes(estimate, filtered)
    if report and len(report.starts) > 1 and sum(row["best"] for row in report.starts) == 1:
        notes.append(
            "Only one start found this maximum, so a higher one may exist. Raise n_starts."
        )
    notes += _term_notes(estimate)
    notes += _origin_notes(estimate, filtered, report)
    if outliers and len(outliers.z):
        cells = (
            "1 outlying cell was"
            if len(outliers.z) == 1
            else f"{len(outliers.z)} outlying cells were"
        )
        notes.append(f"{cells} made missing before the fit. model.outliers has the list.")
    return notes + _reading_notes(estimate, filtered)


def degeneracy_warnings(estimate: Estimate, filtered: Filtered) -> list[str]:
    structure = estimate.structure
    collapsed, empty, _ = estimate.degeneracy
    notes = []
    if collapsed.any():
        which = clusters_named(collapsed)
        if filtered.in_sample:
            members = filtered.index.series[collapsed[filtered.posterior.argmax(axis=1)]]
            which += f" (series {few([str(name) for name in members])})"
        remedies = [term.remedy_for_collapse(structure.k_endog) for term in structure.terms]
        advice = "".join(f", or {remedy}" for remedy in remedies if remedy)
        notes.append(
            f"Collapsed: {which} fits some values exactly, down to {_THE_FLOOR}. The likelihood "
            "and the criteria then reflect the floor and not the data. Look for constant or "
            f"duplicated series or variables, or use fewer clusters or states{advice}."
        )
    if structure.k_clusters > 1 and (reason := _why_alike(estimate)):
        notes.append(f"The clusters cannot differ, so they mean nothing: {reason}")
    if empty.any():
        notes.append(
            f"Empty: {clusters_named(empty)} has no series, so its parameters mean nothing. "
            "Use fewer k_clusters."
        )
    return notes


def _why_alike(estimate: Estimate) -> str | None:
    structure, layout = estimate.structure, estimate.layout
    own = layout.owner != SHARED
    own[layout.positions(*structure.mixing.block_names)] = False
    own[list(structure.structural)] = False
    if not own.any():
        return 'they share every parameter. Share less, or give each a mean with trend="c".'
    own[layout.positions("obs_cov")] = False
    if structure.series_scale.is_fixed and structure.k_endog == 1 and not own.any():
        return (
            "a fixed scale takes their only parameter. Give the model states, regressors or time "
            "effects by cluster."
        )
    return None


def separation_note(layout: Layout, flags: np.ndarray) -> str:
    return (
        f"The membership covariates separate a cluster perfectly, so {_names(layout, flags)} have "
        "no finite estimate and no standard error. Drop or coarsen the covariate."
    )


def _names(layout: Layout, flags: np.ndarray) -> str:
    return few([layout.names[at] for at in np.flatnonzero(flags)])


def _tie_notes(estimate: Estimate) -> list[str]:
    tied = estimate.degeneracy.tied
    if not tied.any():
        return []
    return [
        f"All series start at the same value, which {clusters_named(tied)} fit down to "
        f"{_THE_FLOOR}. The level of the log-likelihood depends on that floor; drop the first "
        "period to avoid it."
    ]


def _error_notes(estimate: Estimate, filtered: Filtered) -> list[str]:
    layout, is_weighted = filtered.structure.layout, filtered.series_weights is not None
    covariance = estimate.covariance_in(layout)
    notes = [] if covariance.at_maximum else [NOT_AT_MAXIMUM]
    if covariance.too_few:
        notes.append(too_few_note(estimate.cov_type, covariance.too_few, is_weighted))
    if covariance.on_boundary.any():
        notes.append(
            "On the boundary of the parameter space, with no standard error: "
            f"{_on_boundary(layout, covariance)}. The other errors are conditional on that and may "
            "be too small; bootstrap() allows for it."
        )
    if (separated := covariance.status == "separated").any():
        notes.append(separation_note(layout, separated))
    if (flat := covariance.status == "flat").any():
        notes.append(
            f"No standard error for {_names(layout, flat)}: these data carry no information on "
            "them, or the estimate is not a strict maximum."
        )
    if (fixed := covariance.status == "fixed").any():
        notes.append(f"Fixed by constraint: {_names(layout, fixed)}.")
    return notes


def _on_boundary(layout: Layout, covariance: Covariance) -> str:
    """Single entries by name; a covariance that is singular as a whole, once."""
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


def _dependence_notes(filtered: Filtered, dependence: CrossDependence | None) -> list[str]:
    if not (dependence and dependence.pvalue < _LEVEL):
        return []
    test = f"CD = {dependence.statistic:.1f}, p = {dependence.pvalue:.3f}"
    note = (
        f"The series are not independent ({test}), so standard errors are likely too small, and "
        "the criteria favour too many clusters."
    )
    remedy = filtered.structure.time_effects.remedy_for_dependence()
    return [f"{note} {remedy}" if remedy else note]


def _size_notes(estimate: Estimate) -> list[str]:
    sizes = estimate.provenance.cluster_sizes.round(6)  # ten sure members must not sum to less
    small = (sizes < _FEW_SERIES) & (sizes >= EMPTY)
    if not small.any() or len(sizes) == 1:
        return []
    return [
        f"With fewer than {_FEW_SERIES} series in {clusters_named(small)}, errors that rest on the "
        "number of series, as a weight's does, are rough."
    ]


def _weight_notes(estimate: Estimate, filtered: Filtered) -> list[str]:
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
    return [" ".join(sentences)]


def scale_of_weights(filtered: Filtered) -> str | None:
    """A remark on weights that are neither repeats nor about 1 on average."""
    unit, is_whole = filtered.likelihood.summary.weighting
    if is_whole or 1 / _USUAL_WEIGHT < unit < _USUAL_WEIGHT:
        return None
    return (
        f"The weights make the {filtered.n_counted} series count as {filtered.total_weight:.4g}, "
        "so the criteria cannot be trusted."
    )


def _term_notes(estimate: Estimate) -> list[str]:
    structure, layout, blocks = estimate.structure, estimate.layout, estimate.blocks
    is_set = estimate.covariance.status == "structural"
    findings = Findings(
        blocks=blocks,
        estimated=[name for name in blocks if not is_set[layout.positions(name)].all()],
        roots=structure.dynamics.free_roots(blocks),
        occupied=~estimate.degeneracy.empty,
        has_level=any(term.gives_level for term in structure.terms),
    )
    return [note for term in structure.terms_as_reported for note in term.notes(findings)]


def _origin_notes(estimate: Estimate, filtered: Filtered, report: FitReport | None) -> list[str]:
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
                f"{correction} The log-likelihood is that of these values; its maximum is "
                f"{report.llf:.3f}."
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


def _reading_notes(estimate: Estimate, filtered: Filtered) -> list[str]:
    layout, status = estimate.layout, estimate.covariance.status
    notes = estimate.structure.dynamics.glossary(estimate.in_basis)
    is_listed = np.ones(layout.size, dtype=bool)
    is_listed[layout.positions_of_kind(Kind.SIMPLEX)] = False  # one cluster's weight of 1
    for kind, label in (("structural", "Set by normalisation"), ("unidentified", "Not identified")):
        positions = np.flatnonzero((status == kind) & is_listed)
        if names := list(dict.fromkeys(map(layout.name_without_cluster, positions))):
            notes.append(f"{label}, so without standard errors: {few(names)}.")
    if filtered.likelihood.classifies:
        notes.append(_CLASSIFICATION)
    if estimate.cov_type == "none":
        return [*notes, 'Standard errors were not computed (cov_type="none").']
    source = _SOURCES[estimate.cov_type]
    if estimate.cov_type == "oim" and (
        filtered.likelihood.classifies or filtered.n_known == filtered.n_series
    ):
        source = "the observed information"
    return [*notes, f"Standard errors come from {source}. They assume independent series."]
