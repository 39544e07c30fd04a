"""The score of each series on its own, from the same E-step that gives their sum."""

from __future__ import annotations

import numpy as np

from .._data.arrays import PanelArrays
from .._estimation.estep import Query, batch_statistics
from .._estimation.parameters import Blocks
from .._estimation.problem import Problem
from .._estimation.source import Shard
from .._estimation.specification import Specification
from .._kalman.batches import Batch


def series_scores(problem: Problem, params: np.ndarray) -> np.ndarray:
    """(series, params), in no particular order of the series."""
    return np.vstack(_map(problem, params, reduce=False))


def score_products(problem: Problem, params: np.ndarray) -> np.ndarray:
    """The sum over series of the outer products of their scores."""
    return np.sum(_map(problem, params, reduce=True), axis=0)


def _map(problem: Problem, params: np.ndarray, reduce: bool) -> list[np.ndarray]:
    spec = problem.spec
    blocks = spec.layout.unpack(params)
    query = problem.query(blocks, spec.system(blocks), score=True)
    return problem.source.map(_shard_scores, spec, blocks, query, reduce)


def _shard_scores(
    shard: Shard, spec: Specification, blocks: Blocks, query: Query, reduce: bool
) -> np.ndarray:
    def scores(arrays: PanelArrays, batch: Batch) -> np.ndarray:
        rows = spec.score(blocks, query.system, batch_statistics(arrays, query, True, batch))
        return rows.T @ rows if reduce else rows

    return np.sum(shard.map(scores), axis=0) if reduce else np.vstack(shard.map(scores))
