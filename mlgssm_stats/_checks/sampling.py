"""The series that are examined. A fault that matters shows in a sample of a large panel."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._data.store import MemoryStore
from .._data.summary import sample_positions
from .._prediction.filtered import Filtered

_ENOUGH_VALUES = 200_000
_FEWEST_SERIES = 200


def representative(filtered: Filtered) -> Filtered:
    """On series that range evenly from the best fitted to the worst. Its labels are the panel's."""
    size = _size(filtered)
    if size >= filtered.n_series:
        if isinstance(filtered.store, MemoryStore):
            return filtered
        return replace(filtered, likelihood=filtered.likelihood.on(filtered.store.gather()))
    counted = _counted(filtered)
    loglike = filtered.memberships.loglike[counted].max(axis=1)
    arrays = filtered.store.take(np.sort(counted[sample_positions(loglike[None], size)]))
    return replace(filtered, likelihood=filtered.likelihood.on(arrays), retained=None)


def worst_fitted(filtered: Filtered) -> np.ndarray:
    """The positions of as many series, among which any with wild cells will be."""
    size, counted = _size(filtered), _counted(filtered)
    if size >= len(counted):
        return counted
    lengths = filtered.store.by_series("lengths")
    assert lengths is not None
    loglike = filtered.memberships.loglike.max(axis=1)
    # Centred, so that the data's units do not favour long or short series.
    surprise = (np.median(loglike / lengths) * lengths - loglike) / np.sqrt(lengths)
    return np.sort(counted[np.argsort(-surprise[counted], kind="stable")[:size]])


def _size(filtered: Filtered) -> int:
    values = int(filtered.likelihood.summary.cells.sum())
    return max(_ENOUGH_VALUES * filtered.n_series // values, _FEWEST_SERIES)


def _counted(filtered: Filtered) -> np.ndarray:
    weights = filtered.series_weights
    return np.arange(filtered.n_series) if weights is None else np.flatnonzero(weights)
