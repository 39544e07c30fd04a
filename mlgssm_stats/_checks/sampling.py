"""Choose the series to check. In a large panel, any serious misfit shows in a sample."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._data.store import MemoryStore
from .._data.summary import sample_positions
from .._prediction.filtered import Filtered

_ENOUGH_VALUES = 200_000
_FEWEST_SERIES = 200


def representative_sample(filtered: Filtered) -> Filtered:
    """Return the fit on a sample of series spread evenly from the best fitted to the worst.

    A small panel is returned whole. A sample keeps the whole panel's ``index``.
    """
    size = _sample_size(filtered)
    if size >= filtered.n_series:
        if isinstance(filtered.store, MemoryStore):
            return filtered
        return replace(filtered, likelihood=filtered.likelihood.on(filtered.store.gather()))
    counted = np.flatnonzero(filtered.series_weights)
    loglike = filtered.memberships.loglike[counted].max(axis=1)
    arrays = filtered.store.take(np.sort(counted[sample_positions(loglike[None], size)]))
    return replace(filtered, likelihood=filtered.likelihood.on(arrays), retained=None)


def worst_fitted(filtered: Filtered, size: int | None = None) -> np.ndarray:
    """Return the positions of the worst-fitted series, which include any that have outliers."""
    size, counted = size or _sample_size(filtered), np.flatnonzero(filtered.series_weights)
    if size >= len(counted):
        return counted
    lengths = filtered.store.by_series("lengths")
    loglike = filtered.memberships.loglike.max(axis=1)
    # Centred, so that the data's units do not favour long or short series.
    shortfall = (np.median(loglike / lengths) * lengths - loglike) / np.sqrt(lengths)
    return np.sort(counted[np.argsort(-shortfall[counted], kind="stable")[:size]])


def _sample_size(filtered: Filtered) -> int:
    values = int(filtered.likelihood.summary.cells.sum())
    return max(_ENOUGH_VALUES * filtered.n_series // values, _FEWEST_SERIES)
