"""The E-step: the one road from a system and the data to statistics and posteriors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._data.arrays import PanelArrays
from .._data.store import PanelStore, Shard
from .._data.workers import in_threads, threads_for
from .._kalman.batches import Batch, by_block
from .._kalman.passes import Summed, Task, sum_up
from .._kalman.products import Products
from .._kalman.sums import places
from .._kalman.symbols import WIDTH
from .._kalman.system import System
from .._model.prior import Prior
from .._model.statistics import Statistics
from .._model.terms.mixing import log_prior

_ONLY_SET = np.zeros(1, dtype=np.int64)


class Query(NamedTuple):
    """All that a shard needs for an E-step, under one set of parameters or a stack of them."""

    system: System
    prior: Prior | None  # with None the clusters do not compete: each takes every series
    products: Products | None = None  # as in ``Task``
    score: bool = False
    moments: bool = False

    def task(self, by_series: bool = False, by_cluster: bool = False) -> Task:
        classify = bool(self.prior and self.prior.classifies)
        return Task(
            self.system, self.products, self.score, self.moments, classify, by_series, by_cluster
        )

    @property
    def has_logit(self) -> bool:
        return bool(self.prior and self.prior.is_logit)


def expect(store: PanelStore, query: Query, chosen: np.ndarray | None = None) -> Statistics:
    """Sets of parameters that are not flagged as ``chosen`` get zeros."""
    sets = _positions(query, chosen)
    first, *rest = store.map(_shard_sums, query, sets)
    return _statistics(query, sets, sum(rest, first))  # in order, whoever computed which


def expect_each(
    shards: Sequence[Shard], query: Query, chosen: np.ndarray | None = None
) -> Statistics:
    """The same for a panel under each set along the last leading axis."""
    sets = _positions(query, chosen)
    panel = sets % len(shards)
    calls = [(shards[at], sets[panel == at]) for at in np.unique(panel)]
    cells = len(sets) * shards[0].arrays.endog.size
    parts = in_threads(lambda call: _shard_sums(call[0], query, call[1], False), calls, cells)
    return _statistics(query, np.concatenate([own for _, own in calls]), np.concatenate(parts))


def _positions(query: Query, chosen: np.ndarray | None) -> np.ndarray:
    flat = np.arange(math.prod(query.system.lead)) if chosen is None else np.flatnonzero(chosen)
    return flat.astype(np.int64, copy=False)


def _statistics(query: Query, sets: np.ndarray, sums: np.ndarray) -> Statistics:
    lead = query.system.lead
    vector = np.zeros((math.prod(lead), *sums.shape[1:]))
    vector[sets] = sums
    return Statistics(vector.reshape(*lead, *sums.shape[1:]), places(query.task().sizes))


def _shard_sums(
    shard: Shard, query: Query, sets: np.ndarray, use_threads: bool = True
) -> np.ndarray:
    """(sets, K, entries). Threads take batches, and if those are few then runs of sets too."""
    batches, cells = shard.batches, use_threads * len(sets) * shard.arrays.endog.size
    threads = threads_for(cells)
    runs = [sets]
    if threads > 1 and len(batches) < 2 * threads:
        runs = np.array_split(sets, min(threads, len(sets)))
    calls = [(batch, run) for run in runs for batch in batches]
    parts = in_threads(lambda call: _batch_sums(shard.arrays, query, *call), calls, cells)
    totals = [
        sum(parts[first + 1 : first + len(batches)], parts[first])
        for first in range(0, len(parts), len(batches))
    ]
    return totals[0] if len(totals) == 1 else np.concatenate(totals)


def _run(arrays: PanelArrays, query: Query, task: Task, batch: Batch, sets: np.ndarray) -> Summed:
    return sum_up(batch, task, sets, _lane_prior(arrays, query, batch), _weight(arrays, batch))


def _batch_sums(arrays: PanelArrays, query: Query, batch: Batch, sets: np.ndarray) -> np.ndarray:
    found = _run(arrays, query, query.task(by_cluster=query.has_logit), batch, sets)
    if not query.has_logit:
        return found.sums
    score = _surprise(arrays, query, batch, sets, found).swapaxes(1, 2)
    return np.concatenate([found.sums, score @ arrays.membership[batch.series]], axis=2)


def series_statistics(arrays: PanelArrays, query: Query, batch: Batch) -> Statistics:
    """Those of each series of the batch, along a first axis, under one set of parameters."""
    task = query.task(by_series=True)
    found = _run(arrays, query, task, batch, _ONLY_SET)
    vector = batch.by_series(found.sums[0])
    if query.has_logit:
        surprise = _surprise(arrays, query, batch, _ONLY_SET, found)[0]
        score = surprise[..., None] * arrays.membership[batch.series, None]
        vector = np.concatenate([vector, score], axis=2)
    return Statistics(vector, places(task.sizes))


def _weight(arrays: PanelArrays, batch: Batch) -> np.ndarray:
    if arrays.weight is None:
        return batch.valid
    return batch.valid * by_block(arrays.weight[batch.series])


def _surprise(
    arrays: PanelArrays, query: Query, batch: Batch, sets: np.ndarray, found: Summed
) -> np.ndarray:
    """(sets, series, K) the posterior less the logit's prior, times the series' weight."""
    assert query.prior
    coef = query.system.by_set(query.prior.log_odds)[sets]
    prior = np.exp(log_prior(coef, arrays.membership[batch.series]))
    posterior = batch.by_series(found.share.swapaxes(0, 1)).swapaxes(0, 1)
    return posterior - prior * arrays.weight_or_ones[batch.series, None]


def _lane_prior(arrays: PanelArrays, query: Query, batch: Batch) -> np.ndarray | None:
    """(sets, blocks or 1, K, WIDTH)."""
    prior, by_set = query.prior, query.system.by_set
    if prior is None:
        return None
    if prior.is_logit or arrays.label is not None:
        by_series = by_set(prior.of(arrays, batch.series)).swapaxes(0, 1)
        return np.ascontiguousarray(by_block(by_series).swapaxes(0, 1))
    for_all = np.zeros(prior.log_odds.shape) if prior.classifies else prior.log_odds
    return by_set(for_all)[:, None, :, None].repeat(WIDTH, axis=3)


class Memberships(NamedTuple):
    """Each is (series, K)."""

    loglike: np.ndarray  # of each series under each cluster
    log_prior: np.ndarray  # by the mixing term alone
    posterior: np.ndarray


def memberships(store: PanelStore, query: Query) -> Memberships:
    parts = store.map(_shard_memberships, query)
    return Memberships(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _shard_memberships(shard: Shard, query: Query) -> Memberships:
    clusters = len(query.system.coef)
    loglike, posterior = np.empty((2, shard.arrays.n_series, clusters))
    for batch, values in zip(shard.batches, shard.map(_batch_memberships, query), strict=True):
        loglike[batch.series], posterior[batch.series] = values
    log_odds = query.prior.log_odds if query.prior else np.zeros(clusters)
    return Memberships(loglike, log_prior(log_odds, shard.arrays.membership), posterior)


def _batch_memberships(
    arrays: PanelArrays, query: Query, batch: Batch
) -> tuple[np.ndarray, np.ndarray]:
    task = query.task(by_cluster=True)
    found = sum_up(batch, task, _ONLY_SET, _lane_prior(arrays, query, batch))
    return batch.by_series(found.loglike[0, :, :-1]), batch.by_series(found.share[0])
