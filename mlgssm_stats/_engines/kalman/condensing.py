"""Replace many series of one pattern by a few with the same weighted mean and covariance.

A weighted sum of normal log densities depends on the series only through those two moments.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from ..._common.linalg import scaled_eigh
from ..._data.arrays import PanelArrays
from ..._data.store import Shard
from ..protocol import Engine
from .batches import Batch, batches_for_e_step

_PIECE_VALUES = 1_000_000  # are copied at a time
_MOST_CONDENSED = 1000  # values of a series, with its regressors
_WORTH_CONDENSING = 4  # series for each of those values and each cluster
_LEAST_EIGENVALUE = 1e-8  # of their correlations, beside the largest; or digits would be lost
_VARYING = ("endog", "exog", "exog_state")  # what the series of one pattern may differ in


def condense(engine: Engine, shard: Shard, weights: np.ndarray) -> Iterator[PanelArrays]:
    """Yield a few labelled series for each large set of like ones, and zero that set's weights."""
    if np.isfinite(engine.matrices.get("scale_df", np.inf)).any():
        return  # the density is not normal
    if shard.arrays.exog_first is not None:
        return  # those regressors repeat others, so that the covariance would be singular
    for series, length in _alike(shard, engine.k_clusters):
        for k, weight in enumerate(weights[series].T):
            if (few := _condensed(shard.arrays, series, length, weight)) is not None:
                yield replace(few, label=np.full(few.n_series, k))
                weights[series, k] = 0


def _alike(shard: Shard, k_clusters: int) -> Iterator[tuple[np.ndarray, int]]:
    """Yield the large sets of series that have one density in each cluster, with their length."""
    groups: dict[Hashable, list[Batch]] = {}
    for batch in shard.cached(batches_for_e_step):
        if batch.shares_effects and (batch.entry == batch.entry[0, 0]).all():
            first = (
                np.isnan(batch.endog[0]),
                batch.exog_re[0],
                batch.exog_scale[0],
                batch.entry[0],
            )
            groups.setdefault(tuple(one[..., 0].tobytes() for one in first), []).append(batch)
    for batches in groups.values():
        series, length = np.concatenate([b.series for b in batches]), batches[0].endog.shape[1]
        size = length * sum(getattr(shard.arrays, name).shape[1] for name in _VARYING)
        if size <= min(_MOST_CONDENSED, len(series) / (_WORTH_CONDENSING * k_clusters)):
            yield series, length


def _condensed(
    arrays: PanelArrays, series: np.ndarray, length: int, weight: np.ndarray
) -> PanelArrays | None:
    """Return two series for each axis of the covariance, one to either side of the mean.

    Return None if the covariance is nearly singular, as where a regressor is a lag of the series.
    """
    series, weight = series[weight > 0], weight[weight > 0]
    if len(series) < 2:
        return None
    first = _vectors(arrays, series[weight.argmax(), None], length)[0]
    sums, squares = np.zeros(len(first)), np.zeros((len(first), len(first)))
    at_a_time = max(_PIECE_VALUES // len(first), 1)
    for start in range(0, len(series), at_a_time):
        root = np.sqrt(weight[start : start + at_a_time] / weight.sum())
        rows = _vectors(arrays, series[start : start + at_a_time], length) - first
        rows *= root[:, None]
        sums += root @ rows
        squares += rows.T @ rows
    varies = np.flatnonzero(squares.diagonal() > 0)
    values, axes, scale = scaled_eigh((squares - np.outer(sums, sums))[np.ix_(varies, varies)])
    if not (len(varies) and values[0] > _LEAST_EIGENVALUE * values[-1]):
        return None
    steps = np.zeros((len(varies), len(first)))
    steps[:, varies] = (axes * np.sqrt(len(varies) * values)).T * scale
    vectors = first + sums + np.vstack([steps, -steps])

    few = arrays.take(series[:1].repeat(len(vectors)))
    rows, start = few.offsets[:-1, None] + np.arange(length), 0
    for name in _VARYING:
        field = getattr(few, name)
        stop = start + length * field.shape[1]
        new = vectors[:, start:stop].reshape(*rows.shape, field.shape[1])
        field[rows] = np.where(np.isnan(field[rows]) & (name == "endog"), np.nan, new)
        start = stop
    return replace(few, weight=np.full(len(vectors), weight.sum() / len(vectors)))


def _vectors(arrays: PanelArrays, series: np.ndarray, length: int) -> np.ndarray:
    """Return each series' outcomes and regressors as one row, with 0 for what is missing."""
    rows = arrays.offsets[series, None] + np.arange(length)
    parts = (getattr(arrays, name).take(rows, axis=0).reshape(len(series), -1) for name in _VARYING)
    vectors = np.hstack(list(parts))
    vectors[np.isnan(vectors)] = 0
    return vectors
