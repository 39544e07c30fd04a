"""Whether the series of a cluster differ in level or in scale, or only have errors that persist.

As in the tests of residuals, a series counts in each cluster by its posterior, so that the sums
have a mean of zero under a correct model.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.linalg import TINY
from .._data.store import Shard
from .._prediction.filtered import Filtered
from .._prediction.paths import Paths, deterministic
from .._prediction.time_effects import Effects
from .._prediction.traverse import each_batch

_CLIP = 2.5  # standard deviations, so that wild cells pass for neither levels nor scales
_LEAST_REST = 1e-6  # the share of the other periods, where one period holds all the evidence
# The slope of E[min(|e|, _CLIP)] in the log of the sd of a standard normal e.
_RESPONSE = np.sqrt(2 / np.pi) * (1 - np.exp(-(_CLIP**2) / 2))


class Evidence(NamedTuple):
    """Each is (p,)."""

    z: np.ndarray  # at most standard normal under a correct model
    size: np.ndarray


class Heterogeneity(NamedTuple):
    persistence: Evidence  # its size is the correlation of an error with the one before
    levels: Evidence  # its size is a correlation of the errors with what past values foretold
    scales: Evidence  # its size is about the sd of the log of a series' sd, if that is small
    variances: np.ndarray  # (K, p) of each cluster's one-step predictions; a geometric mean


class _Sums(NamedTuple):
    """Each is (series, K, p), over the periods."""

    weight: np.ndarray  # the posterior, times the series' weight
    cells: np.ndarray
    log_variance: np.ndarray
    size: np.ndarray  # of the errors
    size_squared: np.ndarray
    lagged: np.ndarray  # the product of an error and the one before
    product: np.ndarray  # of the errors and the pull
    pull_squared: np.ndarray


def measure_heterogeneity(sample: Filtered) -> Heterogeneity:
    arrays = sample.store.gather()
    parts = []
    by_period = np.zeros((arrays.n_periods - arrays.entry.min(), 2, arrays.endog.shape[1]))
    for paths in each_batch(Shard(arrays), sample.system, sample.prior()):
        sums, products = _batch_sums(paths)
        parts.append(sums)
        np.add.at(by_period, paths.periods - arrays.entry.min(), products)
    sums = _Sums(*map(np.concatenate, zip(*parts, strict=True)))
    cells = (sums.weight * sums.cells).sum(axis=0)
    variances = np.exp((sums.weight * sums.log_variance).sum(axis=0) / cells)
    return Heterogeneity(_persistence(sums), _levels(sums, by_period), _scales(sums), variances)


def _batch_sums(paths: Paths) -> tuple[_Sums, np.ndarray]:
    """With (S, T, 2, p) the weighted products of the pull with the errors and with itself."""
    effects = Effects.certain(paths.system.path)
    predicted, variance, _ = paths.one_step(effects)
    y = np.where(paths.inside[..., None], paths.arrays.endog[paths.rows], np.nan)[:, None]
    errors = (y - predicted) / np.sqrt(variance)
    exists = np.isfinite(errors)

    # The pull: how far the mean of a series' past lies from the prediction, net of regressors.
    mean = deterministic(paths.system, effects, paths.arrays.exog[paths.rows], paths.periods)[0]
    mean = mean.swapaxes(0, 1)
    seen = np.isfinite(y - mean)
    net = np.where(seen, y - mean, 0)
    past = (net.cumsum(axis=2) - net) / (seen.cumsum(axis=2) - seen)
    pull = (mean + past - predicted) / np.sqrt(variance)

    errors, pull = (np.nan_to_num(part).clip(-_CLIP, _CLIP) * exists for part in (errors, pull))
    weight = (paths.posterior * paths.arrays.weight_or_ones[paths.series, None])[..., None]
    log_variance = np.where(exists, np.log(variance), 0)
    # The error before is that of the last observation, however long the gap since.
    last = np.maximum.accumulate(np.where(exists, np.arange(errors.shape[2])[:, None], 0), axis=2)
    lagged = errors[:, :, 1:] * np.take_along_axis(errors, last[:, :, :-1], axis=2)
    terms = exists, log_variance, np.abs(errors), errors**2, lagged, errors * pull, pull**2
    sums = _Sums(weight, *(term.sum(axis=2) for term in terms))
    products = [(weight[..., None] * part * pull).sum(axis=1) for part in (errors, pull)]
    return sums, np.stack(products, axis=2)


def _persistence(sums: _Sums) -> Evidence:
    total = (sums.weight * sums.lagged).sum(axis=(0, 1))
    squares = (sums.weight * sums.size_squared).sum(axis=(0, 1))
    variance = (sums.weight**2 * sums.cells).sum(axis=(0, 1))
    return Evidence(total / np.sqrt(variance + TINY), total / (squares + TINY))


def _levels(sums: _Sums, by_period: np.ndarray) -> Evidence:
    """A series with a level of its own is pulled back to the mean of its past.

    That shows even where a root near 1 has taken the levels up, and the errors have a mean of 0.
    The variance is by series, or by period if shared shocks make that the larger. The periods' sums
    are taken about their share of the total, or else a short panel could never show any levels.
    """
    by_series = (sums.weight * sums.product).sum(axis=1)
    total = by_series.sum(axis=0)
    products, sizes = by_period.swapaxes(0, 1)
    share = sizes / (sizes.sum(axis=0) + TINY)
    of_periods = np.square(products - share * total) / np.maximum(1 - share, _LEAST_REST)
    variance = np.maximum(np.square(by_series).sum(axis=0), of_periods.sum(axis=0))
    errors, pull = (
        (sums.weight * part).sum(axis=(0, 1)) for part in (sums.size_squared, sums.pull_squared)
    )
    return Evidence(total / np.sqrt(variance + TINY), total / np.sqrt(errors * pull + TINY))


def _scales(sums: _Sums) -> Evidence:
    """In a series with a scale of its own, the sizes of any two errors go together."""
    weight, count = sums.weight, sums.cells
    cells = (weight * count).sum(axis=0) + TINY
    mean = (weight * sums.size).sum(axis=0) / cells
    squares = sums.size_squared - 2 * mean * sums.size + count * mean**2
    variance = (weight * squares).sum(axis=0) / cells
    total = (weight * (np.square(sums.size - count * mean) - squares)).sum(axis=(0, 1))
    pairs = count * (count - 1)
    sd = np.sqrt(np.square((weight * variance * np.sqrt(2 * pairs)).sum(axis=1)).sum(axis=0))
    covariance = np.maximum(total, 0) / ((weight * pairs).sum(axis=(0, 1)) + TINY)
    return Evidence(total / (sd + TINY), np.sqrt(covariance) / _RESPONSE)
