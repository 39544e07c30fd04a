"""The score of each series on its own, from the same E-step that gives their sum."""

from __future__ import annotations

import numpy as np

from .._data.arrays import PanelArrays
from .._data.store import Shard
from .._kalman.batches import Batch
from .._model.blocks import Blocks
from .._model.structure import Structure
from .estep import Query, series_statistics
from .likelihood import Likelihood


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
