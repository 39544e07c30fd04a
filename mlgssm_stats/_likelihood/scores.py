"""The score of each series on its own, from the same E-step that gives their sum."""

from __future__ import annotations

import numpy as np

from .._common.linalg import triangle
from .._data.arrays import PanelArrays
from .._data.store import Shard
from .._kalman.batches import Batch
from .._model.blocks import Blocks
from .._model.statistics import Statistics
from .._model.structure import Structure
from .estep import Query, series_statistics
from .held import NEGLIGIBLE
from .likelihood import Likelihood

_COMPRESSED = 4  # rows for each column, from which on their triangular factor is kept instead


def series_scores(likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
    """(series, params), each multiplied by its series' weight."""
    return np.vstack(_map(likelihood, params, power=None))


def score_products(likelihood: Likelihood, params: np.ndarray, power: int) -> np.ndarray:
    """The sum over series of the outer products of their scores, by this power of their weights."""
    return np.sum(_map(likelihood, params, power), axis=0)


def excess_of_products(likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
    """Under a fixed scale, by how much the scores' products exceed the information on average.

    The density with ds / s integrated out is no true likelihood of a mean. A series of m values
    gives that a score with m / (m - 2) times the variance that the curvature suggests (Neyman and
    Scott, 1948). So the excess is 2 / m of the square of that score.
    """
    structure = likelihood.structure
    blocks = structure.layout.unpack(params)
    query = likelihood.query(blocks, structure.system(blocks), score=True)
    return np.sum(likelihood.store.map(_shard_excess, structure, blocks, query), axis=0)


def _shard_excess(shard: Shard, structure: Structure, blocks: Blocks, query: Query) -> np.ndarray:
    def excess(arrays: PanelArrays, batch: Batch) -> np.ndarray:
        stats = series_statistics(arrays, query, batch)
        # The scores and the cells are each multiplied by the posterior.
        weights = np.sqrt(2 / np.where(stats.cells > 0, stats.cells, np.inf))
        parts = [
            structure.mean_score(blocks, query.system, stats, k) * weights[:, k, None]
            for k in range(structure.k_clusters)
        ]
        return np.sum([rows.T @ rows for rows in parts], axis=0)

    return np.sum(shard.map(excess), axis=0)


def _map(likelihood: Likelihood, params: np.ndarray, power: int | None) -> list[np.ndarray]:
    """Each shard's scores, or with a ``power`` their products."""
    structure = likelihood.structure
    blocks = structure.layout.unpack(params)
    query = likelihood.query(blocks, structure.system(blocks), score=True)
    return likelihood.store.map(_shard_scores, structure, blocks, query, power)


def _shard_scores(
    shard: Shard, structure: Structure, blocks: Blocks, query: Query, power: int | None
) -> np.ndarray:
    def scores(arrays: PanelArrays, batch: Batch) -> np.ndarray:
        rows = structure.score(blocks, query.system, series_statistics(arrays, query, batch))
        if power is None:
            return rows
        if arrays.weight is not None:  # each row has its weight once already
            rows *= arrays.weight[batch.series, None] ** (power / 2 - 1)
        return rows.T @ rows

    parts = shard.map(scores)
    if power is not None:
        return np.sum(parts, axis=0)
    return np.vstack(parts)[np.argsort(np.concatenate([batch.series for batch in shard.batches]))]


def missing_information(likelihood: Likelihood, params: np.ndarray) -> np.ndarray | None:
    """The sum over series of the posterior variance of their score given the cluster.

    By so much the information is less than if the memberships were known. None if they are certain.
    """
    structure = likelihood.structure
    if structure.k_clusters == 1 or likelihood.classifies:
        return None
    blocks = structure.layout.unpack(params)
    query = likelihood.query(blocks, structure.system(blocks), score=True)
    found = likelihood.store.map(_shard_missing, structure, blocks, query)
    parts = [part for part in found if part is not None]
    return sum(parts[1:], parts[0]) if parts else None


def _shard_missing(
    shard: Shard, structure: Structure, blocks: Blocks, query: Query
) -> np.ndarray | None:
    def deviations(arrays: PanelArrays, batch: Batch) -> np.ndarray:
        """Rows whose products add up to that of the batch."""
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
        rows = rows[(shares > NEGLIGIBLE * stats.n_series)[..., 0]]
        return triangle(rows) if len(rows) > _COMPRESSED * rows.shape[1] else rows

    rows = np.vstack(shard.map(deviations))
    return rows.T @ rows if len(rows) else None
