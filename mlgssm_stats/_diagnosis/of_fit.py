"""Diagnose degenerate clusters, failures to converge, and maxima that may be only local."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._common.wording import clusters_named
from .._data.summary import FLOOR
from .._fitting.attempts import SAME_MAXIMUM
from .._fitting.degeneracy import identical_clusters
from .._fitting.search.search import default_starts
from .._inference.estimate import Estimate
from .._model.layout import SHARED
from .._prediction.filtered import Filtered
from .._prediction.first_state_offset import offset_of_first_states
from .case import ONE_VARIANCE, Case, Fault, Proposal
from .remedy import Remedy

_THE_FLOOR = f"its floor ({FLOOR:g} times the variance of the data's first differences)"
_MORE_STARTS = 4  # the proposed number of starts, as a multiple of the default
_FAR_OFFSET = 5  # typical changes of the outcome from one period to the next
_FEWER_CLUSTERS = "For fewer clusters"


def degeneracy(case: Case) -> Iterator[Fault]:
    structure = case.structure
    collapsed, empty, _ = case.estimate.degeneracy
    if collapsed.any():
        yield _collapse(case)
    if structure.k_clusters > 1 and (fault := _cannot_differ(case)):
        yield fault
    elif (identical := find_identical(case.estimate, case.filtered)).any():
        yield Fault(
            "identical_clusters",
            f"Identical: {clusters_named(identical)} fit every series equally well, so their "
            "weights and members are arbitrary.",
            [(_FEWER_CLUSTERS, case.fewer("k_clusters", int(identical.sum()) - 1))],
            warns=True,
        )
    if empty.any():
        yield Fault(
            "empty_cluster",
            f"Empty: {clusters_named(empty)} has no series, so its parameters are arbitrary.",
            [(_FEWER_CLUSTERS, case.fewer("k_clusters", int(empty.sum())))],
            warns=True,
        )


def _collapse(case: Case) -> Fault:
    structure, collapsed = case.structure, case.estimate.degeneracy.collapsed
    which = case.with_members(collapsed) if case.filtered.in_sample else clusters_named(collapsed)
    consequence = (
        f", so a variance has fallen to {_THE_FLOOR}. The likelihood and the information criteria "
        "then reflect that floor"
        if structure.floor_factor
        else ". The likelihood then has no maximum, so it and the information criteria reflect "
        "where the search stopped"
    )
    remedies = (
        case.other_families() + [(ONE_VARIANCE, case.one_variance())] * case.has_constant_series
    )
    for term in structure.terms:
        if options := term.remedy_for_collapse(structure.k_endog):
            remedies.append(("To make a collapse less likely", Remedy(options)))
    if not (case.has_constant_series or collapsed.all()):
        remedies.append((_FEWER_CLUSTERS, case.fewer("k_clusters", int(collapsed.sum()))))
    return Fault(
        "collapsed",
        f"Collapsed: {which} {'fits' if collapsed.sum() == 1 else 'fit'} some values exactly"
        f"{consequence} and not the data. Look for constant or duplicated series or variables.",
        [*remedies, ("For fewer states", case.fewer("k_states"))],
        warns=True,
    )


def find_identical(estimate: Estimate, filtered: Filtered) -> np.ndarray:
    """Flag the clusters that fit every series equally well, with shape (clusters,)."""
    # Distinct clusters may fit a few new series alike, and known labels also tell them apart.
    if not filtered.in_sample or filtered.n_known:
        return np.zeros(filtered.structure.k_clusters, dtype=bool)
    return identical_clusters(filtered.memberships.loglike, estimate.degeneracy.empty)


def _cannot_differ(case: Case) -> Fault | None:
    """Return a fault if the model has no parameter in which the clusters could differ."""
    structure, layout = case.estimate.structure, case.estimate.layout
    can_differ = layout.owner != SHARED
    can_differ[layout.positions(*structure.mixing.block_names)] = False
    can_differ[list(structure.structural)] = False
    reason, advice = "they share every parameter", "Share fewer parameters."
    if can_differ.any():
        can_differ[layout.positions("obs_cov")] = False
        if can_differ.any() or not (structure.relative_blocks and structure.k_endog == 1):
            return None
        reason = "the series' fixed scales absorb the variance, which is their only parameter"
        advice = "Give the model states, regressors or time effects by cluster."
    return Fault(
        "cannot_differ",
        f"The clusters cannot differ, so they are arbitrary: {reason}.",
        [("To give each cluster a constant", None if case.has_constant else case.with_constant())],
        advice,
        warns=True,
    )


def towards_maximum(case: Case) -> list[Proposal]:
    """Propose to resume a fit that stopped early, or fewer states if it may be on a ridge."""
    report, resume = case.report, ("To continue from these estimates", Remedy(resumes=True))
    if report is None or report.options.maxiter is not None or report.options.method == "umatani":
        return [resume]
    if case.structure.family.obstacle(case.estimate.blocks, case.filtered.likelihood.summary):
        return []
    if case.structure.k_states > case.structure.k_endog:
        return [("The likelihood may have a ridge. For fewer states", case.fewer("k_states"))]
    return [resume] * (len(report.starts) > 1)  # a single run has been resumed already


def convergence(case: Case) -> Iterator[Fault]:
    if failure := case.estimate.provenance.failure:
        yield Fault(
            "not_converged",
            f"The fit did not converge: {failure}.",
            towards_maximum(case),
            "If the likelihood only rises very slowly, the model has too many clusters or states.",
            warns=True,
        )


def swapped(case: Case) -> Iterator[Fault]:
    if case.report and case.report.swapped:
        yield Fault(
            "swapped",
            "Under the constraints the clusters have changed places: most series of a constrained "
            "cluster belong to another cluster in the unconstrained fit. A likelihood ratio "
            "therefore tests whether any cluster meets the constraints.",
            advice="To test a given cluster, use t_test or wald_test of the unconstrained fit.",
            warns=True,
        )


def tied_start(case: Case) -> Iterator[Fault]:
    if (tied := case.estimate.degeneracy.tied).any():
        yield Fault(
            "tied_start",
            f"All series start at the same value, so in {clusters_named(tied)} the first period's "
            f"variance has fallen to {_THE_FLOOR}. The log-likelihood depends on that floor.",
            advice="To avoid that, drop the first period.",
        )


def set_aside(case: Case) -> Iterator[Fault]:
    """Yield a fault if runs with a higher likelihood were discarded because they collapsed."""
    if (report := case.report) is None or report.collapsed:
        return
    best = max((row["llf"] for row in report.starts if row["best"]), default=np.inf)
    better = sum(row["collapsed"] and row["llf"] > best + SAME_MAXIMUM for row in report.starts)
    if better:
        yield Fault(
            "runs_set_aside",
            f"{better} of {len(report.starts)} runs reached a higher likelihood, but were "
            "discarded because a cluster collapsed: it fitted some values exactly. This fit is the "
            "best of the other runs, and may hide a group of constant or duplicated series.",
            case.other_families()
            + [(ONE_VARIANCE, case.one_variance())] * case.has_constant_series,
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
            "Compare the results with those of other seeds, or of a still larger n_starts.",
        )


def of_terms(case: Case) -> Iterator[Fault]:
    """Yield the faults that the model's terms report about their estimates."""
    facts = case.estimate.facts
    for term in case.estimate.structure.terms_as_reported:
        for name, text, advice, options in term.concerns(facts):
            if options is None:
                yield Fault(name, text, advice=advice)
            else:
                yield Fault(name, text, [(advice, Remedy(options))])


def offset_first_states(case: Case) -> Iterator[Fault]:
    """Yield a fault if the first states' means are far off, and the time effects undo that."""
    filtered, structure = case.filtered, case.structure
    offset = offset_of_first_states(filtered, structure.time_effects)
    if offset is None or structure.k_clusters == 1:
        return
    if (np.abs(offset - offset[-1]) > _FAR_OFFSET * filtered.likelihood.summary.scale).any():
        names = structure.layout.names
        zeros = ", ".join(f'"{names[at]}": 0' for at in structure.layout.index["initial_mean"][0])
        stationary = Remedy({"initialization": "stationary"})
        yield Fault(
            "offset_first_states",
            "The clusters' initial_mean and the early time effects offset each other, because the "
            "roots are alike. Do not quote either, or apply the fit to series that start later.",
            [] if "initial_coef" in filtered.blocks else [("To separate the two", stationary)],
            f"To separate the two, use model.fit_constrained({{{zeros}}})",
        )
