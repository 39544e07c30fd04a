"""Plain features of each series, how they differ between clusters, and which series are typical."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._common.linalg import TINY
from .._data.arrays import PanelArrays
from .._data.store import Shard
from .._prediction.filtered import Filtered

FEATURES = ("level", "change", "volatility", "autocorrelation")
VOLATILITY = FEATURES.index("volatility")

_ROUNDING = 1e-13  # of a value: a smaller spread counts as none
_SALIENCE = (4, 2, 2, 1)  # of each feature in a plot, and so in the choice of a typical series
_SURE = 0.9  # the posterior of a series that may stand for its cluster


class Description(NamedTuple):
    medians: np.ndarray  # (p, features, K) over each cluster's members
    between: np.ndarray  # (p, features) the share of the variance that lies between clusters
    distance: np.ndarray  # (series,) from the centre of the series' own cluster

    def table(self, variables: list[str]) -> pd.DataFrame:
        K = self.medians.shape[2]
        rows: pd.Index = pd.Index(FEATURES, name="feature")
        if len(variables) > 1:
            rows = pd.MultiIndex.from_product([variables, rows], names=["variable", "feature"])
        values = np.column_stack([self.medians.reshape(-1, K), self.between.ravel()])
        return pd.DataFrame(values, rows, pd.Index([*range(K), "between"], name="cluster"))


def describe(filtered: Filtered) -> Description:
    features, counts = map(np.concatenate, zip(*filtered.store.map(_shard_features), strict=True))
    labels, K = filtered.posterior.argmax(axis=1), filtered.structure.k_clusters
    weights = np.ones(len(labels)) if filtered.series_weights is None else filtered.series_weights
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
    """The cluster's members, from its centre outward, and the doubtful ones last.

    Without a description, which needs the data, the centre is the median log-likelihood.
    """
    members = filtered.by_median_likelihood(cluster)
    if not (description and len(members)):
        return members
    members = np.sort(members)
    distance = description.distance[members]
    sureness = filtered.posterior[members, cluster]
    return members[np.lexsort((distance, sureness < min(_SURE, np.median(sureness))))]


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    """Whole weights count as repeats."""
    order = values.argsort()
    reached = weights[order].cumsum()
    middle = reached.searchsorted(reached[-1] / 2 * np.array([1 - _ROUNDING, 1 + _ROUNDING]))
    return float(values[order[middle]].mean())


def _share_between(values: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> float:
    """NaN if the series do not differ."""
    if not len(values) or np.ptp(values) <= _ROUNDING * max(np.abs(values).max(), TINY):
        return np.nan
    centred = values - np.average(values, weights=weights)
    centred /= np.abs(centred).max()
    weights = weights / weights.max()
    sums, sizes = np.bincount(labels, weights * centred), np.bincount(labels, weights)
    return float(np.sum(sums**2 / np.maximum(sizes, TINY)) / (weights @ centred**2))


def _distances(features: np.ndarray, counts: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """By ranks within the cluster, so that neither units nor a few wild series matter.

    A series that lacks a feature, or is shorter than most, is that much less typical.
    """
    weights = np.tile(_SALIENCE, features.shape[1])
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


def _shard_features(shard: Shard) -> tuple[np.ndarray, np.ndarray]:
    """(series, p, features), and each series' number of values."""
    features, counts = [], []
    for piece in shard.arrays.pieces():
        with np.errstate(all="ignore"):  # NaN where a series has too few values
            features.append(np.stack([_features(piece, y) for y in piece.endog.T], axis=1))
        seen = (~np.isnan(piece.endog)).sum(axis=1)
        counts.append(np.add.reduceat(seen, piece.offsets[:-1]))
    return np.concatenate(features), np.concatenate(counts)


def _features(arrays: PanelArrays, column: np.ndarray) -> np.ndarray:
    """(series, features) of one variable."""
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

    # To each observation from the one before in its series; 0 for the first.
    steps, changes = np.diff(rows, prepend=0), np.diff(values, prepend=0)
    steps[firsts] = changes[firsts] = 0
    is_adjacent = steps == 1
    change = total(changes) / total(steps)

    # A change over a gap is larger than one period's, so it counts only for want of others.
    pairs = total(is_adjacent)
    used = is_adjacent | (steps > 0) & (pairs < 2).repeat(count)
    changes, steps, n_used = changes * used, steps * used, total(used)
    drift = np.nan_to_num(total(changes) / total(steps))
    variance = total(np.square(changes - drift.repeat(count) * steps)) / (n_used - 1)
    variance = np.where(n_used < 2, np.nan, variance * (variance > least_square))

    centred = values - level.repeat(count)
    spread = total(centred**2) / (count - 1)
    covariance = total(centred * np.roll(centred, 1) * is_adjacent) / pairs
    correlation = np.where((spread > least_square) & (count > 2), covariance / spread, np.nan)
    return np.column_stack([level, change, np.sqrt(variance), correlation.clip(-1, 1)])
