"""Find a panel's worst outlier, searching only the series with the largest one-step errors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._data.arrays import PanelArrays
from .._data.store import Shard
from .._engines.protocol import Engine
from .._model.prior import Prior
from .._prediction.filtered import Filtered
from .._prediction.outlier_candidates import MEDIAN_DEVIATION, row_medians
from .._prediction.outliers import Outliers, outliers_of_shard
from .._prediction.traverse import MixtureStates, each_batch
from .sampling import worst_fitted

GROSS_ERROR = 50  # robust standard deviations, beyond which an outlier always gets a warning

_FEWEST_FOR_SPIKE = 3  # values that a series needs for one of them to count as a spike
_FALSE_ALARMS = 0.005  # the chance that a panel with normal errors is said to have an outlier
_MIN_THRESHOLD = 4.5  # standard deviations
_MOST_SEARCHED = 8  # series
_PRIOR_COUNT = 10  # the weight, in values, of the cluster's median scale in a series' scale


class WorstOutlier(NamedTuple):
    """The position and size of a panel's worst outlier."""

    series: int
    period: float  # or its time
    variable: int
    value: float
    expected: float  # given the rest of its series
    repeats: int  # how often the value occurs, if it looks like a missing-value code; or else 1
    size: float  # of the series' largest error, in robust standard deviations
    share: float  # the largest share that outliers have in any cluster's squared errors


def find_worst_outlier(filtered: Filtered) -> WorstOutlier | None:
    """Return the worst outlier in the worst-fitted series, or None if they have no outlier."""
    summary, threshold = filtered.likelihood.summary, _threshold(filtered)
    positions = worst_fitted(filtered)
    arrays = filtered.store.take(positions)
    sizes, squares = _largest_errors(filtered, arrays, threshold)
    prior, spikes = filtered.prior(), _largest_spikes(arrays)
    found = None
    if spikes.max() > GROSS_ERROR:
        # A gross error may get a separate cluster that fits it well, so use the largest cluster.
        largest = Prior.certain(int(filtered.weights.argmax()), filtered.structure.k_clusters)
        gross = np.where(spikes > GROSS_ERROR, spikes, 0)
        found = _search_suspects(arrays, gross, filtered.engine, largest, threshold)
    if found:
        sizes = spikes
    elif not (found := _search_suspects(arrays, sizes, filtered.engine, prior, threshold)):
        return None
    at = np.abs(found.z).argmax()
    series, variable, value = found.series[at], found.variable[at], found.value[at]

    # A value counts as a missing-value code only if it is an outlier wherever these series have it.
    is_same = arrays.endog[:, variable] == value
    n_outlying = np.count_nonzero((found.value == value) & (found.variable == variable))
    is_code = (
        n_outlying > 1 and n_outlying == is_same[np.isin(arrays.row_series(), found.series)].sum()
    )

    # Standardised errors have squares that add up to about their number.
    labels = filtered.posterior.argmax(axis=1)
    cells = np.bincount(labels) * summary.cells.sum() / summary.n_series
    shares = np.bincount(labels[positions], squares, len(cells)) / np.maximum(cells, 1)
    return WorstOutlier(
        series=int(positions[series]),
        period=found.time[at].item(),
        variable=int(variable),
        value=float(value),
        expected=float(found.expected[at]),
        repeats=int(is_same.sum()) if is_code else 1,
        size=float(sizes[series]),
        share=float(min(shares.max(), 1)),
    )


def _threshold(filtered: Filtered) -> float:
    return max(-ndtri(_FALSE_ALARMS / 2 / filtered.likelihood.summary.cells.sum()), _MIN_THRESHOLD)


def find_improbable_value(filtered: Filtered) -> WorstOutlier | None:
    """Return the worst outlier under a family, which has no variance for outliers to dominate."""
    positions = worst_fitted(filtered, _MOST_SEARCHED)
    shard = Shard(filtered.store.take(positions))
    found = outliers_of_shard(shard, filtered.engine, filtered.prior(), _threshold(filtered))
    if not len(found.z):
        return None
    at = np.abs(found.z).argmax()
    cell = int(positions[found.series[at]]), found.time[at].item(), int(found.variable[at])
    values = float(found.value[at]), float(found.expected[at])
    return WorstOutlier(*cell, *values, repeats=1, size=float(abs(found.z[at])), share=0.0)


