"""The variogram of the standardised one-step errors, which in continuous time has a value of 1."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._prediction.filtered import Filtered
from .._prediction.traverse import MixtureStates
from .residuals import MIN_ERRORS, add_up, series_weights, standardised_errors

_CLASSES = 12  # of the time between two visits, each with about as many pairs
_SAMPLED_SERIES = 1000  # from which the classes' limits are taken


class Variogram(NamedTuple):
    """Half the mean squared difference of two errors of a series. Each array is (K, classes)."""

    time: np.ndarray  # the mean time between the two visits
    value: np.ndarray
    error: np.ndarray  # its standard error under the model


def variogram(filtered: Filtered, variable: int, lags: int) -> Variogram:
    """Return each cluster's variogram, from the pairs of visits that are up to ``lags`` apart."""
    sample = filtered.store.sample(_SAMPLED_SERIES)
    times, series = sample.row_times(), sample.row_series()
    apart = [(times[h:] - times[:-h])[series[h:] == series[:-h]] for h in range(1, lags + 1)]
    gaps = np.concatenate(apart)
    shares = np.arange(1, _CLASSES) / _CLASSES
    edges = np.unique(np.quantile(gaps, shares, method="lower")) if len(gaps) else np.zeros(0)
    count, time, value, variance = add_up(filtered, _sums, variable, lags, edges)
    count = np.where(count >= MIN_ERRORS, count, np.nan)
    return Variogram(time / count, value / count, np.sqrt(variance) / count)


def _sums(batch: MixtureStates, variable: int, lags: int, edges: np.ndarray) -> np.ndarray:
    """Return weighted sums (4, K, classes): pairs, their times, their values, and its variance."""
    errors, exists = (part[..., variable] for part in standardised_errors(batch))
    weight, square = series_weights(batch)
    times, (S, K, T), size = batch.states.times, errors.shape, len(edges) + 1
    sums, pairs_of_error = np.zeros((4, K, size)), np.zeros((S, K, T, size))
    for h in range(1, min(lags, T - 1) + 1):
        i, k, t = np.nonzero(np.broadcast_to(exists[..., h:] & exists[..., :-h], (S, K, T - h)))
        gap = times[i, t + h] - times[i, t]
        place, value = edges.searchsorted(gap), np.square(errors[i, k, t + h] - errors[i, k, t]) / 2
        terms = weight[i, k], weight[i, k] * gap, weight[i, k] * value, square[i, k]
        for total, term in zip(sums, terms, strict=True):
            np.add.at(total, (k, place), term)
        pairs_of_error[i, k, t, place] += 1
        pairs_of_error[i, k, t + h, place] += 1
    # Each value has the variance 2, and two values that share an error have the covariance 1 / 2.
    sums[3] += np.einsum("sk,sktc->kc", square, pairs_of_error**2) / 2
    return sums
