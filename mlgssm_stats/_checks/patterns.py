"""Patterns in the one-step errors that distinguish between similar causes of misfit.

Seasons, series-specific levels and too few states all make errors correlated, but at different
lags. A curved mean and shared shocks both move a period's errors together, but only a curve does so
smoothly. Skewness and outliers both give a heavy tail, but only skewness moves most of the errors.
"""

from __future__ import annotations

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from .._common.linalg import TINY
from .._data.arrays import PanelArrays
from .._data.store import Shard
from .._panel import Calendar, usual_period
from .._prediction.filtered import Filtered
from .._prediction.traverse import MixtureStates, by_row
from .curves import Curve, Errors, find_curve

_CLIP = 3.0  # standard deviations, so that outliers create no pattern
_MIN_Z = 4.0  # standard errors, for a pattern to be reported
_OTHER_SEASONS = (*range(3, 14), 24, 52)
_MIN_CORRELATION = 0.1  # at the seasonal lag, and above the lowest at any shorter lag
# The share of a seasonal correlation that must remain at twice the lag; a cycle's dies away.
_MIN_REMAINING = {"calendar": 0.3, "other": 0.75}
_FAR_LAG = 5  # observations between errors that count as far apart
_TAIL = 0.1  # skewness is measured from this quantile, its mirror image and the median
# What a normal error adds to that measure by lying above each of its three quantiles.
_SKEW_INFLUENCE = np.array([2.22, -1.96, 2.22])
_MIN_SKEW = 0.1
_FEWEST_IN_PERIOD = 15  # errors that a period needs for its mean to be subtracted


class Season(NamedTuple):
    period: int
    correlation: float  # the errors' autocorrelation at that lag
    differs_by_series: bool  # some of it remains when each cluster has a seasonal pattern


class Patterns(NamedTuple):
    """The seasonality, persistence, skewness and curvature found in one variable's errors."""

    season: Season | None
    far_lag_ratio: float  # the autocorrelation at a far lag, divided by that at lag 1
    skew: float  # Kelley's measure, between -1 and 1; 0 unless it is significant
    is_positive: bool  # whether all values of the variable are positive
    curve: Curve | None


def find_patterns(sample: Filtered) -> list[Patterns]:
    """Return the patterns in the standardised one-step errors of each outcome variable."""
    arrays = sample.store.gather()
    (by_cluster,) = by_row(Shard(arrays), sample.engine, sample.prior(), _errors)
    series, periods = arrays.row_series(), arrays.row_periods()
    posterior, has_weight = sample.posterior[series], arrays.weight_or_ones[series] > 0
    found = []
    for j, values in enumerate(arrays.endog.T):
        errors = np.where(posterior > 0, by_cluster[..., j], 0)
        averaged = np.where(has_weight, (posterior * errors).sum(axis=1), np.nan)
        clipped, seen = averaged.clip(-_CLIP, _CLIP), np.isfinite(averaged)
        likeliest = errors[np.arange(len(errors)), posterior.argmax(axis=1)]
        observed = Errors(j, seen, errors[seen].clip(-_CLIP, _CLIP), posterior[seen])
        season = None
        if isinstance(calendar := sample.index.calendar, Calendar):
            season = _season(arrays, clipped, posterior, usual_period(calendar))
        found.append(
            Patterns(
                season=season,
                far_lag_ratio=_far_lag_ratio(series[seen], clipped[seen]),
                skew=_skew(series[seen], periods[seen], likeliest[seen])
                * sample.structure.family.is_gaussian,
                is_positive=not (values <= 0).any(),
                curve=find_curve(sample, observed),
            )
        )
    return found


def _errors(batch: MixtureStates) -> tuple[np.ndarray]:
    """Return a batch's standardised errors, with shape (S, T, K, p) and NaN where missing."""
    errors, exists = batch.states.linear_errors
    return (np.where(exists, errors, np.nan).swapaxes(1, 2),)


