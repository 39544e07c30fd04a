"""The score of each series on its own, from the same E-step that gives their sum.

A sum of outer products of scores is given as a factor: rows R, of which it is R' R. Near a unit
root the scores of a constant and a first state all but cancel. A change of coordinates that takes
their difference loses some digits of R, and would lose twice as many of R' R.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .._common.linalg import qr_triangle
from .._data.arrays import PanelArrays
from .._data.store import Shard
from .._engines.kalman.batches import Batch
from .._model.blocks import Blocks
from .._model.statistics import Statistics
from .._model.structure import Structure
from .estep import Query, series_statistics
from .held import NEGLIGIBLE
from .likelihood import Likelihood

_COMPRESSED = 4  # rows for each column, from which on their triangular factor is kept instead

_Rows: TypeAlias = Callable[[PanelArrays, Structure, Blocks, Query, Batch], np.ndarray]


def series_scores(likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
    """(series, params), each multiplied by its series' weight."""
    return np.vstack(likelihood.store.map(_shard_scores, *_arguments(likelihood, params)))


def _arguments(likelihood: Likelihood, params: np.ndarray) -> tuple[Structure, Blocks, Query]:
    structure = likelihood.structure
    blocks = structure.layout.unpack(params)
    return structure, blocks, likelihood.query(blocks, structure.system(blocks), score=True)


def _scores(
    arrays: PanelArrays, structure: Structure, blocks: Blocks, query: Query, batch: Batch
) -> np.ndarray:
    return structure.score(blocks, query.system, series_statistics(arrays, query, batch))


def _shard_scores(shard: Shard, *arguments: Any) -> np.ndarray:
    order = np.argsort(np.concatenate([batch.series for batch in shard.batches]))
    return np.vstack(shard.map(_scores, *arguments))[order]


def _factor(likelihood: Likelihood, params: np.ndarray, rows_of_batch: _Rows) -> np.ndarray:
    """Rows with the same sum of outer products as those of all the batches."""
    arguments = _arguments(likelihood, params)
    return _compressed(np.vstack(likelihood.store.map(_shard_factor, rows_of_batch, *arguments)))


def _shard_factor(shard: Shard, rows_of_batch: _Rows, *arguments: Any) -> np.ndarray:
    parts = shard.map(lambda *given: _compressed(rows_of_batch(*given)), *arguments)
    return _compressed(np.vstack(parts))


def _compressed(rows: np.ndarray) -> np.ndarray:
    return qr_triangle(rows) if len(rows) > _COMPRESSED * rows.shape[1] else rows


def score_factor(likelihood: Likelihood, params: np.ndarray, power: int) -> np.ndarray:
    """Of the sum of the outer products of the series' scores, by this power of their weights."""
    return _factor(likelihood, params, partial(_weighted_scores, power=power))


def _weighted_scores(
    arrays: PanelArrays,
    structure: Structure,
    blocks: Blocks,
    query: Query,
    batch: Batch,
    power: int,
) -> np.ndarray:
    rows = _scores(arrays, structure, blocks, query, batch)
    if arrays.weight is not None:  # each row has its weight once already
        rows *= arrays.weight[batch.series, None] ** (power / 2 - 1)
    return rows


def excess_factor(likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
    """Of the mean excess of the scores' products over the information, under a fixed scale.

    The density with ds / s integrated out is no true likelihood of a mean. A series of m values
    gives that a score with m / (m - 2) times the variance that the curvature suggests (Neyman and
    Scott, 1948). So the excess is 2 / m of the square of that score.
    """
    return _factor(likelihood, params, _excess)


def _excess(
    arrays: PanelArrays, structure: Structure, blocks: Blocks, query: Query, batch: Batch
) -> np.ndarray:
    stats = series_statistics(arrays, query, batch)
    # The scores and the cells are each multiplied by the posterior.
    weights = np.sqrt(2 / np.where(stats.cells > 0, stats.cells, np.inf))
    parts = [
        structure.mean_score(blocks, query.system, stats, k) * weights[:, k, None]
        for k in range(structure.k_clusters)
    ]
    return np.vstack(parts)


def missing_factor(likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
    """Of the sum over series of the posterior variance of their score given the cluster.

    By so much the information is less than if the memberships were known. There are no rows if
    they are certain.
    """
    if likelihood.structure.k_clusters == 1 or likelihood.classifies:
        return np.zeros((0, len(params)))
    return _factor(likelihood, params, _deviations)


def _deviations(
    arrays: PanelArrays, structure: Structure, blocks: Blocks, query: Query, batch: Batch
) -> np.ndarray:
    stats = series_statistics(arrays, query, batch)
    is_doubtful = (stats.series > NEGLIGIBLE * stats.n_series).sum(axis=1) > 1
    if not is_doubtful.any():
        return np.zeros((0, structure.layout.size))
    stats = stats[is_doubtful]
    if query.has_logit:  # a term that is the same in all clusters has no variance
        covariates = arrays.membership[batch.series[is_doubtful], None]
        stats.membership_score[...] = stats.series[..., None] * covariates
    # The statistics, and so each cluster's part of the score, are weighted by the posterior.
    only = np.eye(structure.k_clusters)[:, None, :, None]
    parts = structure.score(blocks, query.system, Statistics(stats.vector * only, stats.places))
    shares = stats.series.T[..., None]
    mean = parts.sum(axis=0) / stats.n_series
    rows = (parts - shares * mean) / np.sqrt(np.where(shares > 0, shares, np.inf))
    return rows[(shares > NEGLIGIBLE * stats.n_series)[..., 0]]
