"""Fitted values, residuals, imputed values and other tables with a row for each row of the data."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._common.data_types import LikeData
from .._data.arrays import PanelArrays, ranges
from .._data.store import MemoryStore, Shard
from .._engines.gaussian import with_noise_as_state
from .._engines.protocol import Engine
from .._model.extended_effects import ExtendedEffects
from .._model.prior import Prior
from .._panel import period_names, show, warn
from .filtered import Filtered
from .forecast import Scenario
from .given_effects import effects_until
from .traverse import MixtureStates, by_row


def fitted_values(filtered: Filtered) -> LikeData:
    values = _table(filtered, _one_step_means, effects_until(filtered))
    return filtered.index.shape_like_input(values, *_row_keys(filtered))


def residuals(filtered: Filtered) -> LikeData:
    values = _table(filtered, _one_step_errors, effects_until(filtered))
    return filtered.index.shape_like_input(values, *_row_keys(filtered))


def smoothed_values(filtered: Filtered) -> LikeData:
    values = _table(filtered, _smoothed_means, effects_until(filtered), smooth=True)
    keys = _row_keys(filtered)
    _warn_of_gaps(filtered, values, *keys)
    return filtered.index.shape_like_input(values, *keys)


def filtered_posterior(filtered: Filtered) -> pd.DataFrame:
    rows = filtered.index.long_index(*_row_keys(filtered), False)
    clusters = pd.RangeIndex(filtered.structure.k_clusters, name="cluster")
    return pd.DataFrame(_table(filtered, _posterior_so_far), rows, clusters)


def imputed(
    filtered: Filtered, scenario: Scenario, return_se: bool
) -> LikeData | tuple[LikeData, LikeData]:
    """Return the chosen series with missing values imputed, and optionally standard errors."""
    store = filtered.store
    if not np.array_equal(scenario.series, np.arange(filtered.n_series)):
        store = MemoryStore(store.take(scenario.series))
    prior, effects = filtered.prior(scenario.cluster), effects_until(filtered)
    values, errors = zip(*store.map(_impute, filtered.engine, prior, effects), strict=True)
    keys, whole = _row_keys(filtered, scenario.series), np.concatenate(values)
    _warn_of_gaps(filtered, whole, *keys)
    filled = filtered.index.shape_like_input(whole, *keys)
    if not return_se:
        return filled
    return filled, filtered.index.shape_like_input(np.concatenate(errors), *keys)


def _impute(
    shard: Shard, engine: Engine, prior: Prior, effects: ExtendedEffects
) -> list[np.ndarray]:
    """Return a shard's outcomes with the missing values imputed, and their standard errors."""
    arrays = shard.arrays
    values = arrays.endog.copy()
    errors = np.zeros(arrays.endog.shape)
    has_gaps = np.logical_or.reduceat(np.isnan(values).any(axis=1), arrays.offsets[:-1])
    if has_gaps.any():
        part = Shard(arrays.take(np.flatnonzero(has_gaps)))
        rows = has_gaps[arrays.row_series()]
        values[rows], errors[rows] = by_row(
            part, with_noise_as_state(engine), prior, _fill, effects, smooth=True
        )
    return [values, errors]


def _fill(batch: MixtureStates, effects: ExtendedEffects) -> tuple[np.ndarray, np.ndarray]:
    mixture = batch.mixture(batch.smoothed(effects))
    data = batch.states.endog
    missing = np.isnan(data)
    return np.where(missing, mixture.mean, data), np.where(missing, np.sqrt(mixture.variance), 0)


def _warn_of_gaps(
    filtered: Filtered, values: np.ndarray, series: np.ndarray, periods: np.ndarray
) -> None:
    """Warn of values that could not be imputed, with the causes that are possible in the model."""
    is_blank = np.isnan(values).any(axis=1)
    if not is_blank.any():
        return
    index, structure, first = filtered.index, filtered.structure, is_blank.argmax()
    reasons = [
        "a regressor is unknown there, so give that period a row with its regressors and a blank "
        "outcome"
    ] * bool(period_names(index))
    reasons += [term.why_unknown for term in structure.terms if term.why_unknown]
    reasons += [
        "the series has too few values to determine its diffuse first state or its fixed effects"
    ] * bool(structure.k_diffuse)
    warn(
        f"{is_blank.sum()} period(s) stay NaN, the first in series "
        f"{show(index.series[series[first]])} at {index.calendar.show(periods[first])}. That is "
        f"because {'; or '.join(reasons) or 'an explosive cluster overflows'}."
    )


def _one_step_means(batch: MixtureStates, effects: ExtendedEffects) -> tuple[np.ndarray]:
    return (batch.mixture(batch.one_step(effects)).mean,)


def _one_step_errors(batch: MixtureStates, effects: ExtendedEffects) -> tuple[np.ndarray]:
    return (batch.states.endog - _one_step_means(batch, effects)[0],)


def _smoothed_means(batch: MixtureStates, effects: ExtendedEffects) -> tuple[np.ndarray]:
    return (batch.mixture(batch.smoothed(effects)).mean,)


def _posterior_so_far(batch: MixtureStates) -> tuple[np.ndarray]:
    return (batch.posterior_so_far[:, :, 1:].swapaxes(1, 2),)


def _table(
    filtered: Filtered, function: Callable[..., Any], *arguments: Any, smooth: bool = False
) -> np.ndarray:
    """Apply a function to every filtered batch of series, and gather its output by row of data."""
    parts = filtered.store.map(
        partial(by_row, smooth=smooth), filtered.engine, filtered.prior(), function, *arguments
    )
    return np.concatenate([part[0] for part in parts])


def _times_and_lengths(arrays: PanelArrays) -> tuple[np.ndarray, np.ndarray]:
    return arrays.row_times(), arrays.lengths


def _row_keys(
    filtered: Filtered, series: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the series and the period of each row of some series, or by default of all."""
    parts = filtered.store.map_pieces(_times_and_lengths)
    times, lengths = map(np.concatenate, zip(*parts, strict=True))
    if series is None:
        return np.arange(len(lengths)).repeat(lengths), times
    rows = ranges((lengths.cumsum() - lengths)[series], lengths[series])
    return series.repeat(lengths[series]), times[rows]