def _products(series: np.ndarray, errors: np.ndarray, lag: int) -> np.ndarray:
    """Return each error times the error ``lag`` rows earlier in its series, or NaN if none."""
    return np.where(series[lag:] == series[:-lag], errors[lag:] * errors[:-lag], np.nan)


def _correlation(series: np.ndarray, errors: np.ndarray, lag: int) -> float:
    products = _products(series, errors, lag)
    mean_square = np.nansum(errors**2) / np.isfinite(errors).sum()
    return float(np.nansum(products) / np.isfinite(products).sum() / mean_square)


def _far_lag_ratio(series: np.ndarray, errors: np.ndarray) -> float:
    lag = min(_FAR_LAG, int(np.bincount(series).max(initial=0)) - 1)
    if lag < 2:
        return 1.0
    return _correlation(series, errors, lag) / _correlation(series, errors, 1)


def _season(
    arrays: PanelArrays, errors: np.ndarray, posterior: np.ndarray, usual: int | None
) -> Season | None:
    """Return the first seasonal lag at which the errors' autocorrelation has a lasting peak."""
    series, periods, longest = arrays.row_series(), arrays.row_periods(), arrays.lengths.max()
    of_calendar = [usual] if usual and usual + 1 < longest else []
    others = [s for s in _OTHER_SEASONS if 2 * s < longest]
    r = cache(partial(_correlation, series, errors))
    for s in [*of_calendar, *others]:
        if not r(s) > max(_MIN_CORRELATION, r(s - 1), r(s + 1)):
            continue
        rise = r(s) - min(map(r, range(1, s)))
        must_remain = _MIN_REMAINING["calendar" if s in of_calendar else "other"] * r(s)
        lasts = 2 * s >= longest or r(2 * s) > must_remain
        if not (rise > _MIN_CORRELATION and lasts):
            continue
        # The variance is clustered by series, or by period if shared shocks make that larger.
        products = np.nan_to_num(_products(series, errors, s))
        count = np.count_nonzero(products)
        deviations = products - products.sum() / count * (products != 0)
        sums = (np.bincount(key[s:], deviations) for key in (series, periods))
        error = max(np.linalg.norm(deviations), *map(np.linalg.norm, sums))
        if products.sum() * min(rise / r(s), 1) > _MIN_Z * error:
            return Season(s, r(s), _remains(series, errors, posterior.argmax(axis=1), periods, s))
    return None


def _remains(
    series: np.ndarray, errors: np.ndarray, clusters: np.ndarray, periods: np.ndarray, lag: int
) -> bool:
    """Return whether a seasonal correlation remains net of each cluster's seasonal means."""
    cell = clusters * lag + periods % lag
    counts = np.maximum(np.bincount(cell, np.isfinite(errors)), 1)
    net = errors - (np.bincount(cell, np.nan_to_num(errors)) / counts)[cell]
    *shorter, seasonal = (_correlation(series, net, one) for one in range(1, lag + 1))
    return bool(seasonal - max(float(np.mean(shorter)), 0.0) > _MIN_CORRELATION / 2)


def _skew(series: np.ndarray, periods: np.ndarray, errors: np.ndarray) -> float:
    """Return Kelley's skewness of the errors, or 0 if it is small or not significant."""
    if not len(errors):
        return 0.0
    # Centre each period, since a curved mean or a shared shock may itself be skewed.
    counts = np.bincount(periods)
    means = np.bincount(periods, errors.clip(-_CLIP, _CLIP)) / np.maximum(counts, 1)
    errors = errors - (means * (counts >= _FEWEST_IN_PERIOD))[periods]
    low, middle, high = quantiles = np.quantile(errors, [_TAIL, 0.5, 1 - _TAIL])
    skew = float((high + low - 2 * middle) / (high - low + TINY))
    influence = (errors[:, None] > quantiles) @ _SKEW_INFLUENCE / len(errors)
    influence -= influence.mean()
    # The variance is clustered by series, since an omitted level makes a series' errors alike.
    error = max(map(np.linalg.norm, (influence, np.bincount(series, influence))))
    return skew if abs(skew) > max(_MIN_SKEW, _MIN_Z * float(error)) else 0.0
