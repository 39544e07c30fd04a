"""Run an E-step on a whole panel, wherever its shards are, for statistics and posteriors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data.arrays import PanelArrays
from .._data.store import PanelStore, Shard
from .._data.workers import in_threads, threads_for
from .._engines.protocol import ONLY_SET, EStep
from .._model.statistics import Statistics
from .._model.terms.mixing import log_prior


def expect(store: PanelStore, e_step: EStep, chosen: np.ndarray | None = None) -> Statistics:
    """Return the panel's statistics, with zeros for parameter sets that are not ``chosen``."""
    sets = _positions(e_step, chosen)
    return _statistics(e_step, sets, _sum_in_order(store.map(_shard_sums, e_step, sets)))


def expect_each(
    shards: Sequence[Shard], e_step: EStep, chosen: np.ndarray | None = None
) -> Statistics:
    """Return the statistics of a different panel for each set along a stack's last leading axis."""
    sets = _positions(e_step, chosen)
    by_panel: dict[Shard, list[int]] = {}
    for at in sets.tolist():
        by_panel.setdefault(shards[at % len(shards)], []).append(at)
    calls = [(shard, np.array(some, dtype=np.int64)) for shard, some in by_panel.items()]
    cells = len(sets) * shards[0].arrays.endog.size
    parts = in_threads(lambda call: _shard_sums(call[0], e_step, call[1], False), calls, cells)
    return _statistics(e_step, np.concatenate([some for _, some in calls]), np.concatenate(parts))


def _positions(e_step: EStep, chosen: np.ndarray | None) -> np.ndarray:
    flat = np.arange(math.prod(e_step.engine.lead)) if chosen is None else np.flatnonzero(chosen)
    return flat.astype(np.int64, copy=False)


def _statistics(e_step: EStep, sets: np.ndarray, sums: np.ndarray) -> Statistics:
    lead = e_step.engine.lead
    vector = np.zeros((math.prod(lead), *sums.shape[1:]))
    vector[sets] = sums
    return Statistics(vector.reshape(*lead, *sums.shape[1:]), e_step.places)


def _shard_sums(
    shard: Shard, e_step: EStep, sets: np.ndarray, use_threads: bool = True
) -> np.ndarray:
    """Return a shard's sums (sets, K, entries). Threads share the batches, or else the sets."""
    arrays, batches = shard.arrays, e_step.batches(shard)
    cells = len(sets) * arrays.endog.size
    threads = threads_for(cells) if use_threads else 1
    if threads == 1:
        return _sum_in_order([_batch_sums(arrays, e_step, batch, sets) for batch in batches])
    runs = np.array_split(sets, min(threads, len(sets)) if len(batches) < 2 * threads else 1)
    calls = [(batch, run) for run in runs for batch in batches]
    parts = in_threads(lambda call: _batch_sums(arrays, e_step, *call), calls, cells)
    firsts = range(0, len(parts), len(batches))
    return np.concatenate([_sum_in_order(parts[first : first + len(batches)]) for first in firsts])


def _sum_in_order(parts: list[np.ndarray]) -> np.ndarray:
    """Add arrays in a fixed order, so that the sum does not depend on the number of workers."""
    return sum(parts[1:], parts[0])


def _batch_sums(arrays: PanelArrays, e_step: EStep, batch: Any, sets: np.ndarray) -> np.ndarray:
    """Return a batch's sums, followed by the score of the membership logit if there is one."""
    found = e_step.run(arrays, batch, sets)
    if not e_step.has_logit:
        return found.sums
    assert e_step.prior
    covariates, coef = arrays.membership[batch.series], e_step.prior.log_odds
    prior = np.exp(log_prior(coef.reshape(-1, *coef.shape[-2:])[sets], covariates))
    posterior_minus_prior = found.share - prior * arrays.weight_or_ones[batch.series, None]
    if e_step.by_series:
        score = posterior_minus_prior[..., None] * covariates[:, None]
    else:
        score = posterior_minus_prior.swapaxes(1, 2) @ covariates
    return np.concatenate([found.sums, score], axis=-1)


def series_statistics(arrays: PanelArrays, e_step: EStep, batch: Any) -> Statistics:
    """Return the statistics of each series of a batch, from an E-step that is by series."""
    return Statistics(_batch_sums(arrays, e_step, batch, ONLY_SET)[0], e_step.places)


class Memberships(NamedTuple):
    """How well each cluster fits each series, and how probable it is. Each is (series, K)."""

    loglike: np.ndarray  # of each series under each cluster
    log_prior: np.ndarray  # by the mixing term alone
    posterior: np.ndarray


def memberships(store: PanelStore, e_step: EStep) -> Memberships:
    parts = store.map(shard_memberships, e_step)
    return Memberships(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def shard_memberships(shard: Shard, e_step: EStep) -> Memberships:
    _, loglike, posterior = replace(e_step, by_cluster=True).on_series(shard)
    log_odds = e_step.prior.log_odds if e_step.prior else np.zeros(loglike.shape[1])
    return Memberships(loglike, log_prior(log_odds, shard.arrays.membership), posterior)
