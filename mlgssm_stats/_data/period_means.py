"""The regressors' means over the series, period by period."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

from .arrays import PanelArrays
from .store import PanelStore, Shard

Columns: TypeAlias = Iterable[np.ndarray]


def regressor_means(store: PanelStore, further: tuple[str, ...] = ()) -> np.ndarray:
    """Return the period means of ``exog``, ``exog_state`` and further arrays; NaN if unknown.

    The rows start at the first period in which a series enters.
    """
    return _period_means(store, _columns, ("exog", "exog_state", *further))


def field_means(store: PanelStore, field: str) -> np.ndarray:
    """Return the mean over series, in each period, of every column of one of the panel's arrays."""
    return _period_means(store, _columns, (field,))


def composition_shifts(store: PanelStore) -> np.ndarray:
    """Return how far series that enter or leave have moved the regressors' period means.

    Each regressor is written as a path that all series follow plus an offset for each series. The
    path is chained from the changes within series, so it does not depend on which are present. The
    shift is the change since the first period in the mean offset of the series that are present. It
    is zero in a balanced panel, and for a regressor that is the same for all series.
    """
    changes = _period_means(store, _changes)
    # No series spans a period that the panel skips, so there the change of the means is used.
    means = regressor_means(store)
    for j, column in enumerate(means.T):
        known = np.flatnonzero(~np.isnan(column))
        within = changes[known[1:], j]
        changes[known[1:], j] = np.where(np.isnan(within), np.diff(column[known]), within)
    path = np.nan_to_num(changes).cumsum(axis=0)
    offsets = _period_means(store, _offsets, path, store.summary.first_entry)
    first = np.isfinite(offsets).argmax(axis=0)
    return offsets - offsets[first, np.arange(len(first))]


def _columns(arrays: PanelArrays, fields: tuple[str, ...] = ("exog", "exog_state")) -> Columns:
    return [column for field in fields for column in getattr(arrays, field).T]


def _changes(arrays: PanelArrays) -> Columns:
    for column in _columns(arrays):
        change = np.diff(column, prepend=np.nan)
        change[arrays.offsets[:-1]] = np.nan
        yield change


def _offsets(arrays: PanelArrays, path: np.ndarray, first_period: int) -> Columns:
    periods = arrays.row_periods() - first_period
    for column, common in zip(_columns(arrays), path.T, strict=True):
        offset = arrays.series_means(column - common[periods]).repeat(arrays.lengths)
        yield np.where(np.isnan(column), np.nan, offset)


def _period_means(
    store: PanelStore, columns: Callable[..., Columns], *arguments: Any
) -> np.ndarray:
    """Return the weighted period means of each of ``columns(arrays, *arguments)``, ignoring NaN."""
    summary = store.summary
    span = range(summary.first_entry, summary.n_periods)
    totals, counts = np.sum(store.map(_shard_sums, span, columns, *arguments), axis=0)
    return totals / np.where(counts > 0, counts, np.nan)


def _shard_sums(
    shard: Shard, span: range, columns: Callable[..., Columns], *arguments: Any
) -> np.ndarray:
    """Return a shard's weighted totals and counts by period, with shape (2, periods, columns)."""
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
