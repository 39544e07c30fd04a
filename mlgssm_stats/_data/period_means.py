"""The regressors' means over the series, period by period."""

from __future__ import annotations

import numpy as np

from .store import PanelStore, Shard


def regressor_means(store: PanelStore) -> np.ndarray:
    """(periods from the first entry, ``exog`` and then ``exog_state``); NaN where none is known."""
    summary = store.summary
    span = range(summary.first_entry, summary.n_periods)
    totals, counts = np.sum(store.map(_shard_sums, span), axis=0)
    return totals / np.where(counts > 0, counts, np.nan)


def _shard_sums(shard: Shard, span: range) -> np.ndarray:
    width = shard.arrays.exog.shape[1] + shard.arrays.exog_state.shape[1]
    sums = np.zeros((2, len(span), width))
    for piece in shard.arrays.pieces():
        periods = piece.row_periods() - span.start
        weight = piece.weight_or_ones.repeat(piece.lengths)
        for j, column in enumerate((*piece.exog.T, *piece.exog_state.T)):
            sums[0, :, j] += np.bincount(periods, weight * np.nan_to_num(column), len(span))
            sums[1, :, j] += np.bincount(periods, weight * ~np.isnan(column), len(span))
    return sums
