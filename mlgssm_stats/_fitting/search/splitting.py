"""Split and merge moves in which each split is the best of a small search.

A run often ends with two groups in one cluster, or with the wrong border between two. One split at
random seldom mends that. But splitting some series in two is a small problem, so every feature set
can be tried on every cluster and pair of neighbours, for about the cost of the first starts.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._likelihood.likelihood import Likelihood
from ..._model.blocks import Blocks
from ..run import Start
from ..schedule import Plan, begin_runs
from ..starts.partitions import HALF_A_SERIES, all_but, assemble, make_starts
from ..starts.sample import Sample
from ..stopping import TOLERANCE
from .regrouping import MERGES, by_dispensability

_TRIES = 10  # starts of each split
_FEWEST_TO_SPLIT = 4  # series


class _Halves(NamedTuple):
    clusters: list[Blocks]
    sizes: np.ndarray


def can_search_splits(likelihood: Likelihood) -> bool:
    """Return whether there are over two clusters, and EM can fit any two apart from the rest."""
    structure = likelihood.structure
    is_tied = structure.shared or likelihood.is_restricted or likelihood.needs_basis
    has_labels = likelihood.store.by_series("label") is not None
    return structure.k_clusters > 2 and likelihood.has_free_matrices and not (is_tied or has_labels)


def searched_splits(
    likelihood: Likelihood, sample: Sample, params: np.ndarray, rng: np.random.Generator, steps: int
) -> Plan[list[Start]]:
    """Return starts that refit a cluster or a neighbouring pair as the best two clusters found."""
    loglike = likelihood.memberships(params).loglike
    if not np.isfinite(loglike).all():
        return []
    labels, (dispensable, without) = loglike.argmax(axis=1), by_dispensability(loglike)
    K, clusters = len(dispensable), likelihood.layout.by_cluster(params)
    groups: list[tuple[int, ...]] = [(k,) for k in range(K)]
    for k in np.unique(labels).tolist():
        pair = tuple(sorted((k, int(np.bincount(without[k][labels == k]).argmax()))))
        groups += [pair] * (pair not in groups)
    members = [np.flatnonzero(np.isin(labels, group)) for group in groups]
    found = yield from _best_halves(likelihood, sample, members, rng, steps)

    def start(kind: str, halves: _Halves, *replaced: int) -> Start:
        kept = all_but(clusters, *replaced)
        sizes = [np.count_nonzero(labels == k) + HALF_A_SERIES for k in kept]
        parts = [*kept.values(), *halves.clusters]
        return Start(kind, assemble(likelihood, parts, np.append(sizes, halves.sizes)))

    starts = []
    for at, halves in found.items():
        group = groups[at]
        if len(group) == 2:
            starts.append(start("new border", halves, *group))
        else:
            drops = [k for k in dispensable if k not in group][:MERGES]
            starts += [start("split and merge", halves, *group, drop) for drop in drops]
    return starts


def _best_halves(
    likelihood: Likelihood,
    sample: Sample,
    groups: list[np.ndarray],
    rng: np.random.Generator,
    steps: int,
) -> Plan[dict[int, _Halves]]:
    """Return the best non-degenerate fit of two clusters to each group of series that has one."""
    two = replace(likelihood.with_clusters(2), classifies=False)
    starts: list[Start] = []
    stores, numbers = [], []
    for number, members in enumerate(groups):
        if len(members) < _FEWEST_TO_SPLIT:
            continue
        of_group = two.on(sample.arrays.take(members))
        starts += islice(make_starts(of_group, Sample(of_group), rng), _TRIES)
        stores += [of_group.store] * _TRIES
        numbers += [number] * _TRIES
    attempts = yield from begin_runs(two, starts, steps, TOLERANCE, stores)
    best = {}
    for number, attempt in sorted(zip(numbers, attempts, strict=True), key=lambda x: x[1].rank):
        if number not in best and not (any(attempt.faults) or attempt.empty):
            best[number] = _Halves(
                two.layout.by_cluster(attempt.run.params), attempt.run.stats.series
            )
    return dict(sorted(best.items()))
