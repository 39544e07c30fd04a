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
