"""The regressors' means over the series, period by period."""

from __future__ import annotations

import numpy as np

from .store import PanelStore, Shard


def regressor_means(store: PanelStore) -> np.ndarray:
    """(periods from the first entry, ``exog`` and then ``exog_state``); NaN where none is known."""
    return np.hstack(period_means(store, ("exog", "exog_state")))


def period_means(store: PanelStore, fields: tuple[str, ...]) -> list[np.ndarray]:
    """The same for any arrays with a row a period, each (periods from the first entry, columns)."""
    summary = store.summary
    span = range(summary.first_entry, summary.n_periods)
    by_field = zip(*store.map(_shard_sums, fields, span), strict=True)
    sums = (np.sum(parts, axis=0) for parts in by_field)
    return [totals / np.where(counts > 0, counts, np.nan) for totals, counts in sums]


def _shard_sums(shard: Shard, fields: tuple[str, ...], span: range) -> list[np.ndarray]:
    tables = [np.zeros((2, len(span), getattr(shard.arrays, field).shape[1])) for field in fields]
    for piece in shard.arrays.pieces():
        periods = piece.row_periods() - span.start
        weight = piece.weight_or_ones.repeat(piece.lengths)
        for field, sums in zip(fields, tables, strict=True):
            for j, column in enumerate(getattr(piece, field).T):
                sums[0, :, j] += np.bincount(periods, weight * np.nan_to_num(column), len(span))
                sums[1, :, j] += np.bincount(periods, weight * ~np.isnan(column), len(span))
    return tables
