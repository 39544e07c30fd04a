"""Rough estimates of series-specific effects, scales and volatility, to remove before starting.

Arrays are (series, periods since entry, ...), with NaN for a missing value.
"""

from __future__ import annotations

import numpy as np

from .._common.linalg import TINY, least_squares
from .._data.within import regress_within

_LEAST_SCALE = 1e-8  # relative to the median series, for a series that hardly moves
_WIDEST = 20.0  # the largest log volatility; a fit to a few changes may go far beyond
_OFFSET = 0.05  # of the mean square, added to each square so that small ones do not dominate logs


def carried_forward(values: np.ndarray) -> np.ndarray:
    """Fill each missing value with the last observed value of its series, or with zero."""
    time, is_gap = np.arange(values.shape[1])[:, None], np.isnan(values)
    if not is_gap.any():
        return values
    latest = np.maximum.accumulate(np.where(is_gap, 0, time), axis=1)
    return np.nan_to_num(np.take_along_axis(values, latest, axis=1))


def net_of_effects(values: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regress each series on its ``columns``, for residuals and effects (series, terms, p)."""
    effects = np.zeros((len(values), columns.shape[2], values.shape[2]))
    if not columns.shape[2]:
        return values, effects
    for j in range(values.shape[2]):
        seen = ~np.isnan(values[..., j])
        within = regress_within(values[seen, j], columns[seen], seen.nonzero()[0], len(values))
        effects[..., j] = within.coef[..., 0]
    return values - columns @ effects, effects


def series_scales(residuals: np.ndarray) -> np.ndarray:
    """Return each series' mean squared change, relative to the geometric mean over the series."""
    squares = _squared_changes(residuals)
    count = (~np.isnan(squares)).sum(axis=(1, 2))
    variances = np.nansum(squares, axis=(1, 2)) / np.maximum(count, 1)
    moving = variances > TINY
    if not moving.any():
        return np.ones(len(residuals))
    median = np.median(variances[moving])
    variances = np.where(moving, np.maximum(variances, _LEAST_SCALE**2 * median), median)
    return variances / np.exp(np.log(variances).mean())


def volatility_coef(residuals: np.ndarray, centred: np.ndarray) -> np.ndarray:
    """Return the slopes of the log squared changes on the volatility's ``centred`` regressors."""
    if not centred.shape[2]:
        return np.zeros(0)
    squares = _squared_changes(residuals)
    series, periods, variables = np.nonzero(~np.isnan(squares))
    if not len(series):
        return np.zeros(centred.shape[2])
    values = squares[series, periods, variables]
    regressors = np.column_stack([np.ones(len(values)), centred[series, periods + 1]])
    coef = least_squares(regressors, np.log(values + _OFFSET * values.mean() + TINY))[1:]
    return coef * _WIDEST / max(np.abs(centred @ coef).max(), _WIDEST)


def _squared_changes(values: np.ndarray) -> np.ndarray:
    """Return the squared change of each observed value from the last one observed before it."""
    squares = np.square(np.diff(carried_forward(values), axis=1))
    return np.where(np.isnan(values[:, 1:]), np.nan, squares)
