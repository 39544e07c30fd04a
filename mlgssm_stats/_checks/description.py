"""Descriptive features of each series, how clusters differ in them, and the typical series."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._common.linalg import TINY
from .._data.arrays import PanelArrays
from .._prediction.filtered import Filtered

FEATURES = ("level", "change", "volatility", "autocorrelation")
VOLATILITY = FEATURES.index("volatility")

_ROUNDING = 1e-13  # a smaller relative spread counts as zero
_FEATURE_WEIGHTS = (4, 2, 2, 1)  # in choosing a typical series; they follow what a plot shows most
_MIN_POSTERIOR = 0.9  # for a series to be shown as typical of its cluster


class Description(NamedTuple):
    medians: np.ndarray  # (p, features, K) over each cluster's members
    between: np.ndarray  # (p, features) the share of the variance that lies between clusters
    distance: np.ndarray  # (series,) from the centre of the series' cluster

    def table(self, variables: list[str]) -> pd.DataFrame:
        K = self.medians.shape[2]
        rows: pd.Index = pd.Index(FEATURES, name="feature")
        if len(variables) > 1:
            rows = pd.MultiIndex.from_product([variables, rows], names=["variable", "feature"])
        values = np.column_stack([self.medians.reshape(-1, K), self.between.ravel()])
        return pd.DataFrame(values, rows, pd.Index([*range(K), "between"], name="cluster"))


def describe(filtered: Filtered) -> Description:
    """Compute each series' level, change, volatility and autocorrelation, and compare clusters."""
    parts = filtered.store.map_pieces(_features_and_counts)
    features, counts = map(np.concatenate, zip(*parts, strict=True))
    labels, K = filtered.posterior.argmax(axis=1), filtered.structure.k_clusters
    weights = filtered.series_weights
    medians = np.full((*features.shape[1:], K), np.nan)
    between = np.full(features.shape[1:], np.nan)
    for at in np.ndindex(between.shape):
        values = features[:, at[0], at[1]]
        counted = np.isfinite(values) & (weights > 0)
        for k in np.unique(labels[counted]):
            members = counted & (labels == k)
            medians[at][k] = _median(values[members], weights[members])
        if at[1] == VOLATILITY:
            counted &= values > 0
            values = np.log(np.where(counted, values, 1))
        between[at] = _share_between(values[counted], labels[counted], weights[counted])
    return Description(medians, between, _distances(features, counts, labels))


def typical_first(filtered: Filtered, description: Description | None, cluster: int) -> np.ndarray:
    """Return a cluster's members from the most typical to the least, with uncertain members last.

    Without a description, which needs the data, the centre is the median log-likelihood.
    """
    members = filtered.by_median_likelihood(cluster)
    if not (description and len(members)):
        return members
    members = np.sort(members)
    posterior = filtered.posterior[members, cluster]
    is_uncertain = posterior < min(_MIN_POSTERIOR, np.median(posterior))
    return members[np.lexsort((description.distance[members], is_uncertain))]


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    """Return the weighted median, in which an integer weight acts as that many repeats."""
    order = values.argsort()
    reached = weights[order].cumsum()
    middle = reached.searchsorted(reached[-1] / 2 * np.array([1 - _ROUNDING, 1 + _ROUNDING]))
    return float(values[order[middle]].mean())


def _share_between(values: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> float:
    """Return the share of the variance that lies between clusters, or NaN for equal values."""
    if not len(values) or np.ptp(values) <= _ROUNDING * max(np.abs(values).max(), TINY):
        return np.nan
    centred = values - np.average(values, weights=weights)
    centred /= np.abs(centred).max()
    weights = weights / weights.max()
    sums, sizes = np.bincount(labels, weights * centred), np.bincount(labels, weights)
    return float(np.sum(sums**2 / np.maximum(sizes, TINY)) / (weights @ centred**2))


def _distances(features: np.ndarray, counts: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return each series' distance from its cluster's centre, by the ranks of its features.

    Ranks are robust to units and outliers. A missing feature or a short length adds distance.
    """
    weights = np.tile(_FEATURE_WEIGHTS, features.shape[1])
    columns = features.reshape(len(labels), -1).T
    distances = np.zeros(len(labels))
    for k in np.unique(labels):
        members = np.flatnonzero(labels == k)
        squares = np.zeros(len(members))
        for weight, column in zip(weights, columns, strict=True):  # in turn, to spare memory
            values = pd.Series(column[members])
            ranks = ((values.rank() - 0.5) / values.count()).fillna(0).to_numpy()
            squares += weight * np.square(ranks - 0.5)
        shortness = 1 - np.minimum(counts[members] / np.median(counts[members]), 1)
        distances[members] = squares / weights.sum() + shortness**2
    return distances


def _features_and_counts(arrays: PanelArrays) -> tuple[np.ndarray, np.ndarray]:
    """Return the series' features, with shape (series, p, features), and their value counts."""
    with np.errstate(all="ignore"):  # NaN where a series has too few values
        features = np.stack([_features(arrays, y) for y in arrays.endog.T], axis=1)
    return features, np.add.reduceat((~np.isnan(arrays.endog)).sum(axis=1), arrays.offsets[:-1])


def _features(arrays: PanelArrays, column: np.ndarray) -> np.ndarray:
    """Return each series' level, change, volatility and autocorrelation in one variable."""
    rows = np.flatnonzero(~np.isnan(column))
    values, starts = column[rows], rows.searchsorted(arrays.offsets)
    count = np.diff(starts)
    firsts = starts[:-1][count > 0]

    def total(terms: np.ndarray) -> np.ndarray:
        sums = np.zeros(arrays.n_series)
        sums[count > 0] = np.add.reduceat(terms, firsts, dtype=float)
        return sums

    level = total(values) / count
    least_square = np.square(_ROUNDING * level)

    # The periods and the change since the previous observation; 0 for a series' first.
    steps, changes = np.diff(rows, prepend=0), np.diff(values, prepend=0)
    steps[firsts] = changes[firsts] = 0
    is_adjacent = steps == 1
    elapsed = np.diff(arrays.row_times()[rows], prepend=0) * (steps > 0)
    change = np.where(total(elapsed) > 0, total(changes) / total(elapsed), np.nan)

    # A change over a gap is larger than one period's, so it is used only if others are too few.
    pairs = total(is_adjacent)
    used = is_adjacent | (steps > 0) & (pairs < 2).repeat(count)
    changes, steps, n_used = changes * used, elapsed * used, total(used)
    drift = np.nan_to_num(total(changes) / total(steps), posinf=0, neginf=0)
    variance = total(np.square(changes - drift.repeat(count) * steps)) / (n_used - 1)
    variance = np.where(n_used < 2, np.nan, variance * (variance > least_square))

    centred = values - level.repeat(count)
    spread = total(centred**2) / (count - 1)
    covariance = total(centred * np.roll(centred, 1) * is_adjacent) / pairs
    correlation = np.where((spread > least_square) & (count > 2), covariance / spread, np.nan)
    return np.column_stack([level, change, np.sqrt(variance), correlation.clip(-1, 1)])
