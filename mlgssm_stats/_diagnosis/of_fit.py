"""Faults of the fit itself: collapsed, empty or equal clusters, and doubtful maxima."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._common.wording import clusters_named, few
from .._data.summary import FLOOR
from .._fitting.attempts import SAME_MAXIMUM
from .._fitting.degeneracy import identical_clusters
from .._fitting.search.search import default_starts
from .._model.layout import SHARED
from .case import Case, Fault
from .remedy import Remedy, changing

_THE_FLOOR = f"the variance floor ({FLOOR:g} of the variance of the data's changes)"
_MORE_STARTS = 4  # times the default
_FEWER_CLUSTERS = "For fewer clusters"


def degeneracy(case: Case) -> Iterator[Fault]:
    structure = case.structure
    collapsed, empty, _ = case.estimate.degeneracy
    if collapsed.any():
        yield _collapse(case)
    if structure.k_clusters > 1 and (fault := _cannot_differ(case)):
        yield fault
    elif (twins := _identical(case)).any():
        yield Fault(
            "identical_clusters",
            f"Identical: {clusters_named(twins)} fit every series alike, so their weights and "
            "members mean nothing.",
            [(_FEWER_CLUSTERS, case.fewer("k_clusters", int(twins.sum()) - 1))],
            warns=True,
        )
    if empty.any():
        yield Fault(
            "empty_cluster",
            f"Empty: {clusters_named(empty)} has no series, so its parameters mean nothing.",
            [(_FEWER_CLUSTERS, case.fewer("k_clusters", int(empty.sum())))],
            warns=True,
        )


def _collapse(case: Case) -> Fault:
    structure, filtered, collapsed = (
        case.structure,
        case.filtered,
        case.estimate.degeneracy.collapsed,
    )
    which = clusters_named(collapsed)
    if filtered.in_sample:
        members = filtered.index.series[collapsed[filtered.posterior.argmax(axis=1)]]
        which += f" (series {few([str(name) for name in members])})"
    consequence = (
        f", down to {_THE_FLOOR}. The likelihood and the criteria then reflect the floor"
        if structure.floor_factor
        else ". The likelihood then has no maximum, so it and the criteria reflect where the "
        "search stopped"
    )
    symptoms = case.checks.symptoms
    has_constant = symptoms and any(len(one.constant) for one in symptoms.discrete)
    remedies: list[tuple[str, Remedy | None]] = []
    if has_constant:
        remedies.append(("For one variance in all clusters", case.one_variance()))
    for term in structure.terms:
        if options := term.remedy_for_collapse(structure.k_endog):
            remedies.append(("To make a collapse less likely", Remedy(options)))
    if not (has_constant or collapsed.all()):
        remedies.append((_FEWER_CLUSTERS, case.fewer("k_clusters", int(collapsed.sum()))))
    return Fault(
        "collapsed",
        f"Collapsed: {which} {'fits' if collapsed.sum() == 1 else 'fit'} some values exactly"
        f"{consequence} and not the data. Look for constant or duplicated series or variables.",
        [*remedies, ("For fewer states", case.fewer("k_states"))],
        warns=True,
    )


def _identical(case: Case) -> np.ndarray:
    """(K,) flags. A few other series may well fit two clusters alike, so they show nothing."""
    if not case.filtered.in_sample or case.filtered.n_known:
        return np.zeros(case.structure.k_clusters, dtype=bool)
    return identical_clusters(case.filtered.memberships.loglike, case.estimate.degeneracy.empty)


def _cannot_differ(case: Case) -> Fault | None:
    structure, layout = case.estimate.structure, case.estimate.layout
    own = layout.owner != SHARED
    own[layout.positions(*structure.mixing.block_names)] = False
    own[list(structure.structural)] = False
    reason, advice = "they share every parameter", "Share less."
    if own.any():
        own[layout.positions("obs_cov")] = False
        if own.any() or not (structure.series_scale.is_fixed and structure.k_endog == 1):
            return None
        reason = "a fixed scale takes their only parameter"
        advice = "Give the model states, regressors or time effects by cluster."
    return Fault(
        "cannot_differ",
        f"The clusters cannot differ, so they mean nothing: {reason}.",
        [("To give each a mean", None if case.has_constant else case.with_constant())],
        advice,
        warns=True,
    )


def towards_maximum(case: Case) -> list[tuple[str, Remedy | None]]:
    """Go on from estimates that were cut short. A full run that fails is on a ridge instead."""
    report, resume = case.report, ("To go on from here", Remedy(resumes=True))
    if report is None or report.options.maxiter is not None or report.options.method == "umatani":
        return [resume]
    if case.structure.k_states > case.structure.k_endog:
        return [("The likelihood may have a ridge. For fewer states", case.fewer("k_states"))]
    return [resume] * (len(report.starts) > 1)  # a single run has been resumed already


def convergence(case: Case) -> Iterator[Fault]:
    if failure := case.estimate.provenance.failure:
        yield Fault(
            "not_converged",
            f"The fit did not converge: {failure}.",
            towards_maximum(case),
            "If the likelihood only creeps on, the model has too many clusters or states.",
            warns=True,
        )


def swapped(case: Case) -> Iterator[Fault]:
    if case.report and case.report.swapped:
        yield Fault(
            "swapped",
            "Under the constraints the clusters have changed places: most series of a constrained "
            "cluster were in another one in the fit without them. A likelihood ratio therefore "
            "tests whether some cluster meets the constraints.",
            advice="For the cluster that was named, use t_test or wald_test of that fit.",
            warns=True,
        )


def tied_start(case: Case) -> Iterator[Fault]:
    if (tied := case.estimate.degeneracy.tied).any():
        yield Fault(
            "tied_start",
            f"All series start at the same value, which {clusters_named(tied)} fit down to "
            f"{_THE_FLOOR}. The level of the log-likelihood depends on that floor.",
            advice="To avoid that, drop the first period.",
        )


def set_aside(case: Case) -> Iterator[Fault]:
    if (report := case.report) is None or report.collapsed:
        return
    best = max((row["llf"] for row in report.starts if row["best"]), default=np.inf)
    if better := sum(
        row["collapsed"] and row["llf"] > best + SAME_MAXIMUM for row in report.starts
    ):
        symptoms = case.checks.symptoms
        has_constant = symptoms and any(len(one.constant) for one in symptoms.discrete)
        yield Fault(
            "runs_set_aside",
            f"{better} of {len(report.starts)} runs reached a higher likelihood, and were set "
            "aside as collapsed: a cluster fitted some values exactly. This is the best of the "
            "others, and may hide a group of constant or duplicated series.",
            [("For one variance in all clusters", case.one_variance() if has_constant else None)],
            "Drop any such series. If there are none, the model may have too many clusters.",
        )


def search(case: Case) -> Iterator[Fault]:
    report = case.report
    if not (report and report.converged):  # starts that were cut short cannot agree
        return
    if len(report.starts) > 1 and sum(row["best"] for row in report.starts) == 1:
        more = _MORE_STARTS * default_starts(case.filtered.likelihood)
        is_more = (report.options.n_starts or 0) < more
        yield Fault(
            "search",
            "Only one start found this maximum, so a higher one may exist.",
            [("For a wider search", Remedy(fit={"n_starts": more}) if is_more else None)],
            "Compare the results of other seeds, or of still more n_starts.",
        )


def of_terms(case: Case) -> Iterator[Fault]:
    """What the terms of the model say of their own estimates."""
    findings = case.estimate.findings
    for term in case.estimate.structure.terms_as_reported:
        for name, text, advice, options in term.concerns(findings):
            if options is None:
                yield Fault(name, text, advice=advice)
            else:
                yield Fault(name, text, [(advice, changing(**options))])
