"""Keep the numbers of clusters that constraints or known labels refer to.

A ``reference`` has shape (series, K), and holds the memberships by which the clusters were
numbered. Under constraints these are the posteriors of the unconstrained fit.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

from .._likelihood.likelihood import Likelihood
from .._model.blocks import Kind
from .._model.equations import MEAN_BLOCKS
from .constraints import make_feasible
from .normalisation import needs_normalisation, normaliser
from .optimiser import few_steps
from .stopping import TOLERANCE

# Clusters have changed places if other numbers would keep this many times as many of their series.
# A smaller ratio may only mean that the partition is a different one altogether.
_CLEARLY_MORE = 1.5
_SETTLING_STEPS = 8


def interchangeable(likelihood: Likelihood) -> np.ndarray:
    """Flag the (K, K) pairs of clusters that can exchange numbers without changing the model."""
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
    unlabelled = ~np.isin(np.arange(K), likelihood.store.by_series("label_or_unknown"))
    alike = np.array([[a == b for b in held] for a in held])
    return (alike & np.outer(unlabelled, unlabelled)) | np.eye(K, dtype=bool)


def match_clusters(overlap: np.ndarray, allowed: np.ndarray | bool = True) -> np.ndarray:
    """Match the rows and columns of two partitions' cross-table, and return each row's column."""
    return linear_sum_assignment(np.where(allowed, -np.nan_to_num(overlap), np.inf))[1]


def reordered(likelihood: Likelihood, params: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Renumber the clusters so that ``order[k]`` becomes k, and make cluster 0 any reference."""
    layout, params = likelihood.layout, likelihood.layout.reorder(params, order)
    moved = layout.pack(likelihood.structure.time_effects.to_basis(layout.unpack(params)))
    if np.array_equal(moved, params) or not needs_normalisation(likelihood):
        return moved
    return normaliser(likelihood, likelihood.assess(moved))(moved)


def prepare_start(
    likelihood: Likelihood, reference: np.ndarray | None, params: np.ndarray
) -> np.ndarray | None:
    """Renumber a start to match the reference and make it feasible. Return None on failure.

    A newly constrained cluster may fit so badly that it would lose all its series. So the partition
    is held until the other parameters have adapted.
    """
    if reference is not None:
        with np.errstate(invalid="ignore"):
            fits = softmax(likelihood.memberships(params).loglike, axis=1)
        order = match_clusters(reference.T @ fits)
        params = reordered(likelihood, params, order)
    if not likelihood.is_restricted:
        return params
    try:
        feasible = make_feasible(likelihood, params)
    except ValueError:
        return None
    if not likelihood.fixed:
        return feasible
    held = likelihood.with_labels(likelihood.partition(params))
    # Fit the means first, or the variances would grow to cover the means' misfit.
    layout = likelihood.layout
    others = np.setdiff1d(np.arange(layout.size), layout.positions(*MEAN_BLOCKS))
    if np.isin(list(held.fixed), others, invert=True).any():
        only_means = replace(held, fixed={**held.fixed, **{int(at): feasible[at] for at in others}})
        feasible = few_steps(only_means, feasible, _SETTLING_STEPS, TOLERANCE)
    return few_steps(held, feasible, _SETTLING_STEPS, TOLERANCE)


def renumber(likelihood: Likelihood, reference: np.ndarray, params: np.ndarray) -> np.ndarray:
    """Renumber the clusters to match the reference, as far as the constraints allow."""
    overlap = reference.T @ likelihood.memberships(params).posterior
    return reordered(likelihood, params, match_clusters(overlap, interchangeable(likelihood)))


def has_swapped(likelihood: Likelihood, reference: np.ndarray, params: np.ndarray) -> bool:
    """Return whether a constraint has passed to another cluster than the one the user named."""
    overlap = np.nan_to_num(reference.T @ likelihood.memberships(params).posterior)
    as_named, best = match_clusters(overlap, interchangeable(likelihood)), match_clusters(overlap)
    moved = np.flatnonzero(as_named != best)
    kept, otherwise = (overlap[moved, order[moved]].sum() for order in (as_named, best))
    return bool(otherwise > _CLEARLY_MORE * kept)
