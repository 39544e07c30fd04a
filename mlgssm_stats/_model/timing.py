"""The facts about a panel's times on which a model in continuous time is built."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._data.arrays import PanelArrays
from .._data.store import PanelStore

_SAMPLED_SERIES = 2000
_SHORT = 0.1  # the quantile of the gaps that counts as a short one


class Timing(NamedTuple):
    """The origin and the usual gaps of the panel that was first fitted. New data keep them."""

    origin: float  # the earliest time, at which a trend and a Brownian motion are zero
    gap: float  # the median time between two visits of a series
    short_gap: float

    @classmethod
    def of(cls, store: PanelStore) -> Timing:
        origin, latest = store.summary.time_range.tolist()
        gaps = _positive_gaps(store.sample(_SAMPLED_SERIES))
        if not len(gaps):
            gaps = np.array([latest - origin or 1.0])
        return cls(origin, float(np.median(gaps)), float(np.quantile(gaps, _SHORT)))


def _positive_gaps(arrays: PanelArrays) -> np.ndarray:
    """Return the times between each series' successive observations, without ties."""
    observed = ~np.isnan(arrays.endog).all(axis=1)
    gaps = np.diff(arrays.row_times()[observed])
    return gaps[(np.diff(arrays.row_series()[observed]) == 0) & (gaps > 0)]
