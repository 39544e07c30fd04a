"""The regressors of an average series, as curves in time or in another column such as age.

A regressor that is a function of that column is exact, and an interaction with such a function has
the other factor at its mean. Any other regressor has its mean over the panel, plus its trend within
series if it clearly has one. So the series that enter or leave do not bend a curve.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._common.linalg import TINY, least_squares
from .._data.arrays import PanelArrays
from .._data.store import PanelStore
from .._panel import Formulas, PanelIndex, PeriodKind

_POINTS = 51
_SAMPLED_SERIES = 5000
_EXACT = 1e-9  # a relative residual that is only rounding error
_NEARLY = 1e-3  # a relative residual that may come from rounding the data, as days to years
_MOST_SWINGS = 6  # from end to end of its range, that a column may make and still count as a curve
_ROWS_FOR_SWING = 20
_LEVEL = 1e-6  # of the test that a regressor has a trend within series


class Abscissa(NamedTuple):
    """The variable along which curves run. By default it is time."""

    name: str | None = None
    # Gives its value in each row, from the positions of some series and their arrays.
    of_rows: Callable[[np.ndarray, PanelArrays], np.ndarray] = lambda _, rows: rows.row_times()


TIME = Abscissa()


def regressors_along(
    store: PanelStore,
    index: PanelIndex,
    formulas: Formulas | None,
    kinds: tuple[PeriodKind, ...],
    along: Abscissa = TIME,
    values: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return values of the abscissa, and for each a row with the time and some regressors.

    By default the values are observed ones, about evenly spread over their range. At any other, a
    function of the abscissa is NaN unless it is a cubic or the formula computes it.
    """
    n_series = store.summary.n_series
    positions = np.linspace(0, n_series - 1, min(n_series, _SAMPLED_SERIES)).round().astype(int)
    arrays = store.take(positions)
    x, series = along.of_rows(positions, arrays), arrays.row_series()
    columns = np.column_stack(
        [arrays.row_times(), *(x.values(arrays)[:, : len(x.names(index))] for x in kinds)]
    )
    weight = arrays.weight_or_ones[series] * ~np.isnan(arrays.endog).all(axis=1)
    used = (weight > 0) & np.isfinite(x)
    x, series, columns, weight = x[used], series[used], columns[used], weight[used]
    values = _spread_over(x) if values is None else values

    both = np.concatenate([x, values]).astype(float)
    functions = [both[:, None] ** np.arange(1, 4)]
    if formulas and along.name:
        functions.append(formulas.functions_of(along.name, pd.Index(both)))
    elif formulas:
        labels = index.calendar.labels(both) if index.is_continuous else pd.Index(both)
        functions.append(formulas.functions_of(index.calendar.name, labels))
    found, is_cubic = _trends(x, series, weight, columns, values)
    tabulated = np.vstack(
        [columns, _looked_up(x, columns, values, np.where(is_cubic, found, np.nan))]
    )
    functions.append(tabulated[:, is_cubic | _are_functions(x, series, columns)])
    _make_products_exact(found, columns, *np.split(np.hstack(functions), [len(x)]))
    return values, found


def _spread_over(x: np.ndarray) -> np.ndarray:
    distinct = np.unique(x)
    if len(distinct) <= _POINTS:
        return distinct
    even = np.linspace(distinct[0], distinct[-1], _POINTS)
    return np.unique(distinct[distinct.searchsorted(even).clip(max=len(distinct) - 1)])


def _are_functions(x: np.ndarray, series: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Flag the columns that x determines, as it does a spline in a rescaled copy of itself.

    In the order of x such a column seldom turns, or is equal in the many rows that are tied.
    """
    order = np.argsort(x, kind="stable")
    changes, is_tie = np.abs(np.diff(columns[order], axis=0)), np.diff(x[order]) == 0
    swings = min(_MOST_SWINGS, len(x) / _ROWS_FOR_SWING)
    is_smooth = changes.sum(axis=0) <= swings * np.ptp(columns, axis=0)
    is_common = (2 * is_tie.sum() >= len(x)) & ~changes[is_tie].any(axis=0)
    varies_within_series = np.diff(columns, axis=0)[np.diff(series) == 0].any(axis=0)
    return (is_smooth | is_common) & varies_within_series


def _looked_up(
    x: np.ndarray, columns: np.ndarray, values: np.ndarray, otherwise: np.ndarray
) -> np.ndarray:
    """Return the columns in the first row that has each value of x, or else ``otherwise``."""
    distinct, first = np.unique(x, return_index=True)
    rows = first[distinct.searchsorted(values).clip(max=len(distinct) - 1)]
    return np.where((x[rows] == values)[:, None], columns[rows], otherwise)


def _trends(
    x: np.ndarray, series: np.ndarray, weight: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's mean at some values of x, with any cubic trend that it clearly has.

    Also flag the columns that are cubics in x.
    """
    powers, at_values = (
        ((v - x.mean()) / (x.std() or 1))[:, None] ** np.arange(1, 4) for v in (x, values)
    )
    table, root = np.hstack([powers, columns]), np.sqrt(weight)[:, None]
    means = weight @ table / weight.sum()

    def fit(deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the coefficients, and each column's squares before and after the regression."""
        sizes = np.linalg.norm(root * table, axis=0)
        deviations = (
            root * deviations * (np.linalg.norm(root * deviations, axis=0) > _EXACT * sizes)
        )
        cubic, y = np.hsplit(deviations, [3])
        coef = least_squares(cubic, y)
        return coef, np.square(y).sum(axis=0), np.square(y - cubic @ coef).sum(axis=0)

    pooled, before, after = fit(table - means)
    is_cubic = after < _NEARLY**2 * before
    by_series = pd.DataFrame(table).groupby(series).transform("mean").to_numpy()
    within, before, after = fit(table - by_series)
    df = max(len(x) - len(np.unique(series)) - 3, 1)
    has_trend = (before - after) / 3 > stats.f.isf(_LEVEL, 3, df) * after / df + TINY
    slopes = np.where(is_cubic, pooled, within * has_trend)
    return means[3:] + (at_values - means[:3]) @ slopes, is_cubic


def _make_products_exact(
    found: np.ndarray, columns: np.ndarray, functions: np.ndarray, at_values: np.ndarray
) -> None:
    """Set each curve whose column is a known function of x, or that times another column."""
    # Two columns are equal if their sums with random weights are.
    weights = np.random.default_rng(0).uniform(1, 2, len(columns))
    factors = np.column_stack([np.ones(len(columns)), columns])
    with np.errstate(all="ignore"):
        sums, sizes = weights @ columns, weights @ np.abs(columns)
        products = (functions.T * weights) @ factors
        equal = np.abs(products - sums[:, None, None]) < _EXACT * sizes[:, None, None]
    equal[np.arange(len(sums)), :, np.arange(len(sums)) + 1] = False
    for _ in range(3):  # a factor may itself be such a product
        for j in np.flatnonzero(equal.any(axis=(1, 2))):
            factor, function = np.argwhere(equal[j].T)[0]
            found[:, j] = at_values[:, function] * (found[:, factor - 1] if factor else 1)