def _search_suspects(
    arrays: PanelArrays, sizes: np.ndarray, engine: Engine, prior: Prior, threshold: float
) -> Outliers | None:
    """Return the outliers of the few series with the largest ``sizes``, or None if none."""
    suspects = np.argsort(-sizes, kind="stable")[:_MOST_SEARCHED]
    suspects = suspects[sizes[suspects] > threshold]
    if not len(suspects):
        return None
    found = outliers_of_shard(Shard(arrays.take(suspects)), engine, prior, threshold)
    return found._replace(series=suspects[found.series]) if len(found.z) else None


def _largest_spikes(arrays: PanelArrays) -> np.ndarray:
    """Return, for each series, how far its most extreme value lies from its other values.

    The unit is a quarter of the other values' range, or the panel's median unit if that is larger.
    """
    sizes, starts = np.zeros(arrays.n_series), arrays.offsets[:-1]
    for column in arrays.endog.T:
        has_enough = np.add.reduceat(~np.isnan(column), starts, dtype=int) >= _FEWEST_FOR_SPIKE
        for values in (column, -column) if has_enough.any() else ():
            top = np.fmax.reduceat(values, starts)
            second = np.fmax.reduceat(
                np.where(values == top.repeat(arrays.lengths), np.nan, values), starts
            )
            spread = np.nan_to_num(second - np.fmin.reduceat(values, starts)) / 4
            if (usual := np.median(spread[has_enough])) > 0:
                sizes = np.fmax(sizes, (top - second) / np.maximum(spread, usual) * has_enough)
    return sizes


def _equals_series_median(batch: MixtureStates) -> np.ndarray:
    """Flag the values that equal their series' median, with shape (S, T * p)."""
    values = batch.states.endog
    medians = np.column_stack([row_medians(one) for one in np.moveaxis(values, -1, 0)])
    return (values == medians[:, None]).reshape(len(values), -1)


def _largest_errors(
    filtered: Filtered, arrays: PanelArrays, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each series' largest error on a robust scale, and its sum of squared outlying errors.

    The model's scale would hide outliers, since they get a cluster with a variance to match.
    """
    clusters, scales = np.zeros(arrays.n_series, dtype=int), np.zeros(arrays.n_series)
    distances = []
    for batch in each_batch(Shard(arrays), filtered.engine, filtered.prior()):
        clusters[batch.states.series] = batch.posterior.argmax(axis=1)
        assigned = np.arange(len(batch.states.series)), clusters[batch.states.series]
        errors, exists = (
            part[assigned] for part in np.broadcast_arrays(*batch.states.linear_errors)
        )
        errors = np.where(exists, errors, np.nan).reshape(len(errors), -1)
        distance = np.abs(errors - row_medians(errors)[:, None])
        scales[batch.states.series] = row_medians(distance) / MEDIAN_DEVIATION
        distance[_equals_series_median(batch)] = 0  # however badly the cluster predicts it
        distances.append((batch.states.series, distance))

    usual = np.ones(arrays.n_series)
    for k in np.unique(clusters[np.isfinite(scales)]):
        usual[clusters == k] = np.nanmedian(scales[clusters == k])
    sizes, squares = np.zeros((2, arrays.n_series))
    for series, distance in distances:
        count = np.isfinite(distance).sum(axis=1)
        pooled = count * scales[series] ** 2 + _PRIOR_COUNT * usual[series] ** 2
        sd = np.sqrt(pooled / (count + _PRIOR_COUNT))
        ratios = np.nan_to_num(distance / sd[:, None], posinf=0)
        sizes[series] = ratios.max(axis=1)
        squares[series] = np.where(ratios > threshold, distance**2, 0).sum(axis=1)
    return sizes, squares
