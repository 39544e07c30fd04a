"""Fits over a grid of numbers of clusters and states, and the criteria that compare them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from .._data.store import MemoryStore, Shard
from .._data.workers import in_jobs
from .._engines.protocol import EStep
from .._fitting.fit import Fit, Options, plan_fit
from .._fitting.schedule import Plan, run_plan, run_plans
from .._fitting.search.nesting import EXACT, nested_starts
from .._likelihood.estep import expect
from .._likelihood.likelihood import Likelihood

Order: TypeAlias = tuple[int, int]  # k_clusters, k_states
Smaller: TypeAlias = list[tuple[Likelihood, Fit]]

FOLDS = 5
_STARTS_PER_FOLD = 6
_MAX_CV_SERIES = 20_000
_LOGLIKE_TOLERANCE = 1e-7  # ten times a fit's tolerance


def fit_grid(
    likelihoods: dict[Order, Likelihood], options: Options, seed: int, n_jobs: int | None
) -> dict[Order, Fit]:
    """Fit every order of a grid, diagonal by diagonal, since each starts from the two below it."""
    clusters, states = (sorted({order[axis] for order in likelihoods}) for axis in range(2))
    fits: dict[Order, Fit] = {}
    for diagonal in range(len(clusters) + len(states) - 1):
        tasks = {}
        for i in range(len(clusters)):
            j = diagonal - i
            if 0 <= j < len(states):
                cells = [(a, b) for a, b in ((i - 1, j), (i, j - 1)) if min(a, b) >= 0]
                below = [(clusters[a], states[b]) for a, b in cells]
                order = clusters[i], states[j]
                tasks[order] = likelihoods[order], [(likelihoods[o], fits[o]) for o in below]
        found = in_jobs(partial(_fit_task, options, seed, n_jobs), list(tasks.values()), n_jobs)
        fits |= dict(zip(tasks, found, strict=True))
    return fits


def _fit_task(
    options: Options, seed: int, n_jobs: int | None, task: tuple[Likelihood, Smaller]
) -> Fit:
    return run_plan(plan_fit_above(*task, options, seed, n_jobs), n_jobs)


def plan_fit_above(
    likelihood: Likelihood, smaller: Smaller, options: Options, seed: int, n_jobs: int | None = None
) -> Plan[Fit]:
    """Plan a fit that is no worse than the fits of smaller nested models, unless they collapsed."""
    if options.method == "umatani":
        return (yield from plan_fit(likelihood, options, None, np.random.default_rng(seed), n_jobs))
    rng = np.random.default_rng(seed + 1)
    nested = []
    for small, found in smaller:
        if not found.report.collapsed:
            starts = yield from nested_starts(small, found.maximum, likelihood, rng)
            nested.append((found.report.llf, starts))
    # An exact copy is a saddle, and slow to leave. It serves only if nothing else does as well.
    given = [start for _, starts in nested for start in starts if start.kind != EXACT]
    best = yield from plan_fit(
        likelihood, options, None, np.random.default_rng(seed), n_jobs, given
    )
    for llf, starts in sorted(nested, key=lambda pair: -pair[0]):
        if starts and (best.report.collapsed or best.report.llf < llf - _LOGLIKE_TOLERANCE):
            copy = starts[0].params
            other = yield from plan_fit(likelihood, options, copy, rng)
            if other.report.collapsed:
                other = yield from plan_fit(likelihood, replace(options, maxiter=0), copy, rng)
            # With known labels a copy takes weight from its original, and may do worse.
            if best.report.collapsed or other.report.llf > best.report.llf:
                best = other
    return best


def held_out(likelihood: Likelihood, options: Options, seed: int, n_jobs: int | None) -> float:
    """Return the cross-validated log-likelihood: each fold's under the fit to the other series."""
    arrays = likelihood.store.sample(_MAX_CV_SERIES)
    fold = np.random.default_rng(seed).permutation(arrays.n_series) % FOLDS

    def on(flags: np.ndarray) -> Likelihood:
        return likelihood.on(arrays.take(np.flatnonzero(flags)))

    plans = [_held_out_fold(options, seed, on(fold != f), on(fold == f)) for f in np.unique(fold)]
    total = sum(run_plans(plans, n_jobs))
    summary = likelihood.summary
    return total * summary.weighting.unit * summary.n_series / arrays.weight_or_ones.sum()


def _held_out_fold(
    options: Options, seed: int, training: Likelihood, held: Likelihood
) -> Plan[float]:
    """Plan a fit to the training series, and return the log-likelihood of the held-out series."""
    # A start from the fit to all the series would carry over clusters that held-out series made.
    options = replace(options, n_starts=options.n_starts or _STARTS_PER_FOLD)
    refit = yield from plan_fit(training, options, None, np.random.default_rng(seed))
    return held.loglike(refit.params, floor=False)


def opening_loglike(likelihood: Likelihood, params: np.ndarray, cells: int) -> float:
    """Return the log-likelihood of the first ``cells`` observed values of every series.

    A diffuse likelihood spends one value on each state. After subtracting this term, it is
    conditional on the same values at every number of states, and so comparable.
    """
    e_step = likelihood.e_step(params)
    return likelihood.summary.weighting.unit * sum(
        likelihood.store.map(_shard_opening_loglike, e_step, cells)
    )


def _shard_opening_loglike(shard: Shard, e_step: EStep, cells: int) -> float:
    arrays = shard.arrays
    count = np.cumsum(~np.isnan(arrays.endog)).reshape(arrays.endog.shape)
    before = np.append(0, count[:, -1])[arrays.offsets[:-1]]
    early = count - np.repeat(before, arrays.lengths)[:, None] <= cells
    opening = replace(arrays, endog=np.where(early, arrays.endog, np.nan))
    return float(expect(MemoryStore(opening), e_step).llf)


def elbow(llf: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    """Return each order's gain in log-likelihood divided by the next order's; NaN at both ends.

    A gain counts as no less than the rise in ``penalty``, or ratios of mere noise would win.
    """
    gains = np.maximum(np.diff(llf), np.diff(penalty))
    return np.concatenate([[np.nan], gains[:-1] / gains[1:], [np.nan]])[: len(llf)]
