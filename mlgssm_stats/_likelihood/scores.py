"""The score of each series on its own, from the same E-step that gives their sum."""

from __future__ import annotations

import numpy as np

from .._data.arrays import PanelArrays
from .._data.store import Shard
from .._kalman.batches import Batch
from .._model.blocks import Blocks
from .._model.structure import Structure
from .estep import Query, batch_statistics
from .likelihood import Likelihood


def series_scores(likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
    """(series, params), in no particular order of the series."""
    return np.vstack(_map(likelihood, params, as_products=False))


def score_products(likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
    """The sum over series of the outer products of their scores."""
    return np.sum(_map(likelihood, params, as_products=True), axis=0)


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
        stats = batch_statistics(arrays, query, True, batch)
        # The scores and the cells are each multiplied by the posterior.
        weights = np.sqrt(2 / np.where(stats.cells > 0, stats.cells, np.inf))
        parts = [
            structure.mean_score(blocks, query.system, stats, k) * weights[:, k, None]
            for k in range(structure.k_clusters)
        ]
        return np.sum([rows.T @ rows for rows in parts], axis=0)

    return np.sum(shard.map(excess), axis=0)


def _map(likelihood: Likelihood, params: np.ndarray, as_products: bool) -> list[np.ndarray]:
    structure = likelihood.structure
    blocks = structure.layout.unpack(params)
    query = likelihood.query(blocks, structure.system(blocks), score=True)
    return likelihood.store.map(_shard_scores, structure, blocks, query, as_products)


def _shard_scores(
    shard: Shard, structure: Structure, blocks: Blocks, query: Query, as_products: bool
) -> np.ndarray:
    def scores(arrays: PanelArrays, batch: Batch) -> np.ndarray:
        rows = structure.score(blocks, query.system, batch_statistics(arrays, query, True, batch))
        return rows.T @ rows if as_products else rows

    parts = shard.map(scores)
    return np.sum(parts, axis=0) if as_products else np.vstack(parts)
