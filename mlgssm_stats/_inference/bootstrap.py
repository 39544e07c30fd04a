"""The bootstrap, which refits the model on simulated or resampled panels."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._common import arguments
from .._common.types import BootstrapKind, Seed
from .._data.arrays import PanelArrays
from .._data.progress import counting, progress
from .._data.store import MemoryStore
from .._data.workers import cores, each_in_jobs
from .._fitting.degeneracy import EMPTY
from .._fitting.fit import Fit, FitReport, Options, fit, plan_fit
from .._fitting.numbering import interchangeable, match_clusters, reordered
from .._fitting.schedule import (
    FAILURES,
    Plan,
    max_runs_per_stack,
    run_plan,
    run_plans,
    split_evenly,
)
from .._likelihood.likelihood import Likelihood
from .._model.terms.mixing import log_prior
from .._panel import fewest_clusters, labelled_and_weighted, warn
from .._prediction.draw import draw_clusters, draw_like
from .._prediction.filtered import Filtered
from .._prediction.series_estimates import fixed_part
from .._prediction.traverse import final_states
from .order import plan_fit_above

_MAX_REPLICATIONS = 1_000_000
_TOLERATED_FAILURES = 0.1  # as a share of the replicates
_TOLERANCE = 1e-5  # of a refit, which is then within about 0.005 standard errors of its maximum
_MAX_PER_JOB = 50  # replicates

T = TypeVar("T")


class Replicate(NamedTuple):
    failure: str  # why the refit failed; empty if it succeeded
    params: np.ndarray | None = None  # with its clusters in the order of the original's
    kept: np.ndarray | None = None  # whether each original series stays in its cluster under params
    swapped: bool = False  # whether the clusters had to be renumbered


@dataclass(frozen=True)
class ClusterTest:
    """The bootstrap test of the number of clusters, from `MLGSSMResults.test_clusters`.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood over one cluster fewer.
    pvalue : float
        At least 1 / (1 + the number of replicates that succeeded).
    null_statistics : ndarray
        The statistic in those replicates.
    n_failed : int

    Examples
    --------
    This continues the example of `MLGSSMResults`. Use at least 99 replications in practice.

    >>> test = results.test_clusters(replications=4)
    >>> round(test.statistic), test.null_statistics.shape
    (399, (4,))
    """

    statistic: float
    pvalue: float
    null_statistics: np.ndarray
    n_failed: int

    def __repr__(self) -> str:
        return (
            f"<Bootstrap likelihood-ratio test: statistic={self.statistic:.3f}, "
            f"pvalue={self.pvalue:.4f}, replicates={len(self.null_statistics)}, "
            f"failed={self.n_failed}>"
        )


def draw_replicates(
    filtered: Filtered,
    replications: int,
    kind: BootstrapKind,
    rng: Seed,
    n_jobs: int | None,
    disp: bool | None,
) -> list[Replicate]:
    """Refit the model on each of many bootstrap panels. Raise an error if every refit fails."""
    arguments.choice(kind, "kind", ("parametric", "series"))
    likelihood = _likelihood_in_memory(filtered)
    if kind == "series" and filtered.n_series < 2:
        raise ValueError('kind="series" needs several series. Use kind="parametric".')
    source = likelihood.repeated if kind == "parametric" else likelihood.counted
    task = partial(_refit, likelihood, source, filtered.params, kind)
    with cores(arguments.jobs(n_jobs)), progress("Bootstrap", disp):
        replicates = _run_replicates(task, _generators(replications, rng), source, n_jobs)
    failures = count_failures(replicates)
    if sum(failures.values()) == len(replicates):
        raise ValueError(f"Every replicate failed: {failures}. Try fewer clusters or states.")
    _warn_of_failures(sum(failures.values()), replications)
    return replicates


def _run_replicates(
    plan: Callable[[np.random.Generator], Plan[T]],
    generators: Sequence[np.random.Generator],
    likelihood: Likelihood,
    n_jobs: int | None,
) -> list[T]:
    """Run one plan for each random generator, in groups that share a stack and a parallel job."""
    groups = split_evenly(generators, min(max_runs_per_stack(likelihood), _MAX_PER_JOB), fewest=1)
    outcomes: list[T] = []
    with counting(len(generators), "replicates") as done:
        for of_group in each_in_jobs(partial(_run_group, plan, n_jobs), groups, n_jobs):
            outcomes += of_group
            done(len(of_group))
    return outcomes


def _run_group(
    plan: Callable[[np.random.Generator], Plan[T]],
    n_jobs: int | None,
    generators: Sequence[np.random.Generator],
) -> list[T]:
    return run_plans([plan(rng) for rng in generators], n_jobs)


def count_failures(replicates: list[Replicate]) -> dict[str, int]:
    return dict(Counter(one.failure for one in replicates if one.failure))


def _refit(
    likelihood: Likelihood,
    source: Likelihood,
    params: np.ndarray,
    kind: BootstrapKind,
    rng: np.random.Generator,
) -> Plan[Replicate]:
    """Draw one bootstrap panel from ``source``, and refit the model starting from the estimates.

    A series that is drawn keeps its label and its weight.
    """
    arrays = source.store.gather()
    if kind == "parametric":
        arrays = _simulate_like(source, params, rng)
    else:
        arrays = arrays.take(rng.integers(arrays.n_series, size=arrays.n_series))
    try:
        found = yield from plan_fit(source.on(arrays), Options(tolerance=_TOLERANCE), params, rng)
    except FAILURES:
        return Replicate("no finite likelihood")
    if found.report.collapsed:
        return Replicate("collapsed")
    if not found.report.converged:
        return Replicate("did not converge")
    if source.recall(found.params, found.stats).members.min() < EMPTY:
        return Replicate("lost a cluster")
    if likelihood.structure.in_basis(params) and not likelihood.structure.in_basis(found.params):
        return Replicate("left the reported basis")
    # Number the clusters so that they share the most series with those of the original fit.
    old, new = (likelihood.memberships(values).posterior for values in (params, found.params))
    order = match_clusters(old.T @ new, interchangeable(likelihood))
    kept = new[:, order].argmax(axis=1) == old.argmax(axis=1)
    swapped = bool((np.diff(order) < 0).any())
    return Replicate("", reordered(source, found.params, order), kept, swapped)


def likelihood_ratio_test(
    filtered: Filtered,
    report: FitReport | None,
    replications: int,
    rng: Seed,
    n_jobs: int | None,
    disp: bool | None,
) -> ClusterTest:
    """Test the null of one cluster fewer, by a parametric bootstrap of the likelihood ratio."""
    K = filtered.structure.k_clusters
    if K < 2:
        raise ValueError("test_clusters needs a fit with at least two clusters.")
    if not report or report.options.method != "em" or report.collapsed or filtered.likelihood.fixed:
        raise ValueError(
            'test_clusters compares maxima, so it needs a fit by method="em" with no '
            "constraints and no collapsed cluster."
        )
    if fewest_clusters(filtered.index) > K - 1:
        raise ValueError(
            f"known_labels puts series in cluster {K - 1}, so one cluster fewer cannot do."
        )
    large = _likelihood_in_memory(filtered).repeated
    small = large.with_clusters(K - 1)
    first, *generators = _generators(replications, rng, extra=1)
    with cores(arguments.jobs(n_jobs)), progress("Bootstrap", disp):
        null = fit(small, report.options, None, first, n_jobs)
        if report.llf < null.report.llf:
            plan = plan_fit_above(large, [(small, null)], report.options, 0, n_jobs)
            report = run_plan(plan, n_jobs).report
        options = replace(report.options, tolerance=report.options.tolerance or _TOLERANCE)
        task = partial(_simulated_ratio, small, null, large, options)
        ratios = np.array(_run_replicates(task, generators, large, n_jobs))
    statistic = 2 * max(report.llf - null.report.llf, 0)
    valid = ratios[~np.isnan(ratios)]
    _warn_of_failures(replications - len(valid), replications)
    pvalue = (1 + np.sum(valid >= statistic)) / (1 + len(valid))
    return ClusterTest(statistic, float(pvalue), valid, replications - len(valid))


def _simulated_ratio(
    small: Likelihood, null: Fit, large: Likelihood, options: Options, rng: np.random.Generator
) -> Plan[float]:
    """Return the likelihood-ratio statistic of a panel simulated under the null; NaN on failure."""
    # The larger model gets the search that it got on the data, or the test would reject too often.
    arrays = _simulate_like(small, null.params, rng)
    small, large = small.on(arrays), large.on(arrays)
    try:
        small_fit = yield from plan_fit(small, replace(options, n_starts=None), null.maximum, rng)
        large_fit = yield from plan_fit_above(
            large, [(small, small_fit)], options, int(rng.integers(2**31))
        )
    except FAILURES:
        return np.nan
    if small_fit.report.collapsed or large_fit.report.collapsed:
        return np.nan
    return 2 * max(large_fit.report.llf - small_fit.report.llf, 0)


def _simulate_like(
    likelihood: Likelihood, params: np.ndarray, rng: np.random.Generator
) -> PanelArrays:
    """Simulate a panel with the lengths, missing values and regressors of the observed one.

    The series also keep their fixed effects and scales. A series with a known label is relabelled
    with the cluster that it draws.
    """
    structure, arrays = likelihood.structure, likelihood.store.gather()
    blocks = structure.layout.unpack(params)
    prior = np.exp(log_prior(structure.mixing.log_odds(blocks), arrays.membership))
    engine = likelihood.engine(blocks)
    originals = fixed_part(structure, lambda: final_states(likelihood.store, engine))
    clusters = draw_clusters(prior, rng)
    drawn = draw_like(engine, arrays.relabelled(clusters), clusters, rng, originals)
    # Sorting saves time: a block of series from one cluster is seldom smoothed under the others.
    return drawn.take(np.argsort(clusters, kind="stable"))


def _likelihood_in_memory(filtered: Filtered) -> Likelihood:
    """Return the likelihood of the fitted data, gathered in this process for the bootstrap."""
    if not filtered.in_sample:
        raise ValueError(
            "These parameters were estimated on other data. Bootstrap that fit, or refit."
        )
    # A classification fit labels every series, but a refit must keep only the user's labels.
    store = MemoryStore(replace(filtered.store.gather(), label=None))
    return replace(filtered.likelihood, store=labelled_and_weighted(store, filtered.index))


def _generators(replications: int, rng: Seed, extra: int = 0) -> list[np.random.Generator]:
    size = arguments.count(replications, "replications", most=_MAX_REPLICATIONS)
    return np.random.default_rng(arguments.generator(rng).integers(2**63)).spawn(size + extra)


def _warn_of_failures(failed: int, replications: int) -> None:
    if failed / replications > _TOLERATED_FAILURES:
        warn(
            f"{failed} of {replications} replicates failed and are left out, which may bias the "
            "result. The model may have more clusters or states than the data support.",
            ConvergenceWarning,
        )
