"""Find regressors that bias the estimates of some models, whatever the number of series."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.linalg import TINY
from .._data.arrays import PanelArrays

_MOST_LAGS = 4
_SAME_CHANGES = 0.99  # the correlation that identifies a lag, allowing for rounding and units
_FEWEST_PAIRS = 20
_FEWEST_SERIES = 4  # for regressors to be taken for series dummies
_MIN_Z = 4.0  # standard errors
_MIN_SIZE = 0.25  # the least squared presample value, relative to half the mean squared change


class Lag(NamedTuple):
    """A column of ``exog`` that is an earlier value of an outcome."""

    column: int
    variable: int
    periods: int


class PresampleValues(NamedTuple):
    """Flags for each state regressor on its values before the sample, judged by its first ones."""

    is_away_from_zero: np.ndarray
    differs_by_series: np.ndarray


def find_lags(arrays: PanelArrays) -> list[Lag]:
    """Return the regressors that are lags of an outcome variable."""
    # Compare changes, since levels that only share a trend are also highly correlated.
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
    """Correlate each column of ``a`` with each of ``b``, over the rows where both are observed."""
    has_a, has_b = (np.isfinite(part).astype(float) for part in (a, b))
    a, b = (np.nan_to_num(part) for part in (a, b))
    a, b = (part / (np.abs(part).max(axis=0, initial=0) + TINY) for part in (a, b))
    count = has_a.T @ has_b
    mean_a, mean_b = a.T @ has_b / count, has_a.T @ b / count
    variances = (a.T**2 @ has_b / count - mean_a**2) * (has_a.T @ b**2 / count - mean_b**2)
    is_known = (count >= _FEWEST_PAIRS) & (variances > 1e-20)
    return np.where(is_known, (a.T @ b / count - mean_a * mean_b) / np.sqrt(variances), 0)


def find_series_dummies(arrays: PanelArrays) -> list[int]:
    """Return the time-invariant regressors, if they are enough to give each series an intercept."""
    if not _FEWEST_SERIES <= arrays.n_series <= arrays.exog.shape[1] + 1:
        return []
    starts = arrays.offsets[:-1]
    high, low = np.fmax.reduceat(arrays.exog, starts), np.fmin.reduceat(arrays.exog, starts)
    columns = np.flatnonzero((high == low).all(axis=0) & (np.ptp(high, axis=0) > 0))
    return columns.tolist() if len(columns) >= arrays.n_series - 1 else []


def measure_presample_values(arrays: PanelArrays) -> PresampleValues:
    """Test whether each state regressor was nonzero before the sample, or differed by series."""
    # What a series' first two values have in common is taken to have held before them too.
    first = arrays.offsets[:-1][arrays.lengths >= 3]
    u = np.array([arrays.exog_state[first + t] for t in range(3)])
    u = u / (np.fmax.reduce(np.abs(u), axis=(0, 1), initial=0) + TINY)
    # The first period's regressor does not enter the model, and may be missing.
    a, b = np.nan_to_num(np.where(np.isnan(u[0]), u[1:], u[:2]))
    count = max(len(first), 1)
    noise = np.square(a - b).sum(axis=0) / (2 * count)

    def has_positive_mean(products: np.ndarray) -> np.ndarray:
        total, error = products.sum(axis=0), np.linalg.norm(products, axis=0)
        # The statistic cannot exceed the root of the number of series, so few need a lower limit.
        is_significant = total > min(_MIN_Z, 0.9 * np.sqrt(count)) * error
        return is_significant & (total / count > _MIN_SIZE * noise)

    centred = [part - part.sum(axis=0) / count for part in (a, b)]
    varies = np.abs(centred[0]).max(axis=0, initial=0) > 1e-12
    return PresampleValues(
        has_positive_mean(a * b), has_positive_mean(centred[0] * centred[1]) & varies
    )
