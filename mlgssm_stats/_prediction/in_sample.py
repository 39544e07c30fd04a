"""Tables with a row for each row of the data."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._common.data_types import LikeData
from .._data.arrays import ranges
from .._data.store import MemoryStore
from . import paths
from .filtered import Filtered
from .forecast import Scenario
from .given_effects import effects_until
from .impute import impute
from .traverse import by_row


def fitted_values(filtered: Filtered) -> LikeData:
    values = _table(filtered, paths.fitted_values, effects_until(filtered))
    return filtered.index.shape_like_input(values, *_row_keys(filtered))


def residuals(filtered: Filtered) -> LikeData:
    values = _table(filtered, paths.residuals, effects_until(filtered))
    return filtered.index.shape_like_input(values, *_row_keys(filtered))


def smoothed_values(filtered: Filtered) -> LikeData:
    values = _table(filtered, paths.smoothed_values, effects_until(filtered), smooth=True)
    return filtered.index.shape_like_input(values, *_row_keys(filtered))


def filtered_posterior(filtered: Filtered) -> pd.DataFrame:
    rows = filtered.index.long_index(*_row_keys(filtered), False)
    clusters = pd.RangeIndex(filtered.structure.k_clusters, name="cluster")
    return pd.DataFrame(_table(filtered, paths.filtered_posterior), rows, clusters)


def imputed(
    filtered: Filtered, scenario: Scenario, return_se: bool
) -> LikeData | tuple[LikeData, LikeData]:
    store = filtered.store
    if not np.array_equal(scenario.series, np.arange(filtered.n_series)):
        store = MemoryStore(store.take(scenario.series))
    prior = filtered.prior(scenario.cluster)
    values, errors = zip(
        *store.map(impute, filtered.system, prior, effects_until(filtered)), strict=True
    )
    keys = _row_keys(filtered, scenario.series)
    filled = filtered.index.shape_like_input(np.concatenate(values), *keys)
    if not return_se:
        return filled
    return filled, filtered.index.shape_like_input(np.concatenate(errors), *keys)


def _table(
    filtered: Filtered, function: Callable[..., Any], *arguments: Any, smooth: bool = False
) -> np.ndarray:
    parts = filtered.store.map(
        partial(by_row, smooth=smooth), filtered.system, filtered.prior(), function, *arguments
    )
    return np.concatenate([part[0] for part in parts])


def _row_keys(
    filtered: Filtered, series: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The series and the period of each row of these series, or of all."""
    if series is None:
        series = np.arange(filtered.n_series)
    entry = filtered.index.entry[series]
    lengths = filtered.final_states.end[series] - entry
    return np.repeat(series, lengths), ranges(entry, lengths)
