"""The likelihood with the memberships held: sum over i and k of w[i, k] log(prior f[k](y[i])).

That is the likelihood of a panel in which each series stands once for every cluster that it may be
in, with that label and its posterior as a weight. Each then costs one cluster, and not all.

Under a normal density such a sum depends on the series only through their weighted mean and
covariance. So many series with one pattern give way to a few that have the same two moments.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._common.linalg import scaled_eigh
from .._data.arrays import PanelArrays, join
from .._data.store import Edit, PanelStore, Shard
from .._engines.kalman.batches import Batch
from .estep import Query, shard_memberships
from .likelihood import Likelihood

T = TypeVar("T")

NEGLIGIBLE = 1e-14  # a posterior
_PIECE_VALUES = 1_000_000  # are copied at a time
_MOST_CONDENSED = 1000  # values of a series, with its regressors
_WORTH_CONDENSING = 4  # series for each of those values and each cluster
_LEAST_EIGENVALUE = 1e-8  # of their correlations, beside the largest; or digits would be lost
_VARYING = ("endog", "exog", "exog_state")  # what the series of one pattern may differ in


def with_memberships_held(likelihood: Likelihood, params: np.ndarray) -> Likelihood:
    """At the posteriors that these parameters give."""
    blocks = likelihood.layout.unpack(params)
    at = likelihood.query(blocks, likelihood.structure.system(blocks), score=False)
    store = _HeldStore(likelihood.store, at)
    if likelihood.n_values > _PIECE_VALUES:
        return replace(likelihood, store=store)
    return likelihood.on(join(store.map(_arrays)))


class _HeldStore(PanelStore):
    """Its shards are made when they are needed and where the data are, one piece at a time."""

    def __init__(self, store: PanelStore, at: Query) -> None:
        self.store = store
        self.at = at

    def map(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        found = self.store.map(_on_pieces, self.at, function, arguments)
        return [part for parts in found for part in parts]

    def series(self, positions: np.ndarray) -> PanelArrays:
        raise TypeError("Series with their memberships held have no positions.")

    def edited(self, edit: Edit, positions: np.ndarray, *columns: np.ndarray) -> PanelStore:
        raise TypeError("Series with their memberships held have no positions.")


def _arrays(shard: Shard) -> PanelArrays:
    return shard.arrays


def _on_pieces(shard: Shard, at: Query, function: Callable[..., T], arguments: Any) -> list[T]:
    return [function(Shard(piece), *arguments) for piece in _pieces(shard, at)]


def _pieces(shard: Shard, at: Query) -> Iterator[PanelArrays]:
    arrays = shard.arrays
    weights = shard_memberships(shard, at).posterior
    weights = np.where(weights > NEGLIGIBLE, weights, 0) * arrays.weight_or_ones[:, None]
    for series, length in _alike(shard, at):
        for k, weight in enumerate(weights[series].T):
            if (few := _condensed(arrays, series, length, weight)) is not None:
                yield replace(few, label=np.full(few.n_series, k))
                weights[series, k] = 0
    series, clusters = np.nonzero(weights)
    piece = np.cumsum(arrays.lengths[series]) * arrays.endog.shape[1] // _PIECE_VALUES
    for own in np.split(np.arange(len(series)), np.flatnonzero(np.diff(piece)) + 1):
        if len(own):
            label, weight = clusters[own], weights[series[own], clusters[own]]
            yield replace(arrays.take(series[own]), label=label, weight=weight)


def _alike(shard: Shard, at: Query) -> Iterator[tuple[np.ndarray, int]]:
    """Large sets of series that have one normal density in each cluster, and their length."""
    own = at.system.heterogeneity
    if at.has_logit or (own and own.has_scale):
        return
    groups: dict[Hashable, list[Batch]] = {}
    for batch in shard.batches:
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
        if size <= min(_MOST_CONDENSED, len(series) / (_WORTH_CONDENSING * len(at.system.coef))):
            yield series, length


def _condensed(
    arrays: PanelArrays, series: np.ndarray, length: int, weight: np.ndarray
) -> PanelArrays | None:
    """Two series for each axis of the covariance, one to either side of the mean.

    None if that is too near singular, as where a regressor is a lag of the series.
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
    """(series, values) with 0 for what is missing."""
    rows = arrays.offsets[series, None] + np.arange(length)
    parts = (getattr(arrays, name).take(rows, axis=0).reshape(len(series), -1) for name in _VARYING)
    vectors = np.hstack(list(parts))
    vectors[np.isnan(vectors)] = 0
    return vectors
