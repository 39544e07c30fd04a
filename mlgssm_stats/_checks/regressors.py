"""Regressors whose coefficients are biased in some models, whatever the number of series."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.linalg import TINY
from .._data.arrays import PanelArrays

_MOST_LAGS = 4
_SAME_CHANGES = 0.99  # a correlation, which leaves room for rounding and for other units
_FEWEST_PAIRS = 20
_FEWEST_LEVELS = 4
_CLEAR = 4.0  # standard errors
_MATTERS = 0.25  # of the variance of a regressor's changes


class Lag(NamedTuple):
    """A column of ``exog`` that is an earlier value of an outcome."""

    column: int
    variable: int
    periods: int


class History(NamedTuple):
    """Flags of the state regressors whose first values show that they were not 0 before."""

    is_away_from_zero: np.ndarray
    differs_by_series: np.ndarray


def find_lags(arrays: PanelArrays) -> list[Lag]:
    """Changes are compared, since levels that only share a trend are also highly correlated."""
    series = arrays.row_series()
    is_later = np.append(False, series[1:] == series[:-1])[:, None]
    x, y = (
        np.where(is_later, np.diff(a, axis=0, prepend=0), np.nan)
        for a in (arrays.exog, arrays.endog)
    )
    found: dict[int, Lag] = {}
    for lag in range(1, _MOST_LAGS + 1) if x.size else ():
        is_within = series[lag:] == series[:-lag]
        correlations = _correlations(x[lag:][is_within], y[:-lag][is_within])
        for column, variable in np.argwhere(np.abs(correlations) > _SAME_CHANGES).tolist():
            found.setdefault(column, Lag(column, variable, lag))
    return list(found.values())


def _correlations(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of each column of ``a`` with each of ``b``, over the rows that have both."""
    has_a, has_b = (np.isfinite(part).astype(float) for part in (a, b))
    a, b = (np.nan_to_num(part) for part in (a, b))
    a, b = (part / (np.abs(part).max(axis=0, initial=0) + TINY) for part in (a, b))
    count = has_a.T @ has_b
    mean_a, mean_b = a.T @ has_b / count, has_a.T @ b / count
    variances = (a.T**2 @ has_b / count - mean_a**2) * (has_a.T @ b**2 / count - mean_b**2)
    is_known = (count >= _FEWEST_PAIRS) & (variances > 1e-20)
    return np.where(is_known, (a.T @ b / count - mean_a * mean_b) / np.sqrt(variances), 0)


def find_series_dummies(arrays: PanelArrays) -> list[int]:
    """The columns that differ only between series, if they are enough to give each a level."""
    if not _FEWEST_LEVELS <= arrays.n_series <= arrays.exog.shape[1] + 1:
        return []
    high, low = (
        extreme.reduceat(arrays.exog, arrays.offsets[:-1]) for extreme in (np.fmax, np.fmin)
    )
    columns = np.flatnonzero((high == low).all(axis=0) & (np.ptp(high, axis=0) > 0))
    return columns.tolist() if len(columns) >= arrays.n_series - 1 else []


def measure_history(arrays: PanelArrays) -> History:
    """What two first values have in common is what the values before them had too."""
    first = arrays.offsets[:-1][arrays.lengths >= 3]
    u = np.array([arrays.exog_state[first + t] for t in range(3)])
    u = u / (np.fmax.reduce(np.abs(u), axis=(0, 1), initial=0) + TINY)
    # The first period's regressor does not enter the model, and may be missing.
    a, b = np.nan_to_num(np.where(np.isnan(u[0]), u[1:], u[:2]))
    count = max(len(first), 1)
    noise = np.square(a - b).sum(axis=0) / (2 * count)

    def is_shared(products: np.ndarray) -> np.ndarray:
        total, error = products.sum(axis=0), np.linalg.norm(products, axis=0)
        # So few series can show no more than the root of their number.
        return (total > min(_CLEAR, 0.9 * np.sqrt(count)) * error) & (
            total / count > _MATTERS * noise
        )

    centred = [part - part.sum(axis=0) / count for part in (a, b)]
    varies = np.abs(centred[0]).max(axis=0, initial=0) > 1e-12
    return History(is_shared(a * b), is_shared(centred[0] * centred[1]) & varies)
