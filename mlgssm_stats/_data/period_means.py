"""The regressors' means over the series, period by period."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .arrays import PanelArrays
from .store import PanelStore, Shard


def regressor_means(store: PanelStore) -> np.ndarray:
    """(periods from the first entry, ``exog`` and then ``exog_state``); NaN where none is known."""
    return _period_means(store, _regressors)


def field_means(store: PanelStore, field: str) -> np.ndarray:
    """The same for the columns of one of the panel's arrays."""
    return _period_means(store, _columns_of, field)


def composition_shifts(store: PanelStore) -> np.ndarray:
    """How far series that enter or leave have moved ``regressor_means`` since the first period.

    Each regressor is written as a path that all series follow plus an offset for each series. The
    path is chained from the changes within series, so it does not depend on which are present. The
    shift is the change in the mean offset of the series that are present. It is zero in a balanced
    panel, and for a regressor that is the same for all series.
    """
    changes = _period_means(store, _changes)
    # No series spans a period that the panel skips, and there the means' own change must serve.
    means = regressor_means(store)
    for j, column in enumerate(means.T):
        known = np.flatnonzero(~np.isnan(column))
        own = changes[known[1:], j]
        changes[known[1:], j] = np.where(np.isnan(own), np.diff(column[known]), own)
    path = np.nan_to_num(changes).cumsum(axis=0)
    offsets = _period_means(store, _offsets, path, store.summary.first_entry)
    first = np.isfinite(offsets).argmax(axis=0)
    return offsets - offsets[first, np.arange(len(first))]


def _columns_of(arrays: PanelArrays, field: str) -> Iterable[np.ndarray]:
    return getattr(arrays, field).T


def _regressors(arrays: PanelArrays) -> Iterable[np.ndarray]:
    return (*arrays.exog.T, *arrays.exog_state.T)


def _changes(arrays: PanelArrays) -> Iterable[np.ndarray]:
    for column in _regressors(arrays):
        change = np.diff(column, prepend=np.nan)
        change[arrays.offsets[:-1]] = np.nan
        yield change


def _offsets(arrays: PanelArrays, path: np.ndarray, first_period: int) -> Iterable[np.ndarray]:
    periods = arrays.row_periods() - first_period
    for column, common in zip(_regressors(arrays), path.T, strict=True):
        offset = arrays.series_means(column - common[periods]).repeat(arrays.lengths)
        yield np.where(np.isnan(column), np.nan, offset)


def _period_means(
    store: PanelStore, columns: Callable[..., Iterable[np.ndarray]], *arguments: Any
) -> np.ndarray:
    """The weighted means, without NaN, of each of ``columns(arrays, *arguments)``."""
    summary = store.summary
    span = range(summary.first_entry, summary.n_periods)
    totals, counts = np.sum(store.map(_shard_sums, span, columns, *arguments), axis=0)
    return totals / np.where(counts > 0, counts, np.nan)


def _shard_sums(
    shard: Shard, span: range, columns: Callable[..., Iterable[np.ndarray]], *arguments: Any
) -> np.ndarray:
    """(2, periods, columns) the weighted totals and counts."""
    sums: Any = 0
    for piece in shard.arrays.pieces():
        periods = piece.row_periods() - span.start
        weight = piece.weight_or_ones.repeat(piece.lengths)
        by_column = [
            np.bincount(periods, weight * part, len(span))
            for column in columns(piece, *arguments)
            for part in (np.nan_to_num(column), ~np.isnan(column))
        ]
        sums = sums + np.reshape(by_column, (-1, 2, len(span)))
    return sums.transpose(1, 2, 0)
