"""Fit a grid of orders, and the criteria that need more than one fit's likelihood."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._estimation.estep import Query, expect
from .._estimation.fit import Fit, Options, fit
from .._estimation.nesting import EXACT, nested_starts
from .._estimation.problem import Problem
from .._estimation.source import Shard, Source
from .._estimation.workers import in_jobs

Order = tuple[int, int]  # k_clusters, k_states
Smaller = list[tuple[Problem, Fit]]

FOLDS = 5
_STARTS_IN_A_FOLD = 6
_MOST_VALIDATED = 20_000  # series


def fit_grid(
    problems: dict[Order, Problem], options: Options, seed: int, n_jobs: int | None
) -> dict[Order, Fit]:
    """Diagonal by diagonal, since each order needs the two just below it."""
    clusters, states = (sorted({order[axis] for order in problems}) for axis in range(2))
    fits: dict[Order, Fit] = {}
    for diagonal in range(len(clusters) + len(states) - 1):
        cells = [(i, diagonal - i) for i in range(len(clusters)) if 0 <= diagonal - i < len(states)]
        tasks = []
        for i, j in cells:
            below = [
                (clusters[a], states[b]) for a, b in ((i - 1, j), (i, j - 1)) if min(a, b) >= 0
            ]
            tasks.append(
                (problems[clusters[i], states[j]], [(problems[o], fits[o]) for o in below])
            )
        found = in_jobs(partial(_fit_task, options, seed, n_jobs), tasks, n_jobs)
        fits |= {(clusters[i], states[j]): one for (i, j), one in zip(cells, found, strict=True)}
    return fits


def _fit_task(
    options: Options, seed: int, n_jobs: int | None, task: tuple[Problem, Smaller]
) -> Fit:
    return fit_above(*task, options, seed, n_jobs)


def fit_above(
    problem: Problem, smaller: Smaller, options: Options, seed: int, n_jobs: int | None = None
) -> Fit:
    """A fit that is no worse than the sound ones among those of the smaller models."""
    if options.method == "umatani":
        return fit(problem, options, None, np.random.default_rng(seed), n_jobs)
    rng = np.random.default_rng(seed + 1)
    nested = [
        (found.trace[-1], nested_starts(small, found.maximum, problem, rng))
        for small, found in smaller
        if not found.collapsed
    ]
    # An exact copy is a saddle, and slow to leave. It serves only if nothing else does as well.
    given = [start for _, starts in nested for start in starts if start[0] != EXACT]
    best = fit(problem, options, None, np.random.default_rng(seed), n_jobs, given)
    for llf, starts in sorted(nested, key=lambda pair: -pair[0]):
        if starts and (best.collapsed or best.trace[-1] < llf - 1e-7):
            moved = fit(problem, options, starts[0][1], rng)
            best = (
                fit(problem, replace(options, maxiter=0), starts[0][1], rng)
                if moved.collapsed
                else moved
            )
    return best


def held_out(problem: Problem, options: Options, seed: int, n_jobs: int | None) -> float:
    """The log-likelihood of each fold of series under the fit to the others, summed."""
    arrays = problem.source.sample(_MOST_VALIDATED)
    fold = np.random.default_rng(seed).permutation(arrays.n_series) % FOLDS
    parts = [
        [
            replace(problem, source=Source(arrays.take(np.flatnonzero(mask))))
            for mask in (fold != f, fold == f)
        ]
        for f in np.unique(fold)
    ]
    total = sum(in_jobs(partial(_validate, options, seed), parts, n_jobs))
    return total * problem.profile.n_series / arrays.n_series


def _validate(options: Options, seed: int, pair: list[Problem]) -> float:
    """A start from the fit to all the series would carry over clusters that held-out ones made."""
    options = replace(options, n_starts=options.n_starts or _STARTS_IN_A_FOLD)
    refit = fit(pair[0], options, None, np.random.default_rng(seed))
    return pair[1].evaluate(refit.params, score=False, floor=False).llf


def opening_loglike(problem: Problem, params: np.ndarray, cells: int) -> float:
    """The log-likelihood of each series' first ``cells`` observed values.

    A diffuse likelihood spends one value on each state. Less this, it is conditional on the same
    values at every number of states, and so comparable.
    """
    blocks = problem.spec.layout.unpack(params)
    query = problem.query(blocks, problem.spec.system(blocks), score=False)
    return sum(problem.source.map(_opening, query, cells))


def _opening(shard: Shard, query: Query, cells: int) -> float:
    arrays = shard.arrays
    count = np.cumsum(~np.isnan(arrays.endog)).reshape(arrays.endog.shape)
    before = np.append(0, count[:, -1])[arrays.offsets[:-1]]
    early = count - np.repeat(before, arrays.lengths)[:, None] <= cells
    return float(
        expect(Source(replace(arrays, endog=np.where(early, arrays.endog, np.nan))), query).llf
    )


def elbow(llf: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    """The gain of each order over the next one's; NaN at both ends.

    A gain counts as no less than the rise in ``penalty``, or ratios of mere noise would win.
    """
    gains = np.maximum(np.diff(llf), np.diff(penalty))
    return np.concatenate([[np.nan], gains[:-1] / gains[1:], [np.nan]])[: len(llf)]
