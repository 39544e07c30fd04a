"""Refuse a model without noise where it would give some observed value a variance of zero."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._common.linalg import diagonal
from .._data.arrays import PanelArrays
from .._panel import show
from .setup import ModelSetup

_TIED = (
    "Series {} has tied times at {}, but a model without noise allows only one value at a time. "
    "Leave obs_cov free, or average the tied visits."
)
_AT_ORIGIN = (
    "Series {} is observed at {}, where the Brownian motion is zero, so without noise its value "
    'has no variance. Leave obs_cov free, or add series_effects="random".'
)


def check_noise_at_ties(setup: ModelSetup, values: np.ndarray | Mapping[int, float]) -> None:
    """Check parameter values, by position, that may put a variable's noise variance at zero."""
    structure, index = setup.structure, setup.index
    if not (structure.timing and structure.k_states and structure.family.has_noise):
        return
    values = values if isinstance(values, Mapping) else dict(enumerate(values))
    origin = structure.first_state.known_at
    for j, positions in enumerate(diagonal(structure.layout.index["obs_cov"]).T):
        if not any(values.get(at) == 0 for at in positions):
            continue
        first = 0
        for n_series, series, times in setup.likelihood.store.map_pieces(_known_values, j, origin):
            if len(series):
                name, time = show(index.series[first + series[0]]), index.calendar.show(times[0])
                raise ValueError((_AT_ORIGIN if times[0] == origin else _TIED).format(name, time))
            first += n_series


def _known_values(
    arrays: PanelArrays, j: int, origin: float | None
) -> tuple[int, np.ndarray, np.ndarray]:
    """Return the number of series, and the keys of values that are tied or at the ``origin``."""
    observed = ~np.isnan(arrays.endog[:, j])
    series, times = arrays.row_series()[observed], arrays.row_times()[observed]
    is_tie = (np.diff(series, prepend=-1) == 0) & (np.diff(times, prepend=np.nan) == 0)
    is_known = is_tie | (times == origin)
    return arrays.n_series, series[is_known], times[is_known]
