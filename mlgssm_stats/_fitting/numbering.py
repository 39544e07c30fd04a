"""Cluster numbers, where they have a meaning: constraints name them, and known labels give them.

An ``anchor`` is (series, K): the memberships by which the clusters were numbered. Under constraints
those are the posteriors of the fit without them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

from .._data.arrays import UNKNOWN
from .._likelihood.likelihood import Likelihood
from .._model.blocks import Kind
from .._model.equations import MEAN_MATRICES
from .constraints import make_feasible
from .optimiser import few_steps
from .stopping import TOLERANCE

# Clusters have changed places if other numbers would keep this many times as many of their series.
# A smaller ratio may only mean that the partition is a different one altogether.
_CLEARLY_MORE = 1.5
_SETTLING_STEPS = 8


def interchangeable(likelihood: Likelihood) -> np.ndarray:
    """(K, K) whether two clusters could exchange their numbers, and the model stay the same."""
    layout, K = likelihood.layout, likelihood.layout.k_clusters
    if any(at in likelihood.fixed for at in layout.positions_of_kind(Kind.LOGIT)):
        return np.eye(K, dtype=bool)  # log odds are against cluster 0
    held = [
        {
            layout.name_without_cluster(at): x
            for at, x in likelihood.fixed.items()
            if layout.owner[at] == k
        }
        for k in range(K)
    ]
    labels = likelihood.store.by_series("label")
    unlabelled = np.ones(K, dtype=bool) if labels is None else ~np.isin(np.arange(K), labels)
    alike = np.array([[a == b for b in held] for a in held])
    return (alike & np.outer(unlabelled, unlabelled)) | np.eye(K, dtype=bool)


def match_clusters(overlap: np.ndarray, allowed: np.ndarray | bool = True) -> np.ndarray:
    """For each row of ``overlap``, the series that two partitions have in common, its column."""
    return linear_sum_assignment(np.where(allowed, -np.nan_to_num(overlap), np.inf))[1]


def anchor_of_labels(likelihood: Likelihood) -> np.ndarray | None:
    labels = likelihood.store.by_series("label")
    if labels is None or (labels == UNKNOWN).all():
        return None
    return (labels[:, None] == np.arange(likelihood.layout.k_clusters)).astype(float)


def prepared(
    likelihood: Likelihood, anchor: np.ndarray | None, params: np.ndarray
) -> np.ndarray | None:
    """A start with the anchor's numbers and within the restrictions; None if it cannot be.

    A cluster that has just been given its constraints may fit so badly that it would lose all its
    series. So the partition is held until the other parameters have made up for them.
    """
    if anchor is not None:
        with np.errstate(invalid="ignore"):
            fits = softmax(likelihood.memberships(params).loglike, axis=1)
        order = match_clusters(anchor.T @ fits)
        params = likelihood.layout.reorder(params, order)
    if not likelihood.is_restricted:
        return params
    try:
        admitted = make_feasible(likelihood, params)
    except ValueError:
        return None
    if not likelihood.fixed:
        return admitted
    held = likelihood.with_labels(likelihood.partition(params))
    # The means go first, or the variances would grow to cover what those have yet to make up.
    layout = likelihood.layout
    others = np.setdiff1d(np.arange(layout.size), layout.positions(*MEAN_MATRICES))
    if np.isin(list(held.fixed), others, invert=True).any():
        only_means = replace(held, fixed={**held.fixed, **{int(at): admitted[at] for at in others}})
        admitted = few_steps(only_means, admitted, _SETTLING_STEPS, TOLERANCE)
    return few_steps(held, admitted, _SETTLING_STEPS, TOLERANCE)


def renumbered(likelihood: Likelihood, anchor: np.ndarray, params: np.ndarray) -> np.ndarray:
    """The same mixture, with the anchor's numbers as far as the constraints allow."""
    overlap = anchor.T @ likelihood.memberships(params).posterior
    return likelihood.layout.reorder(params, match_clusters(overlap, interchangeable(likelihood)))


def has_swapped(likelihood: Likelihood, anchor: np.ndarray, params: np.ndarray) -> bool:
    """Whether a constraint has passed to another cluster than the one that the user named."""
    overlap = np.nan_to_num(anchor.T @ likelihood.memberships(params).posterior)
    as_named, best = match_clusters(overlap, interchangeable(likelihood)), match_clusters(overlap)
    moved = np.flatnonzero(as_named != best)
    kept, otherwise = (overlap[moved, order[moved]].sum() for order in (as_named, best))
    return bool(otherwise > _CLEARLY_MORE * kept)
