"""New starts from the best fit so far, by split and merge moves."""

from __future__ import annotations

import numpy as np

from ..._likelihood.likelihood import Likelihood
from ..optimiser import few_steps
from ..run import Start
from ..schedule import Plan
from ..starts.features import k_means
from ..starts.partitions import HALF_A_SERIES, all_but, assemble, split_starts
from ..starts.sample import Sample
from ..stopping import TOLERANCE
from .halving import Halving, halving_starts

MERGES = 2  # clusters that are tried as the one to drop
_SPLITS = 4  # for each of those, clusters that are tried as the one to split


def by_dispensability(loglike: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Rank the clusters by how little dropping each loses, and return the labels without each."""
    K = loglike.shape[1]
    without = np.where(np.eye(K, dtype=bool)[:, None], -np.inf, loglike)
    order = np.argsort(-without.max(axis=2).sum(axis=1), kind="stable")
    return order.tolist(), without.argmax(axis=2)


def split_and_merge(
    likelihood: Likelihood,
    sample: Sample,
    params: np.ndarray,
    rng: np.random.Generator,
    all_feature_sets: bool,
) -> Plan[list[Start]]:
    """Return starts that drop a cluster which others can replace, and split another in two.

    With ``all_feature_sets``, also pool the most dispensable cluster with its replacement and split
    them again by each feature set, since the right two clusters may have the wrong border.
    """
    K = likelihood.structure.k_clusters
    if K < 3:
        return []
    loglike = likelihood.memberships(params).loglike
    if not np.isfinite(loglike).all():
        return []
    dispensable, without = by_dispensability(loglike)
    clusters = likelihood.layout.by_cluster(params)
    halvings = [
        Halving(without[drop], split, drop)
        for drop in dispensable[:MERGES]
        for split in [k for k in rng.permutation(K) if k != drop][:_SPLITS]
    ]
    starts = yield from halving_starts(likelihood, sample, clusters, loglike, halvings)

    def add(kind: str, drop: int, split: int, feature_set: str | None = None) -> None:
        kept, labels = all_but(clusters, drop, split), without[drop]
        starts.extend(split_starts(kind, likelihood, sample, kept, labels, split, rng, feature_set))

    if not starts:  # the halves then start afresh
        for _, split, drop in halvings:
            add("split and merge", drop, split)
    drop = dispensable[0]
    second_choices = without[drop][loglike.argmax(axis=1) == drop]
    if all_feature_sets and len(second_choices):
        for feature_set in sample.feature_sets:
            add("new border", drop, int(np.bincount(second_choices).argmax()), feature_set)
    return starts


def refill_empty(
    likelihood: Likelihood, sample: Sample, params: np.ndarray, rng: np.random.Generator, steps: int
) -> list[Start]:
    """Return starts that give an empty cluster a part of the largest, one for each feature set.

    A cluster empties when it starts far worse than another. So both parts start from the fit of the
    largest, and take some ``steps`` on their series alone before they compete.
    """
    layout = likelihood.layout
    labels = likelihood.partition(params)
    sizes = np.bincount(labels, minlength=layout.k_clusters)
    largest, empty = sizes.argmax(), sizes.argmin()
    members = np.flatnonzero(labels == largest)
    if len(members) < 2:
        return []
    clusters = layout.by_cluster(params)
    starts = []
    for feature_set in sample.feature_sets.values():
        half = k_means(feature_set[members], 2, rng, tries=2)
        for k, part in ((largest, members[half == 0]), (empty, members[half == 1])):
            alone = likelihood.on(sample.arrays.take(part))
            fitted = few_steps(alone, params, steps, TOLERANCE)
            holder = alone.memberships(fitted).posterior.sum(axis=0).argmax()
            clusters[k] = layout.by_cluster(fitted)[holder]
            sizes[k] = len(part)
        refilled = assemble(likelihood, clusters, sizes + HALF_A_SERIES)
        starts.append(Start("refilled cluster", refilled))
    return starts
