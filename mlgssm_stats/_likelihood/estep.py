"""The E-step: the one road from a system and the data to statistics and posteriors."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from .._common.linalg import tr
from .._data.arrays import PanelArrays
from .._data.store import PanelStore, Shard
from .._kalman import own
from .._kalman.batches import Batch, by_block
from .._kalman.lanes import WIDTH
from .._kalman.passes import System, run
from .._model.equations import Equations
from .._model.prior import Prior
from .._model.statistics import Statistics, total
from .._model.terms.mixing import log_prior

_NOTHING = np.zeros(0)


class Query(NamedTuple):
    """All that a shard needs for an E-step."""

    system: System
    prior: Prior | None  # with None the clusters do not compete: each takes every series
    pairs: np.ndarray | None  # None for the likelihood alone
    moments: bool


@cache
def needed_pairs(equations: Equations, moments: bool) -> np.ndarray:
    """The entries of ``Statistics.products`` for the score, and for the M-step if ``moments``."""
    p, n = equations.k_endog, equations.k_states
    rows = p + n
    first_state_regressor = rows + equations.state_columns.start
    in_obs, in_state = np.zeros((2, rows + equations.state_columns.stop), dtype=bool)
    in_obs[:p] = True
    in_obs[rows:first_state_regressor] = True
    in_state[p : rows + equations.obs_columns.start] = True
    in_state[first_state_regressor:] = True
    wanted = np.outer(in_obs, in_obs) | np.outer(in_state, in_state)
    wanted[rows:, rows:] &= moments
    return np.ascontiguousarray(np.argwhere(np.tril(wanted)), dtype=np.int64)


def expect(store: PanelStore, query: Query) -> Statistics:
    return total(store.map(_shard_statistics, query))


def _shard_statistics(shard: Shard, query: Query) -> Statistics:
    return total(shard.map(batch_statistics, query, False))


def batch_statistics(
    arrays: PanelArrays, query: Query, by_series: bool, batch: Batch
) -> Statistics:
    """The batch's statistics; with ``by_series``, those of each series along a first axis."""
    system, prior, pairs, moments = query
    weight = batch.valid
    if arrays.weight is not None:
        weight = weight * by_block(arrays.weight[batch.series])
    out = run(
        batch,
        system,
        _lane_prior(arrays, prior, batch),
        pairs,
        weight=weight,
        classify=bool(prior and prior.classifies),
        moments=moments,
        by_series=by_series,
    )

    def reduce(values: np.ndarray) -> np.ndarray:
        return batch.by_series(values) if by_series else values.sum(axis=0).sum(axis=-1)

    edges = reduce(out.edges)
    by_period = reduce(out.by_period)
    packed = reduce(out.products)
    size = sum(system.coef.shape[1:])
    products = np.zeros((*packed.shape[:-1], size, size))
    if pairs is not None:
        products[..., pairs[:, 0], pairs[:, 1]] = packed
        products[..., pairs[:, 1], pairs[:, 0]] = packed
    outers = _from_lower(edges[..., :-1, :])

    count = reduce(out.weight)
    membership_score = np.zeros((*count.shape, 0))
    if prior and prior.log_odds.ndim == 2:
        covariates = arrays.membership[batch.series]
        expected = batch.by_series(weight)[:, None] * np.exp(log_prior(prior.log_odds, covariates))
        surprise = batch.by_series(out.weight) - expected
        membership_score = np.einsum(
            "ik,im->ikm" if by_series else "ik,im->km", surprise, covariates
        )
    return Statistics(
        llf=reduce(out.loglike[:, -1] * weight),
        series=count,
        squared_weights=count if arrays.weight is None else reduce(out.weight * weight[:, None]),
        periods=reduce(out.weight * batch.length[:, None]),
        products=products,
        first_score=edges[..., 0, -1, :],
        first_outer=outers[..., 0, :, :],
        last_outer=outers[..., 1, :, :],
        path_score=by_period[..., 0, :, :],
        path_count=by_period[..., 1, :, :],
        path_precision=by_period[..., -1, :, :],
        membership_score=membership_score,
        **(_without_own_sums(count) if out.own is None else _own_sums(system, reduce(out.own))),
    )


def _from_lower(lower: np.ndarray) -> np.ndarray:
    return lower + tr(lower) * _off_diagonal(lower.shape[-1])


@cache
def _off_diagonal(size: int) -> np.ndarray:
    return 1 - np.eye(size)


def _own_sums(system: System, sums: np.ndarray) -> dict[str, np.ndarray]:
    assert system.heterogeneity
    q, k_scale = system.k_effects, system.heterogeneity.scale_coef.shape[1]
    return {
        "precision": sums[..., own.TOTALS, own.TOTAL_PRECISION],
        "first_precision": sums[..., own.TOTALS, own.FIRST_PRECISION],
        "effect_score": sums[..., own.EFFECT_SCORE, :q],
        "effect_outer": _from_lower(sums[..., own.EFFECT_OUTER :, :q]),
        "df_score": sums[..., own.TOTALS, own.TOTAL_DF_SCORE],
        "cells": sums[..., own.TOTALS, own.TOTAL_CELLS],
        "volatility_score": sums[..., own.VOLATILITY_SCORE, :k_scale] / 2,
        "sharpness": sums[..., own.SHARPNESS, : system.k_endog],
    }


def _without_own_sums(count: np.ndarray) -> dict[str, np.ndarray]:
    absent = ("effect_score", "effect_outer", "df_score", "cells", "volatility_score", "sharpness")
    return {"precision": count, "first_precision": count} | dict.fromkeys(absent, _NOTHING)


def _lane_prior(arrays: PanelArrays, prior: Prior | None, batch: Batch) -> np.ndarray | None:
    if prior is None:
        return None
    if prior.log_odds.ndim == 2 or arrays.label is not None:
        return by_block(prior.of(arrays, batch.series))
    for_all = np.zeros(len(prior.log_odds)) if prior.classifies else prior.log_odds
    return np.repeat(for_all[None, :, None], WIDTH, axis=2)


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
    classify = bool(query.prior and query.prior.classifies)
    out = run(batch, query.system, _lane_prior(arrays, query.prior, batch), classify=classify)
    return batch.by_series(out.loglike[:, :-1]), batch.by_series(out.weight)
