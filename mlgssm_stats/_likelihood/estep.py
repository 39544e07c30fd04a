"""The E-step: the one road from a system and the data to statistics and posteriors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._data.arrays import PanelArrays
from .._data.store import PanelStore, Shard
from .._data.workers import in_threads, threads_for
from .._engines.kalman.batches import WIDTH, Batch, by_block
from .._engines.kalman.passes import Summed, Task, sum_up
from .._engines.kalman.products import Products
from .._engines.kalman.system import System
from .._model.prior import Prior
from .._model.statistics import Statistics
from .._model.terms.mixing import log_prior

_ONLY_SET = np.zeros(1, dtype=np.int64)


@dataclass(frozen=True)
class Query:
    """All that a shard needs for an E-step, under one set of parameters or a stack of them."""

    system: System
    prior: Prior | None  # with None the clusters do not compete: each takes every series
    products: Products | None = None  # as in ``Task``
    score: bool = False
    moments: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Query, (self.system, self.prior, self.products, self.score, self.moments)

    @cached_property
    def has_logit(self) -> bool:
        return bool(self.prior and self.prior.is_logit)

    @cached_property
    def task(self) -> Task:
        return Task(
            self.system,
            self.products,
            self.score,
            self.moments,
            competing=self.prior is not None,
            classify=bool(self.prior and self.prior.classifies),
            by_cluster=self.has_logit,
        )

    def lane_prior(self, arrays: PanelArrays, batch: Batch) -> np.ndarray | None:
        """(sets, blocks or 1, K, WIDTH)."""
        if self.prior is None:
            return None
        if not self.has_logit and arrays.label is None:
            return self._common_prior
        by_series = self.system.by_set(self.prior.of(arrays, batch.series)).swapaxes(0, 1)
        return np.ascontiguousarray(by_block(by_series).swapaxes(0, 1))

    @cached_property
    def _common_prior(self) -> np.ndarray:
        assert self.prior
        log_odds = (
            np.zeros(self.prior.log_odds.shape) if self.prior.classifies else self.prior.log_odds
        )
        return self.system.by_set(log_odds)[:, None, :, None].repeat(WIDTH, axis=3)


def expect(store: PanelStore, query: Query, chosen: np.ndarray | None = None) -> Statistics:
    """Sets of parameters that are not flagged as ``chosen`` get zeros."""
    sets = _positions(query, chosen)
    return _statistics(query, sets, _in_order(store.map(_shard_sums, query, sets)))


def expect_each(
    shards: Sequence[Shard], query: Query, chosen: np.ndarray | None = None
) -> Statistics:
    """The same for a panel under each set along the last leading axis."""
    sets = _positions(query, chosen)
    by_panel: dict[Shard, list[int]] = {}
    for at in sets.tolist():
        by_panel.setdefault(shards[at % len(shards)], []).append(at)
    calls = [(shard, np.array(own, dtype=np.int64)) for shard, own in by_panel.items()]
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
    return Statistics(vector.reshape(*lead, *sums.shape[1:]), query.task.places)


def _shard_sums(
    shard: Shard, query: Query, sets: np.ndarray, use_threads: bool = True
) -> np.ndarray:
    """(sets, K, entries). Threads take batches, and if those are few then runs of sets too."""
    arrays, batches = shard.arrays, shard.batches
    cells = len(sets) * arrays.endog.size
    threads = threads_for(cells) if use_threads else 1
    if threads == 1:
        return _in_order([_batch_sums(arrays, query, batch, sets) for batch in batches])
    runs = np.array_split(sets, min(threads, len(sets)) if len(batches) < 2 * threads else 1)
    calls = [(batch, run) for run in runs for batch in batches]
    parts = in_threads(lambda call: _batch_sums(arrays, query, *call), calls, cells)
    firsts = range(0, len(parts), len(batches))
    return np.concatenate([_in_order(parts[first : first + len(batches)]) for first in firsts])


def _in_order(parts: list[np.ndarray]) -> np.ndarray:
    """Their sum, which thus does not depend on who computed which."""
    return sum(parts[1:], parts[0])


def _run(arrays: PanelArrays, query: Query, task: Task, batch: Batch, sets: np.ndarray) -> Summed:
    return sum_up(batch, task, sets, query.lane_prior(arrays, batch), _weight(arrays, batch))


def _batch_sums(arrays: PanelArrays, query: Query, batch: Batch, sets: np.ndarray) -> np.ndarray:
    found = _run(arrays, query, query.task, batch, sets)
    if not query.has_logit:
        return found.sums
    score = _surprise(arrays, query, batch, sets, found).swapaxes(1, 2)
    return np.concatenate([found.sums, score @ arrays.membership[batch.series]], axis=2)


def series_statistics(arrays: PanelArrays, query: Query, batch: Batch) -> Statistics:
    """Those of each series of the batch, along a first axis, under one set of parameters."""
    task = replace(query.task, by_series=True)
    found = _run(arrays, query, task, batch, _ONLY_SET)
    vector = batch.by_series(found.sums[0])
    if query.has_logit:
        surprise = _surprise(arrays, query, batch, _ONLY_SET, found)[0]
        score = surprise[..., None] * arrays.membership[batch.series, None]
        vector = np.concatenate([vector, score], axis=2)
    return Statistics(vector, task.places)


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


class Memberships(NamedTuple):
    """Each is (series, K)."""

    loglike: np.ndarray  # of each series under each cluster
    log_prior: np.ndarray  # by the mixing term alone
    posterior: np.ndarray


def memberships(store: PanelStore, query: Query) -> Memberships:
    parts = store.map(shard_memberships, query)
    return Memberships(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def shard_memberships(shard: Shard, query: Query) -> Memberships:
    clusters = len(query.system.coef)
    loglike, posterior = np.empty((2, shard.arrays.n_series, clusters))
    for batch, values in zip(shard.batches, shard.map(_batch_memberships, query), strict=True):
        loglike[batch.series], posterior[batch.series] = values
    log_odds = query.prior.log_odds if query.prior else np.zeros(clusters)
    return Memberships(loglike, log_prior(log_odds, shard.arrays.membership), posterior)


def _batch_memberships(
    arrays: PanelArrays, query: Query, batch: Batch
) -> tuple[np.ndarray, np.ndarray]:
    task = replace(query.task, by_cluster=True)
    found = sum_up(batch, task, _ONLY_SET, query.lane_prior(arrays, batch))
    return batch.by_series(found.loglike[0, :, :-1]), batch.by_series(found.share[0])
