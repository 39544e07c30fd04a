"""Notes on a fit that went wrong: collapsed, empty or equal clusters, and doubtful maxima."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from .._common.wording import clusters_named, few
from .._data.summary import FLOOR
from .._fitting.attempts import SAME_MAXIMUM
from .._fitting.fit import FitReport
from .._inference.estimate import Estimate
from .._model.layout import SHARED, Layout
from .._prediction.filtered import Filtered

_THE_FLOOR = f"the variance floor ({FLOOR:g} of the variance of the data's changes)"
SWAPPED = (
    "Under the constraints the clusters have changed places: most series of a constrained cluster "
    "were in another one in the fit without them. A likelihood ratio therefore tests whether some "
    "cluster meets the constraints. For the cluster that was named, use t_test or wald_test of "
    "that fit."
)
_ALIKE = 0.01  # no series' log-likelihood differs by more between two such clusters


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
        verb = "fits" if collapsed.sum() == 1 else "fit"
        consequence = (
            f", down to {_THE_FLOOR}. The likelihood and the criteria then reflect the floor"
            if structure.floor_factor
            else ". The likelihood then has no maximum, so it and the criteria reflect where the "
            "search stopped"
        )
        notes.append(
            f"Collapsed: {which} {verb} some values exactly{consequence} and not the data. Look "
            "for constant or duplicated series or variables, or use fewer clusters or "
            f"states{advice}."
        )
    if structure.k_clusters > 1 and (reason := _why_alike(estimate)):
        notes.append(f"The clusters cannot differ, so they mean nothing: {reason}")
    elif (twins := _twins(estimate, filtered)).any():
        notes.append(
            f"Identical: {clusters_named(twins)} fit every series alike, so their weights and "
            "members mean nothing. Use fewer k_clusters."
        )
    if empty.any():
        notes.append(
            f"Empty: {clusters_named(empty)} has no series, so its parameters mean nothing. "
            "Use fewer k_clusters."
        )
    return notes


def _twins(estimate: Estimate, filtered: Filtered) -> np.ndarray:
    """(K,) flags. A few other series may well fit two clusters alike, so they show nothing."""
    flags = np.zeros(estimate.structure.k_clusters, dtype=bool)
    if filtered.in_sample and not filtered.n_known:
        loglike = filtered.memberships.loglike.T
        for a, b in combinations(np.flatnonzero(~estimate.degeneracy.empty), 2):
            flags[[a, b]] |= np.allclose(loglike[a], loglike[b], rtol=0, atol=_ALIKE)
    return flags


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
        f"The membership covariates separate a cluster perfectly, so {names_of(layout, flags)} "
        "have no finite estimate and no standard error. Drop or coarsen the covariate."
    )


def names_of(layout: Layout, flags: np.ndarray) -> str:
    return few([layout.names[at] for at in np.flatnonzero(flags)])


def tie_notes(estimate: Estimate) -> list[str]:
    tied = estimate.degeneracy.tied
    if not tied.any():
        return []
    return [
        f"All series start at the same value, which {clusters_named(tied)} fit down to "
        f"{_THE_FLOOR}. The level of the log-likelihood depends on that floor; drop the first "
        "period to avoid it."
    ]


def set_aside_notes(report: FitReport) -> list[str]:
    best = max((row["llf"] for row in report.starts if row["best"]), default=np.inf)
    better = sum(row["collapsed"] and row["llf"] > best + SAME_MAXIMUM for row in report.starts)
    if report.collapsed or not better:
        return []
    return [
        f"{better} of {len(report.starts)} runs reached a higher likelihood, and were set aside as "
        "collapsed: a cluster fitted some values exactly. This is the best of the others, and may "
        "hide a group of constant or duplicated series. Drop those, or use fewer k_clusters, or "
        'shared="obs_cov".'
    ]


def search_notes(report: FitReport) -> list[str]:
    if len(report.starts) > 1 and sum(row["best"] for row in report.starts) == 1:
        return ["Only one start found this maximum, so a higher one may exist. Raise n_starts."]
    return []
