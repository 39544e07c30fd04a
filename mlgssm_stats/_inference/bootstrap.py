"""Refit the model on simulated or resampled panels."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._data.arrays import PanelArrays
from .._estimation.basis import in_basis
from .._estimation.fit import Fit, Options, fit
from .._estimation.problem import Problem
from .._estimation.source import Source
from .._prediction.draw import draw_clusters, draw_first_states, draw_values
from .order import fit_above


class Replicate(NamedTuple):
    failure: str  # empty if it succeeded
    params: np.ndarray | None = None  # with its clusters in the order of the original's
    kept: np.ndarray | None = None  # whether each original series stays in its cluster under them
    swapped: bool = False


def simulate_like(problem: Problem, params: np.ndarray, rng: np.random.Generator) -> PanelArrays:
    """A panel from the model, with the lengths, gaps and regressors of the observed one."""
    arrays = problem.source.shard.arrays
    system = problem.spec.system(problem.spec.layout.unpack(params))
    clusters = draw_clusters(np.exp(problem.memberships(params).log_prior), rng)
    values = draw_values(system, arrays, clusters, draw_first_states(system, clusters, rng), rng)
    return replace(arrays, endog=np.where(np.isnan(arrays.endog), np.nan, values))


def _on(problem: Problem, arrays: PanelArrays) -> Problem:
    """The original's profile stays, and with it the floor."""
    return replace(problem, source=Source(arrays))


def _failure(found: Fit) -> str:
    return "collapsed" if found.collapsed else "" if found.converged else "did not converge"


def replicate(
    problem: Problem, params: np.ndarray, kind: str, rng: np.random.Generator
) -> Replicate:
    """One refit, started from the estimates."""
    arrays = problem.source.shard.arrays
    if kind == "parametric":
        arrays = simulate_like(problem, params, rng)
    else:
        arrays = arrays.take(rng.integers(arrays.n_series, size=arrays.n_series))
    other = _on(problem, arrays)
    try:
        found = fit(other, Options(), params, rng)
    except (ValueError, np.linalg.LinAlgError):  # explosive values that overflow
        return Replicate("no finite likelihood")
    if _failure(found):
        return Replicate(_failure(found))
    if other.evaluate(found.params, score=False).stats.series.min() < 0.5:
        return Replicate("lost a cluster")
    if in_basis(problem.spec, params) and not in_basis(problem.spec, found.params):
        return Replicate("left the reported basis")
    return align(problem, params, found.params)


def align(problem: Problem, params: np.ndarray, other: np.ndarray) -> Replicate:
    """Number the clusters of ``other`` to share the most series with those of ``params``."""
    old, new = (problem.memberships(values).posterior for values in (params, other))
    order = linear_sum_assignment(np.nan_to_num(old.T @ new), maximize=True)[1]
    if problem.fixed:  # the constraints say which cluster is which
        order = np.arange(len(order))
    kept = new[:, order].argmax(axis=1) == old.argmax(axis=1)
    return Replicate(
        "", problem.spec.layout.reorder(other, order), kept, bool((np.diff(order) < 0).any())
    )


def null_ratio(
    small: Problem, null: Fit, large: Problem, options: Options, rng: np.random.Generator
) -> float:
    """The likelihood ratio on a panel from the smaller model; NaN if a fit fails.

    The larger model gets the search that it got on the data, or the test would reject too often.
    """
    arrays = simulate_like(small, null.params, rng)
    small, large = _on(small, arrays), _on(large, arrays)
    try:
        under = fit(small, replace(options, n_starts=None), null.maximum, rng)
        over = fit_above(large, [(small, under)], options, int(rng.integers(2**31)))
    except (ValueError, np.linalg.LinAlgError):
        return np.nan
    return (
        np.nan
        if under.collapsed or over.collapsed
        else 2 * max(over.trace[-1] - under.trace[-1], 0)
    )
