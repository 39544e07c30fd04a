"""Patterns in the one-step errors that tell one cause of misfit from another that looks alike.

Seasons, levels and too few states all make errors correlated, but at different lags. A curved mean
and shared shocks both move the errors of a period together, but only a curve does so smoothly.
Skew and outliers both give a heavy tail, but only skew moves the bulk of the errors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.linalg import TINY
from .._data.arrays import PanelArrays
from .._data.store import Shard
from .._prediction.filtered import Filtered
from .._prediction.paths import Paths
from .._prediction.traverse import by_row
from .curves import Curve, Errors, find_curve

_CLIP = 3.0  # standard deviations, so that wild cells make no pattern
_CLEAR = 4.0  # standard errors
# The seasons that a calendar has, by the spacing of its periods.
_SEASONS = {
    "6 months": (2,), "2 quarters": (2,), "1 quarter": (4,), "2 months": (6,), "1 month": (12,),
    "1 week": (52,), "7 days": (52,), "1 day": (7,), "1 business day": (5,), "1 hour": (24,),
}  # fmt: skip
_OTHER_SEASONS = (*range(3, 14), 24, 52)
_LEAST_CORRELATION = 0.1  # with the error a season before, and its rise from the lags between
# The share of it that is left after two seasons. That of a cycle, which needs states, dies away.
_LASTS = {"calendar": 0.3, "other": 0.75}
_FAR_LAG = 5  # observations
_TAIL = 0.1  # the quantiles that measure skew
# What a normal error adds to that measure by lying above each of its three quantiles.
_SKEW_INFLUENCE = np.array([2.22, -1.96, 2.22])
_LEAST_SKEW = 0.1
_FEWEST_IN_PERIOD = 15  # errors, for their mean to be taken out


class Season(NamedTuple):
    period: int
    correlation: float  # of an error with that of the same season before


class Patterns(NamedTuple):
    """Those of one variable."""

    season: Season | None
    lasting: float  # the correlation of errors that lie far apart, over that of neighbours
    skew: float  # Kelley's measure, between -1 and 1; 0 unless it is clear
    is_positive: bool  # every value is
    curve: Curve | None


def find_patterns(sample: Filtered) -> list[Patterns]:
    arrays = sample.store.gather()
    (by_cluster,) = by_row(Shard(arrays), sample.system, sample.prior(), _errors)
    posterior = sample.posterior[arrays.row_series()]
    found = []
    for j, values in enumerate(arrays.endog.T):
        own = np.where(posterior > 0, by_cluster[..., j], 0)
        errors = np.where(
            arrays.weight_or_ones.repeat(arrays.lengths) > 0, (posterior * own).sum(axis=1), np.nan
        )
        clipped = errors.clip(-_CLIP, _CLIP)
        seen = np.isfinite(errors)
        likeliest = own[np.arange(len(own)), posterior.argmax(axis=1)]
        found.append(
            Patterns(
                season=_season(arrays, clipped, sample.index.calendar.spacing),
                lasting=_lasting(arrays.row_series()[seen], clipped[seen]),
                skew=_skew(arrays.row_series()[seen], arrays.row_periods()[seen], likeliest[seen]),
                is_positive=not (values <= 0).any(),
                curve=find_curve(
                    sample, Errors(j, seen, own[seen].clip(-_CLIP, _CLIP), posterior[seen])
                ),
            )
        )
    return found


def _errors(paths: Paths) -> tuple[np.ndarray]:
    """(S, T, K, p) standardised errors; NaN where there is none."""
    errors, exists = paths.linear_errors
    return (np.where(exists, errors, np.nan).swapaxes(1, 2),)


def _products(series: np.ndarray, errors: np.ndarray, lag: int) -> np.ndarray:
    """Each error times the one so many rows before it in its series; NaN where there is none."""
    return np.where(series[lag:] == series[:-lag], errors[lag:] * errors[:-lag], np.nan)


def _correlation(series: np.ndarray, errors: np.ndarray, lag: int) -> float:
    products = _products(series, errors, lag)
    mean_square = np.nansum(errors**2) / np.isfinite(errors).sum()
    return float(np.nansum(products) / np.isfinite(products).sum() / mean_square)


def _lasting(series: np.ndarray, errors: np.ndarray) -> float:
    lag = min(_FAR_LAG, int(np.bincount(series).max(initial=0)) - 1) if len(series) else 0
    if lag < 2:
        return 1.0
    return _correlation(series, errors, lag) / _correlation(series, errors, 1)


def _season(arrays: PanelArrays, errors: np.ndarray, spacing: str) -> Season | None:
    series, periods, longest = arrays.row_series(), arrays.row_periods(), arrays.lengths.max()
    of_calendar = [s for s in _SEASONS.get(spacing, ()) if s + 1 < longest]
    others = [s for s in _OTHER_SEASONS if 2 * s < longest]
    correlations: dict[int, float] = {}

    def r(lag: int) -> float:
        if lag not in correlations:
            correlations[lag] = _correlation(series, errors, lag)
        return correlations[lag]

    for s in [*of_calendar, *others]:
        if not r(s) > max(_LEAST_CORRELATION, r(s - 1), r(s + 1)):
            continue
        rise = r(s) - min(map(r, range(1, s)))
        lasts = 2 * s >= longest or r(2 * s) > _LASTS[
            "calendar" if s in of_calendar else "other"
        ] * r(s)
        if not (rise > _LEAST_CORRELATION and lasts):
            continue
        # The variance is by series, or by period if shared shocks make that the larger.
        products = np.nan_to_num(_products(series, errors, s))
        count = np.count_nonzero(products)
        deviations = products - products.sum() / count * (products != 0)
        sums = (np.bincount(key[s:], deviations) for key in (series, periods))
        error = max(np.linalg.norm(deviations), *map(np.linalg.norm, sums))
        if products.sum() * min(rise / r(s), 1) > _CLEAR * error:
            return Season(s, r(s))
    return None


def _skew(series: np.ndarray, periods: np.ndarray, errors: np.ndarray) -> float:
    """About each period's mean, since a curve or a shared shock may be skewed by itself."""
    if not len(errors):
        return 0.0
    counts = np.bincount(periods)
    means = np.bincount(periods, errors.clip(-_CLIP, _CLIP)) / np.maximum(counts, 1)
    errors = errors - (means * (counts >= _FEWEST_IN_PERIOD))[periods]
    low, middle, high = quantiles = np.quantile(errors, [_TAIL, 0.5, 1 - _TAIL])
    skew = float((high + low - 2 * middle) / (high - low + TINY))
    influence = (errors[:, None] > quantiles) @ _SKEW_INFLUENCE / len(errors)
    influence -= influence.mean()
    # The variance is by series, since a model that misses their levels leaves their errors alike.
    error = max(map(np.linalg.norm, (influence, np.bincount(series, influence))))
    return skew if abs(skew) > max(_LEAST_SKEW, _CLEAR * float(error)) else 0.0
