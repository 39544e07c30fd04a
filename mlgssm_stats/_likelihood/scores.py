"""Each series' score, from the same E-step that gives their sum.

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
from .._data.workers import in_threads
from .._engines.protocol import EStep
from .._model.blocks import Blocks
from .._model.statistics import Statistics
from .._model.structure import Structure
from .estep import series_statistics
from .held import NEGLIGIBLE
from .likelihood import Likelihood

_COMPRESSED = 4  # rows for each column, from which on their triangular factor is kept instead

# Makes rows from a batch: the matrices, its statistics by series, the shard and the series.
_Rows: TypeAlias = Callable[[Structure, Blocks, Statistics, PanelArrays, np.ndarray], np.ndarray]


def series_scores(likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
    """Return each series' score (series, params), multiplied by the series' weight."""
    e_step = likelihood.e_step(params, score=True, by_series=True)
    return np.vstack(likelihood.store.map(_shard_scores, likelihood.structure, e_step))


def _each_batch(shard: Shard, structure: Structure, e_step: EStep, make: _Rows) -> list[Any]:
    def rows(batch: Any) -> np.ndarray:
        stats = series_statistics(shard.arrays, e_step, batch)
        return make(structure, e_step.engine.matrices, stats, shard.arrays, batch.series)

    return in_threads(rows, e_step.batches(shard), shard.arrays.endog.size)


def _shard_scores(shard: Shard, structure: Structure, e_step: EStep) -> np.ndarray:
    order = np.argsort(np.concatenate([batch.series for batch in e_step.batches(shard)]))
    return np.vstack(_each_batch(shard, structure, e_step, partial(_scores, power=2)))[order]


def _factor(likelihood: Likelihood, params: np.ndarray, make: _Rows) -> np.ndarray:
    """Return a few rows with the same sum of outer products as the rows of all the batches."""
    e_step = likelihood.e_step(params, score=True, by_series=True)
    parts = likelihood.store.map(_shard_factor, likelihood.structure, e_step, make)
    return _compressed(np.vstack(parts))


def _shard_factor(shard: Shard, structure: Structure, e_step: EStep, make: _Rows) -> np.ndarray:
    parts = _each_batch(shard, structure, e_step, lambda *given: _compressed(make(*given)))
    return _compressed(np.vstack(parts))


def _compressed(rows: np.ndarray) -> np.ndarray:
    return qr_triangle(rows) if len(rows) > _COMPRESSED * rows.shape[1] else rows


def score_factor(likelihood: Likelihood, params: np.ndarray, power: int) -> np.ndarray:
    """Return a factor of the sum of the scores' outer products, each by a power of its weight."""
    return _factor(likelihood, params, partial(_scores, power=power))


def _scores(
    structure: Structure,
    matrices: Blocks,
    stats: Statistics,
    arrays: PanelArrays,
    series: np.ndarray,
    power: int,
) -> np.ndarray:
    rows = structure.score(matrices, stats)  # each has its weight once already
    rows *= arrays.weight_or_ones[series, None] ** (power / 2 - 1)
    return rows


def excess_factor(likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
    """Return a factor of the excess of the scores' variance over the information, at a fixed scale.

    The density with ds / s integrated out is no true likelihood of a mean. A series of m values
    gives that a score with m / (m - 2) times the variance that the curvature suggests (Neyman and
    Scott, 1948). So the excess is 2 / m of the square of that score.
    """
    return _factor(likelihood, params, _excess)


def _excess(structure: Structure, matrices: Blocks, stats: Statistics, *_: Any) -> np.ndarray:
    # The scores and the cells are each multiplied by the posterior.
    weights = np.sqrt(2 / np.where(stats.cells > 0, stats.cells, np.inf))
    clusters = range(structure.k_clusters)
    return np.vstack([structure.mean_score(matrices, stats, k) * weights[:, [k]] for k in clusters])


def missing_factor(likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
    """Return a factor of the information that is lost because the memberships are uncertain.

    That is the sum over series of the posterior variance of their score given the cluster.
    """
    if likelihood.structure.k_clusters == 1:
        return np.zeros((0, len(params)))
    return _factor(likelihood, params, _deviations)


def _deviations(
    structure: Structure,
    matrices: Blocks,
    stats: Statistics,
    arrays: PanelArrays,
    series: np.ndarray,
) -> np.ndarray:
    """Return each cluster's score less their posterior mean, for series of uncertain membership."""
    is_doubtful = (stats.series > NEGLIGIBLE * stats.n_series).sum(axis=1) > 1
    if not is_doubtful.any():
        return np.zeros((0, structure.layout.size))
    stats = stats[is_doubtful]
    if stats.membership_score.size:  # a term that is the same in all clusters has no variance
        covariates = arrays.membership[series[is_doubtful], None]
        stats.membership_score[...] = stats.series[..., None] * covariates
    # The statistics, and so each cluster's part of the score, are weighted by the posterior.
    only = np.eye(structure.k_clusters)[:, None, :, None]
    parts = structure.score(matrices, Statistics(stats.vector * only, stats.places))
    shares = stats.series.T[..., None]
    mean = parts.sum(axis=0) / stats.n_series
    rows = (parts - shares * mean) / np.sqrt(np.where(shares > 0, shares, np.inf))
    return rows[(shares > NEGLIGIBLE * stats.n_series)[..., 0]]
